"""The monitors of one partition."""

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache

from spcflow.cluster.alarms import ALARMS, HANDLING, AlarmRegister, RoutedEvent
from spcflow.cluster.control import AuditLine, Heartbeat
from spcflow.cluster.message import SampleMessage, partition_of
from spcflow.cluster.status.sources import SOURCES, SourceWatch
from spcflow.cluster.topics import cluster_of
from spcflow.core.errors import InputError
from spcflow.core.event import Event
from spcflow.core.strict_json import finite
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import Summary
from spcflow.monitor.phase1.past import Past
from spcflow.registry import default_registry
from spcflow.runtime.audit import notice_lines, result_lines
from spcflow.runtime.logs import log, log_notices
from spcflow.runtime.routing import orphans_endings, watched_sources
from spcflow.runtime.runner import DesignService, Runner
from spcflow.runtime.store.database import storable
from spcflow.spec.root import Spec

LONGEST_STEP = 1.0
"""Seconds that one message may spend on designs: a worker that stops polling is thrown out of its group."""

# Stored names: of each sender's last number, and between a source and its blobs' keys.
_RECEIPTS, _JOINT = "receipts", "|"


@dataclass
class PartitionChanges:
    """What a message has led to."""

    events: list[RoutedEvent] = field(default_factory=list)
    audit: list[AuditLine] = field(default_factory=list)
    blobs: dict[str, bytes | None] = field(default_factory=dict)


class PartitionMonitors:
    """A runner for each source, with only the monitors that live in this partition."""

    def __init__(
        self, spec: Spec, partition: int, saved: Mapping[str, bytes], designer: DesignService
    ) -> None:
        self.spec, self.partition = spec, partition
        self.alarms = AlarmRegister(spec, saved, time.time())
        self.sources = SourceWatch(watched_sources(spec), saved)
        self._receipts: dict[str, int] = json.loads(saved.get(_RECEIPTS, b"{}"))
        by_source: dict[str, dict[str, bytes]] = {}
        for name in saved.keys() - {_RECEIPTS, ALARMS, HANDLING, SOURCES}:
            source, _, key = name.rpartition(_JOINT)
            by_source.setdefault(source, {})[key] = saved[name]
        partitions, past = cluster_of(spec).partitions, Past(time.time(), time.time() - spec.retention)
        self.monitor_sets = {
            name: MonitorSet(
                spec.monitors_of(name),
                default_registry(),
                source.zone(),
                by_source.pop(name, {}),
                live=source.live,
                owns=lambda field, key: partition_of(field, key, partitions) == partition,
                past=past,
            )
            for name, source in watched_sources(spec).items()
        }
        self._runners = {name: Runner(each, designer, name, spec) for name, each in self.monitor_sets.items()}
        for runner in self._runners.values():
            runner.apply(runner.monitor_set.start())
        self._changes = PartitionChanges(self.alarms.follow_renames())
        for source, blobs in by_source.items():
            self._archive(source, MonitorSet({}, default_registry(), saved=blobs, past=past))
        committed = [
            Event.from_json(each.event) for each in self.alarms.open.values() if not each.uncommitted
        ]
        self._withdrawals = list(orphans_endings(committed, self.monitor_sets.values()))
        for runner in self._runners.values():
            if ended := runner.monitor_set.open_events().keys() - self.alarms.open.keys():
                runner.apply(runner.monitor_set.raise_again(dict.fromkeys(ended)))

    @property
    def designing(self) -> bool:
        return any(runner.busy for runner in self._runners.values())

    def retire(self) -> None:
        """The partition has gone, so its designs are no longer wanted."""
        for runner in self._runners.values():
            runner.retired = True

    def feed(self, message: SampleMessage) -> None:
        name, sender = message.source, f"{message.sender}/{message.source}"
        if message.number <= self._receipts.get(sender, 0):
            return
        self._receipts[sender] = message.number
        self._changes.blobs[_RECEIPTS] = json.dumps(self._receipts).encode()
        self.sources.delivered(name, ended=message.batch is None)
        monitors, now = self.monitor_sets[name], time.monotonic() if self.spec.sources[name].live else None
        self._runners[name].apply(
            monitors.finish() if message.batch is None else monitors.feed(message.batch, now)
        )

    def hear(self, heartbeat: Heartbeat) -> None:
        if heartbeat.source in self._runners:
            self.sources.hear(heartbeat)
            self._stop(heartbeat.source, heartbeat.stoppage)

    def keep_time(self, sent: float) -> None:
        """For a tick that was sent at this time."""
        for name, stoppage in self.sources.tick(sent).items():
            self._stop(name, stoppage)
        for name, runner in self._runners.items():
            if self.spec.sources[name].live:
                runner.apply(runner.monitor_set.advance(time.monotonic()))

    def obey(self, orders: Sequence[AuditLine]) -> None:
        """Each is written to the audit again, in case its operator's command died before it did that."""
        summaries = cache(lambda runner: runner.monitor_set.summaries())
        for order in orders:
            self._changes.audit.append(order)
            name = order.monitor or ""
            entry = self.spec.monitors.get(self.spec.entry_of(name))
            runner = self._runners.get(entry.source or "") if entry else None
            if order.action in ("ack", "accept"):
                self.alarms.acknowledge(order)
            if runner and order.alarm and order.verdict:
                # The monitor of an old alarm may be gone.
                with suppress(KeyError):
                    runner.apply(runner.monitor_set.judge(name, order.alarm, order.verdict))
            if order.action in ("shelve", "unshelve"):
                self._changes.events += self.alarms.unshelve(time.time())
                self.alarms.shelve(name, order.until or 0 if order.action == "shelve" else 0)
            elif order.action in ("accept", "rebaseline"):
                try:
                    if runner is None or name not in summaries(runner):
                        raise InputError("the monitor is no longer in the spec")
                    _carry_out(order, runner, name, summaries(runner)[name])
                except InputError as error:
                    log.warning("monitor '%s': %s", name, error, extra={"monitor": name})
                    failure = AuditLine(action=f"{order.action} failed", monitor=name, note=str(error))
                    self._changes.audit.append(failure.model_copy(update={"id": f"{order.id} failed"}))

    def withdraw_uncommitted(self, summaries: Mapping[str, Summary], as_of: float) -> None:
        """End the alarms of a dead worker that its samples, taken again, can no longer raise.

        That happens to those that came of the wall clock, such as a silence that has ended meanwhile.
        """
        passed = [
            Event.from_json(alarm.event)
            for alarm in self.alarms.open.values()
            if alarm.uncommitted
            and as_of > alarm.uncommitted
            and (
                (summary := summaries.get(alarm.event["monitor"])) is None
                or summary.samples > alarm.event["index"]
            )
        ]
        if passed and not self.designing:
            message = "its worker died, and the next one did not find it again"
            self._withdrawals += [
                replace(end, message=message) for end in orphans_endings(passed, self.monitor_sets.values())
            ]

    def conclude(self) -> PartitionChanges:
        """See to the designs. Returns all that has changed since the last call."""
        changes, events, self._changes, self._withdrawals = (
            self._changes,
            self._withdrawals,
            PartitionChanges(),
            [],
        )
        events = [end for end in events if end.ends in self.alarms.open]
        for name, runner in self._runners.items():
            runner.catch_up(time.monotonic() if self.spec.sources[name].live else None)
            # With too many samples waiting, wait for designs rather than read on at full speed.
            runner.design(LONGEST_STEP / len(self._runners), wait=runner.crowded)
            results = runner.drain()
            events += results.events
            changes.audit += [_audit_line(**line) for line in result_lines(runner, results)]
            changes.blobs |= {f"{name}{_JOINT}{key}": blob for key, blob in runner.monitor_set.save().items()}
        now = time.time()
        changes.events += self.alarms.unshelve(now)
        changes.events += [self.alarms.record(event, now) for event in events]
        changes.blobs |= self.alarms.save() | self.sources.save()
        return changes

    def _archive(self, source: str, removed: MonitorSet) -> None:
        """Keep the monitors of a source that is no longer in the spec, as any removed monitor is kept."""
        log_notices(notices := removed.start().notices)
        self._changes.audit += [_audit_line(**line) for line in notice_lines(notices)]
        self._changes.blobs |= {f"{source}{_JOINT}{key}": blob for key, blob in removed.save().items()}

    def _stop(self, source: str, stoppage: str | None) -> None:
        if stoppage:
            self._runners[source].apply(self.monitor_sets[source].source_stopped(stoppage))


def _carry_out(order: AuditLine, runner: Runner, name: str, summary: Summary) -> None:
    """Raises `InputError` if that cannot be done."""
    if order.action == "rebaseline":
        try:
            runner.rebaseline(name, None, order.first)
        except KeyError:
            raise InputError("it is no monitor, but the count of values past 'max_keys'") from None
    elif summary.alarm != order.alarm:
        raise InputError("the alarm had already ended, so nothing was accepted")
    else:
        runner.apply(runner.monitor_set.accept(name))


def _audit_line(action: str, monitor: str | None, note: str, **details: object) -> AuditLine:
    return AuditLine(action=action, monitor=monitor, note=storable(note), details=finite(details))
