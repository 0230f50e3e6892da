"""Every monitor of one source, as a pure state machine."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import UTC, tzinfo
from functools import cache
from typing import Any

from spcflow.core.baseline import Baseline
from spcflow.core.batch import Batch, Clock
from spcflow.core.source import Wanted
from spcflow.design.plan import Plan
from spcflow.monitor.blob import pack
from spcflow.monitor.group import Group, Phase, seat_of
from spcflow.monitor.health import frozen_run
from spcflow.monitor.learning import pack_baseline
from spcflow.monitor.member import Entry, Fingerprints, Member
from spcflow.monitor.outcome import Outcome, Request, Summary
from spcflow.monitor.report import Report
from spcflow.monitor.routing import Router, Rows
from spcflow.monitor.snapshot import Snapshot
from spcflow.monitor.summary import summarise
from spcflow.monitor.waiting import WaitingRoom
from spcflow.registry import Registry
from spcflow.spec.monitor import MonitorSpec

DEFAULT_RELEARNING = 500
"""Samples in a new baseline, where neither the request nor the spec gives a number."""


class Station:
    """Takes batches and gives events. The events depend neither on the batching nor on restarts.

    Designing is slow, so it is the caller's job: `take_requests` says which monitors are ready, and their
    samples wait until `adopt` brings the plan. `save` gives the blobs that have changed; a station built
    from all of them carries on with every monitor whose own spec is the same. On a `live` source an
    impossible sample is a warning; otherwise it fails its monitor. Where several stations share a source,
    `owns` says whether the monitor of a field and a value of `by` is this one's.
    """

    def __init__(
        self,
        monitors: Mapping[str, MonitorSpec],
        registry: Registry,
        zone: tzinfo = UTC,
        saved: Mapping[str, bytes] | None = None,
        live: bool = False,
        owns: Callable[[str, str | None], bool] | None = None,
    ) -> None:
        self._registry, self._room, self._owns = registry, WaitingRoom(), owns
        self._entries = {name: Entry(name, spec, Fingerprints.of(spec)) for name, spec in monitors.items()}
        alike: dict[str, list[Entry]] = {}
        for entry in self._entries.values():
            alike.setdefault(entry.prints.running, []).append(entry)
        self._groups = {key: Group(entries[0].spec, zone, live, self._room) for key, entries in alike.items()}
        self._routers = {key: Router(entries, self._enrol) for key, entries in alike.items()}
        self._members: dict[str, Member] = {}
        self._name_tuple: tuple[str, ...] = ()
        self._keys: Counter[tuple[str, str]] = Counter()
        self._requests: dict[str, Request] = {}
        self._notes: list[str] = []
        self._noted: set[str] = set()
        self._unsaved: dict[str, Member | Baseline | None] = {}
        self._labels = sorted({field for spec in monitors.values() for field in _stream_labels(spec)})
        self._numbers = sorted({field for spec in monitors.values() for _, field in spec.number_fields()})
        watched = [field for name, spec in monitors.items() for field in spec.watched(name)]
        self.wanted = Wanted(tuple(dict.fromkeys(watched + self._numbers)), tuple(self._labels))
        snapshot = Snapshot(saved or {})
        self._clock: Clock = snapshot.station.get("clock", "counter")
        self._serial: int = snapshot.station.get("serial", 0)
        self._held: dict[str, dict[str, Any]] = snapshot.station.get("held", {"labels": {}, "numbers": {}})
        self._saved_header = (saved or {}).get("station")
        self._restore(snapshot)
        self._room.restore(
            saved or {}, {seat_of(m.serial, m.ticket) for m in self._members.values() if not m.plan}
        )
        for router in self._routers.values():
            for entry, field in router.named():
                if entry.spec.by is None:
                    self._enrol(entry, field, None)

    def feed(self, batch: Batch, now: float | None = None) -> Outcome:
        """`now` is the wall time at which the batch came, for a live source."""
        if batch.rows and batch.times is not None:
            self._clock = batch.clock
        report = self._report()
        if batch.rows:
            rows = Rows(batch, self._held, self._labels, self._numbers)
            for key, group in self._groups.items():
                for block in self._routers[key].route(rows):
                    group.changed = True
                    try:
                        group.take(
                            group.intake.take(block, batch.distinct or batch.times is None, now, report),
                            report,
                        )
                    except Exception as error:
                        group.fail_lanes(block.lanes, error, report)
        return self._conclude(report)

    def advance(self, now: float) -> Outcome:
        """Let wall time pass on a live source: silent monitors go stale, and held values fill intervals."""
        report = self._report()
        for group in self._groups.values():
            changed, blocks = group.intake.advance(now, report)
            group.changed |= changed
            group.take(blocks, report)
        return self._conclude(report)

    def finish(self) -> Outcome:
        """The source has ended. Call `take_requests` afterwards, as this may complete baselines."""
        report = self._report()
        for group in self._groups.values():
            if group.members:
                group.flush(report)
            for member in group.members:
                if group.phase(member) == Phase.LEARNING:
                    group.end_learning(member, report)
        found = {member.entry for member in self._members.values()}
        for entry in self._entries.values():
            if entry not in found and not self._owns:
                fields = ", ".join(entry.spec.watched(entry.name))
                self._note(f"{entry.name}: no samples fit {fields}, so nothing was monitored.")
        return self._conclude(report)

    def take_requests(self) -> list[Request]:
        requests, self._requests = list(self._requests.values()), {}
        return requests

    def adopt(self, request: Request, plan: Plan) -> Outcome:
        """Start watching with this plan, unless a new baseline has overtaken the request."""
        report, member = self._report(), self._members[request.name]
        group = self._group(member)
        if request.ticket == member.ticket and group.phase(member) == Phase.DESIGNING:
            repeats_are_normal = plan.setting.process.counts or member.entry.spec.resample == "hold"
            member.freezes_after = 0 if repeats_are_normal else frozen_run(request.baseline, plan.hold)
            report.changed.add(member)
            try:
                group.adopt(member, plan, report)
            except Exception as error:
                group.fail_lanes([member.lane], error, report)
        return self._conclude(report)

    def fail(self, name: str, message: str) -> Outcome:
        """Stop a monitor until it gets a new baseline, or the station is restored."""
        report, member = self._report(), self._members[name]
        self._group(member).fail(member, message, report)
        return self._conclude(report)

    def rebaseline(self, name: str, baseline: Baseline | None = None, first: int | None = None) -> Outcome:
        """Design a monitor again: from `baseline`, or from the next `first` samples (default: the spec's)."""
        report, member = self._report(), self._members[name]
        group, spec = self._group(member), member.entry.spec
        group.alarms.withdraw(member, "the monitor is getting a new baseline", report)
        member.ticket, member.plan, member.error, member.warnings = member.ticket + 1, None, None, {}
        group.enter(member, Phase.LEARNING if baseline is None else Phase.DESIGNING)
        quota = first or (spec.baseline.first if spec.baseline else None) or DEFAULT_RELEARNING
        group.ledger.put(member.lane, {"quota": quota, "taken": 0, "baseline_end": 0})
        self._requests.pop(name, None)
        self._unsaved[f"baseline/{member.serial}"] = None
        if baseline is not None:
            group.ready.append((member, baseline))
        report.changed.add(member)
        return self._conclude(report)

    @property
    def backlog(self) -> int:
        """Samples that wait for a design."""
        return sum(int(group.ledger["backlog"].sum()) for group in self._groups.values() if group.members)

    def interval(self) -> float | None:
        """Seconds to the next poll, if every monitor has variable intervals: others need an even spacing."""
        if not all(entry.spec.intervals for entry in self._entries.values()):
            return None
        wishes = [self._group(member).interval(member) for member in list(self._members.values())]
        return None if None in wishes else min(filter(None, wishes), default=None)

    def plan(self, name: str) -> Plan | None:
        return self._members[name].plan

    def summaries(self) -> dict[str, Summary]:
        found = {
            name: summary
            for group in self._groups.values()
            for name, summary in summarise(group, self._clock)
        }
        return {name: found[name] for name in self._members}

    def save(self) -> dict[str, bytes | None]:
        """The blobs that have changed since the last call. None stands for one that is gone."""
        blobs = {key: _packed(item) for key, item in self._unsaved.items()}
        self._unsaved.clear()
        for key, group in self._groups.items():
            if group.changed and group.members:
                blobs[f"ledger/{key}"] = pack({}, group.ledger.arrays())
            for number in group.changed_banks:
                blobs[f"bank/{key}/{number}"] = pack({}, group.banks[number].state.arrays())
            group.changed, group.changed_banks = False, set()
        header = pack({"clock": self._clock, "serial": self._serial, "held": self._held})
        if header != self._saved_header:
            blobs["station"] = self._saved_header = header
        return blobs | dict(self._room.save())

    def _group(self, member: Member) -> Group:
        return self._groups[member.entry.prints.running]

    def _names(self) -> tuple[str, ...]:
        if len(self._name_tuple) != len(self._members):
            self._name_tuple = tuple(self._members)
        return self._name_tuple

    def _report(self) -> Report:
        return Report(self._clock, self._names)

    def _note(self, note: str) -> None:
        if note not in self._noted:
            self._noted.add(note)
            self._notes.append(note)

    def _conclude(self, report: Report) -> Outcome:
        for group in self._groups.values():
            for member, baseline in group.ready:
                self._unsaved[f"baseline/{member.serial}"] = baseline
                self._request(member, baseline)
            group.ready.clear()
        self._unsaved |= {f"monitor/{member.serial}": member for member in report.changed}
        report.notes, self._notes = self._notes + report.notes, []
        return report.outcome()

    def _request(self, member: Member, baseline: Baseline | None) -> None:
        self._requests[member.name] = Request(member.name, member.entry.spec, baseline, member.ticket)

    def _enrol(self, entry: Entry, field: str, key: str | None) -> int:
        """The lane of a monitor, which is created if it is new; -1 if there is no room for it."""
        name = entry.monitor_name(field, key)
        if name in self._members:
            return self._members[name].lane
        if self._owns and not self._owns(field, key):
            return -1
        if key is not None and self._keys[entry.name, field] >= entry.spec.max_keys:
            self._note(
                f"{entry.name}: '{entry.spec.by}' has more than {entry.spec.max_keys} values, and the rest "
                "are not monitored. Raise 'max_keys'."
            )
            return -1
        self._serial += 1
        member = Member(name, entry, field, key, self._serial)
        if self._add(member, {}).phase(member) == Phase.DESIGNING:
            self._request(member, None)
        self._unsaved[f"monitor/{member.serial}"] = member
        return member.lane

    def _add(self, member: Member, saved: Mapping[str, Any]) -> Group:
        self._group(member).add(member, len(self._members), saved)
        self._members[member.name] = member
        self._keys[member.entry.name, member.field] += 1
        return self._group(member)

    def _restore(self, snapshot: Snapshot) -> None:
        self._unsaved = dict.fromkeys(snapshot.table_keys())
        load_plan = cache(lambda text: Plan.from_json(json.loads(text), self._registry))
        for record in snapshot.monitors():
            serial, entry, field = record["serial"], self._entries.get(record["entry"]), record["field"]
            if (
                entry is None
                or entry.prints.samples != record["samples"]
                or (entry, field) not in self._routers[entry.prints.running].watchers(field)
                or entry.monitor_name(field, record["key"]) != record["name"]
            ):
                self._unsaved |= dict.fromkeys([f"monitor/{serial}", f"baseline/{serial}"])
                continue
            member = Member(record["name"], entry, field, record["key"], serial, ticket=record["ticket"])
            group = self._add(member, snapshot.row("ledger", serial))
            if record["plan"] and entry.prints.design == record["design"]:
                member.freezes_after, member.warnings = record["freezes_after"], record["warnings"]
                group.place(member, load_plan(json.dumps(record["plan"])), snapshot.row("bank", serial))
            elif group.phase(member) != Phase.LEARNING:
                self._design_again(member, snapshot.baseline(serial))

    def _design_again(self, member: Member, baseline: Baseline | None) -> None:
        """For a monitor whose design was unfinished, had failed, or is no longer the spec's."""
        group, chosen = self._group(member), member.entry.spec.baseline
        self._unsaved[f"monitor/{member.serial}"] = member
        if baseline is None and chosen is not None and chosen.path is None:
            group.ledger.put(member.lane, {"phase": Phase.LEARNING, "taken": 0})
        else:
            group.ledger["phase"][member.lane] = Phase.DESIGNING
            self._request(member, baseline)


def _packed(item: Member | Baseline | None) -> bytes | None:
    if item is None:
        return None
    return pack(item.to_json()) if isinstance(item, Member) else pack_baseline(item)


def _stream_labels(spec: MonitorSpec) -> list[str]:
    """The text fields that the source itself must deliver: those of a baseline file need not be in it."""
    from_file = spec.baseline is not None and spec.baseline.path is not None
    return [field for key, field in spec.label_fields() if key != "baseline" or not from_file]
