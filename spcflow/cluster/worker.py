"""What a worker does with each message of the samples topic."""

import os
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from spcflow.cluster.control import PREFIX, AuditLine, Heartbeat, decode_control
from spcflow.cluster.message import TICK, SampleMessage, key_of
from spcflow.cluster.partition import PartitionMonitors
from spcflow.cluster.state import PagedState
from spcflow.cluster.status.report import PartitionReport
from spcflow.cluster.status.reporter import PartitionReporter
from spcflow.cluster.topics import cluster_of
from spcflow.connectors.kafka import Message, dead_letter
from spcflow.runtime.logs import NoteLog
from spcflow.runtime.routing import watched_sources
from spcflow.runtime.runner import DesignService
from spcflow.runtime.store.reader import Document, stamp
from spcflow.runtime.workers.sink import SinkWorker
from spcflow.spec.root import Spec

FORGET_AFTER = 60.0
"""Seconds with no message, after which a partition is taken to be another worker's."""


@dataclass
class _Held:
    """A partition that this worker has, or had lately."""

    monitors: PartitionMonitors
    pages: PagedState
    reporter: PartitionReporter
    heard: float = 0.0


class ClusterWorker:
    """Keeps each partition's monitors in memory, for as long as they agree with its state.

    `last_report` fetches what a partition's last worker said of it, which may be ahead of that state.
    """

    def __init__(
        self,
        spec: Spec,
        designer: DesignService,
        sink_workers: Sequence[SinkWorker] = (),
        last_report: Callable[[int], PartitionReport | None] = lambda _: None,
    ) -> None:
        self.held: dict[int, _Held] = {}
        self._spec, self._cluster, self._designer = spec, cluster_of(spec), designer
        self._sink_workers, self._last_report = sink_workers, last_report
        self._sources = watched_sources(spec)
        self._notes = NoteLog(self._cluster.samples_topic)
        self._started = stamp(time.time())

    def process(
        self,
        partition: int,
        offset: int,
        key: bytes | None,
        value: bytes | None,
        state: Any,
        sent: float | None = None,
    ) -> list[Message]:
        """Change the `state` of the message's key, and return the messages that follow from it."""
        cluster = self._cluster
        try:
            content = self._read(partition, key, value)
        except ValueError as error:
            self._notes.add([f"a message went to the topic '{cluster.dead_letter_topic}': {error}"])
            origin = f"{cluster.samples_topic}/{partition}/{offset}"
            return [dead_letter(cluster.dead_letter_topic, value, key, origin, str(error))]
        held = self._hold(partition, state)
        if isinstance(content, SampleMessage):
            held.monitors.feed(content)
        elif isinstance(content, Heartbeat):
            held.monitors.hear(content)
        elif content is not None:
            held.monitors.obey(content)
        else:
            held.monitors.keep_time(sent := sent or time.time())
            held.reporter.tick(sent)
            self._forget()
        changes = held.monitors.conclude()
        if changes.blobs:
            held.pages.save(state, changes.blobs)
        report = held.reporter.report(news=bool(changes.events or changes.audit), partitions=len(self.held))
        return [
            *(event.as_message(cluster.alarms_topic) for event in changes.events),
            *(line.as_message(cluster.audit_topic) for line in changes.audit),
            *(report.messages(cluster.status_topic) if report else ()),
        ]

    def describe(self) -> Document:
        """This worker, as its partitions' reports give it."""
        return {
            "name": f"{socket.gethostname()}:{os.getpid()}",
            "started": self._started,
            "spec": self._spec.path and str(self._spec.path.absolute()),
            "retention": self._spec.retention,
            "choices": self._spec.choices(),
            "sinks": {
                each.name: {
                    "type": each.sink.name,
                    "state": each.health.state,
                    "since": stamp(each.health.since),
                    "error": each.health.error,
                    "delivered": each.delivered,
                }
                for each in self._sink_workers
            },
        }

    def _read(
        self, partition: int, key: bytes | None, value: bytes | None
    ) -> SampleMessage | Heartbeat | list[AuditLine] | None:
        """None for a tick. Raises `ValueError` with the reason."""
        value = value or b""
        decode = decode_control if value.startswith(PREFIX) else SampleMessage.decode
        content = None if value == TICK else decode(value)
        if key != key_of(partition):
            raise ValueError("its key is not its partition's number")
        if isinstance(content, SampleMessage) and content.source not in self._sources:
            raise ValueError(f"no monitor of this worker's spec reads the source '{content.source}'")
        return content

    def _hold(self, partition: int, state: Any) -> _Held:
        held = self.held.get(partition)
        if held is None or not held.pages.is_current(state):
            if held:
                held.monitors.retire()
            pages = PagedState()
            monitors = PartitionMonitors(self._spec, partition, pages.take_over(state), self._designer)
            if report := self._last_report(partition):
                monitors.alarms.inherit(report.alarms, report.version, report.as_of)
            held = self.held[partition] = _Held(monitors, pages, PartitionReporter(monitors, self.describe))
        held.heard = time.monotonic()
        return held

    def _forget(self) -> None:
        """Free the partitions that have gone to others. One that has not is simply loaded again."""
        for partition, held in list(self.held.items()):
            if time.monotonic() > held.heard + FORGET_AFTER:
                self.held.pop(partition).monitors.retire()
