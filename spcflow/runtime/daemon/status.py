"""Publishes the monitors' summaries and the connectors' health in the store, for its readers."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import fields
from operator import attrgetter
from typing import Any

from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import Summary
from spcflow.runtime.daemon.source_loop import SourceLoop
from spcflow.runtime.store.reader import stamp
from spcflow.runtime.store.writer import StoreWriter
from spcflow.runtime.workers.sink import SinkWorker
from spcflow.runtime.workers.worker import Worker
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.root import Spec

SHORTEST_PAUSE = 0.2
SHARE_OF_TIME = 0.04
LABELS = ("area", "description", "severity")


class StatusPublisher:
    """Summaries cost work for each monitor, so they are written apart from the commits, and less often."""

    def __init__(self, writer: StoreWriter) -> None:
        self._writer = writer
        self._started = stamp(time.time())
        self._last: dict[str, Any] = {}
        self._tables: dict[str, dict[str, Any]] = {}
        """By source: the summaries that are still to be written."""
        self._due = self._spent = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def publish(
        self, spec: Spec, loops: Mapping[str, SourceLoop], sink_workers: Mapping[str, SinkWorker]
    ) -> None:
        began = time.thread_time()
        daemon = {
            "pid": os.getpid(),
            "spec": spec.path and str(spec.path.absolute()),
            "started": self._started,
            "sources": {
                name: _health(loop.source_worker, loop.source.name)
                | {"backlog": loop.monitor_set.backlog, "live": loop.source.live}
                for name, loop in loops.items()
            },
            "sinks": {
                name: _health(sink_worker, sink_worker.sink.name) | {"delivered": sink_worker.delivered}
                for name, sink_worker in sink_workers.items()
            },
        }
        for loop in loops.values():
            if loop.changed and loop.name not in self._tables:
                self._tables[loop.name] = _table_of(loop)
        if self._tables or daemon != self._last:
            self._writer.publish(daemon | {"updated": stamp(time.time())}, self._tables)
        spent, self._last, self._tables, self._spent = (
            self._spent + time.thread_time() - began,
            daemon,
            {},
            0.0,
        )
        self._due = time.monotonic() + max(SHORTEST_PAUSE, spent / SHARE_OF_TIME)

    def prepare(self, loop: SourceLoop) -> None:
        """Work a source's summaries out for the next `publish`. Any thread that has the loop may."""
        began = time.thread_time()
        self._tables[loop.name] = _table_of(loop)
        self._spent += time.thread_time() - began


def _table_of(loop: SourceLoop) -> dict[str, Any]:
    loop.changed = False
    return summary_table(loop.monitor_set.summaries(), loop.monitor_set, loop.spec_of)


def _health(task: Worker, kind: str) -> dict[str, Any]:
    health = task.health
    return {"type": kind, "state": health.state, "since": stamp(health.since), "error": health.error}


def summary_table(
    summaries: Mapping[str, Summary], monitor_set: MonitorSet, spec_of: Callable[[str], MonitorSpec]
) -> dict[str, Any]:
    """One source's summaries and labels, as `StoreReader.monitors` reads them."""
    keys = [field.name for field in fields(Summary)]
    values, labels, rows = attrgetter(*keys), attrgetter(*LABELS), {}
    for name, summary in summaries.items():
        entry = spec_of(name)
        # The data may give a unit where the spec has none.
        rows[name] = (*values(summary), *labels(entry), entry.unit or monitor_set.unit(name))
    return {"keys": [*keys, *LABELS, "unit"], "rows": rows}
