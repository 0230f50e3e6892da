"""Every monitor of one source, as a pure state machine."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, tzinfo

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.batch import Batch
from spcflow.core.event import AlarmVerdict, Event
from spcflow.core.source import Wanted
from spcflow.design.adapting.refit import Refit, RefitRequest
from spcflow.design.plan import Plan
from spcflow.monitor import open_events, redesign
from spcflow.monitor.absence import OfferedNames
from spcflow.monitor.block import Block
from spcflow.monitor.group import MonitorGroup, Phase
from spcflow.monitor.ingest.deferred import MOST_FILLED
from spcflow.monitor.ingest.pipeline import Alteration
from spcflow.monitor.ingest.routing import BatchContext
from spcflow.monitor.learning_group import LearningGroup
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import DesignRequest, Outcome, Summary
from spcflow.monitor.phase1.past import Past
from spcflow.monitor.restore import Restorer
from spcflow.monitor.roster import Roster
from spcflow.monitor.state.snapshot import Snapshot
from spcflow.monitor.summary import summarise
from spcflow.registry import Registry
from spcflow.spec.monitor import MonitorSpec


class MonitorSet:
    """Takes batches and gives events. The events depend neither on the batching nor on restarts.

    Designing is slow, so it is the caller's job: `pop_requests` says which monitors are ready, and their
    samples wait until `adopt` brings the plan; `pop_refits` and `adopt_refits` do the same for adapting
    monitors. `save` gives the blobs that have changed; a set built from all of them carries on with every
    monitor whose own spec is the same. On a `live` source an impossible sample is a warning; otherwise it
    fails its monitor. Where several sets share a source, `owns` says whether the monitor of a field and a
    value of `by` is this one's.
    """

    def __init__(
        self,
        specs: Mapping[str, MonitorSpec],
        registry: Registry,
        zone: tzinfo = UTC,
        saved: Mapping[str, bytes] | None = None,
        live: bool = False,
        owns: Callable[[str, str | None], bool] | None = None,
        past: Past | None = None,
    ) -> None:
        self.wanted = wanted_by(specs)
        self._registry, self._numbers = registry, _number_fields(specs)
        snapshot = Snapshot(saved or {})
        self._roster = Roster(specs, zone, snapshot.record, live, owns)
        Restorer(self._roster, registry, past or Past()).restore(snapshot)
        self.carried_on = list(self._roster.monitors)
        """The monitors that came out of the saved state."""
        self._roster.enrol_named()
        self._offered = OfferedNames()

    def alter_samples(self, alter: Alteration) -> None:
        """Have the numbered samples changed before anything looks at them, as a spec's test adds a shift."""
        for group in self._roster.groups.values():
            group.ingest.alter = alter

    def start(self) -> Outcome:
        """What came of restoring the saved state. Any other step would give it too."""
        return self._roster.conclude()

    def feed(self, batch: Batch, now: float | None = None) -> Outcome:
        """`now` is when the batch came, for a live source, in seconds on a clock that never jumps."""
        roster, collector = self._roster, self._roster.collector
        self._offered.add(batch)
        if not batch.rows:
            return roster.conclude()
        if batch.times is not None:
            roster.record.clock = collector.clock = batch.clock
        roster.record.batches += 1
        roster.learn_units(batch.units)
        context = BatchContext(batch, roster.record.held, self.wanted.labels, self._numbers)
        collector.file, room = batch.file, MOST_FILLED
        for key, group in roster.groups.items():
            for block in roster.routers[key].route(context):
                count, filled = group.ingest.share_of(block, room)
                if count == block.shape[1] and not (self.is_behind and group.spec.every):
                    room -= filled
                    self._process(group, block, batch, now)
                else:
                    roster.deferred.add(group, block, group.state["serial"][block.rows], batch)
            for turned_away in roster.routers[key].turned_away:
                roster.overflow.turn_away(*turned_away, collector)
            roster.routers[key].turned_away.clear()
        return roster.conclude()

    @property
    def is_behind(self) -> bool:
        """Whether samples wait for long gaps before them to be filled, which `catch_up` does."""
        return bool(self._roster.deferred.queue)

    def catch_up(self, now: float | None = None) -> Outcome:
        """Go on with a bounded share of the samples that wait behind long gaps."""
        self._catch_up(now)
        return self._roster.conclude()

    def _catch_up(self, now: float | None) -> None:
        deferred, collector, room = self._roster.deferred, self._roster.collector, MOST_FILLED
        while deferred.queue and room > 0:
            group, block, batch = deferred.queue[0].owner, deferred.queue[0].block, deferred.queue[0].batch
            count, filled = group.ingest.share_of(block, room)
            if not count and (held := group.ingest.hold_before(block, room, collector)):
                return group.dispatch(held, collector)
            room -= filled if count else room
            self._process(group, block.between(0, count or 1), batch, now)
            deferred.shorten_first(count or 1)
        return None

    def _process(self, group: MonitorGroup, block: Block, batch: Batch, now: float | None) -> None:
        collector, group.changed = self._roster.collector, True
        try:
            group.dispatch(group.ingest.process(block, batch, now, collector), collector)
        except Exception as error:
            group.fail_rows(block.rows, error, collector)
        if batch.offline:
            group.source_stopped(batch.offline, collector, block.rows)

    def advance(self, now: float) -> Outcome:
        """Let time pass on a live source: silent monitors go stale, and held values fill intervals."""
        roster = self._roster
        for group in () if self.is_behind else roster.groups.values():
            changed, blocks = group.ingest.advance(now, roster.collector)
            group.changed |= changed
            group.dispatch(blocks, roster.collector)
        if self._offered.is_due(now):
            self._note_absent_fields()
        outcome = roster.conclude()
        for event in outcome.events:
            if event.type == "stale" and not self._has_had_rows(monitor := roster.monitors[event.monitor]):
                event.message += self._offered.hint(monitor.field)
        return outcome

    def _has_had_rows(self, monitor: Monitor) -> bool:
        state = self._roster.group(monitor).state
        return any(state[key][monitor.row] for key in ("samples", "alive_count", "dead_rows"))

    def _note_absent_fields(self) -> None:
        if not (roster := self._roster).owns:
            fed = filter(self._has_had_rows, roster.monitors.values())
            roster.collector.notes += self._offered.notes(roster.entries.values(), fed)

    def finish(self) -> Outcome:
        """The source has ended. Call `pop_requests` afterwards, as this may complete baselines."""
        roster = self._roster
        while self.is_behind:
            self._catch_up(None)
        for group in roster.groups.values():
            if group.monitors:
                group.flush(roster.collector)
            for monitor in group.monitors:
                if group.phase(monitor) == Phase.LEARNING:
                    group.end_learning(monitor, roster.collector)
        if self._offered.has_unwanted:
            self._note_absent_fields()
        found = {monitor.entry for monitor in roster.monitors.values()}
        for entry in roster.entries.values():
            if entry not in found and not roster.owns:
                fields = ", ".join(entry.spec.watched(entry.name))
                roster.collector.notes.append(
                    f"{entry.name}: no samples fit {fields}, so nothing was monitored."
                )
        return roster.conclude()

    def pop_requests(self) -> list[DesignRequest]:
        return self._roster.pop_requests()

    def adopt(self, request: DesignRequest, plan: Plan) -> Outcome:
        """Start watching with this plan, unless a new baseline has overtaken the request."""
        redesign.adopt(self._roster, request, plan)
        return self._roster.conclude()

    def fail(self, name: str, message: str) -> Outcome:
        """A design has failed. The monitor goes back to its last one, or stops if it has none."""
        redesign.fail(self._roster, self._roster.monitors[name], message, self._registry)
        return self._roster.conclude()

    def rebaseline(self, name: str, baseline: Baseline | None = None, first: int | None = None) -> Outcome:
        """Design a monitor again: from `baseline`, or from the next `first` samples (default: the spec's)."""
        redesign.rebaseline(self._roster, self._roster.monitors[name], baseline, first)
        return self._roster.conclude()

    def pop_refits(self) -> list[RefitRequest]:
        return [request for group in self._roster.learning for request in group.pop_refits()]

    def adopt_refits(self, answers: Sequence[tuple[RefitRequest, Refit | str]]) -> Outcome:
        """Call `pop_refits` afterwards, as the samples that waited may bring the next ones due."""
        for group in self._roster.learning:
            group.adopt_refits(answers, self._roster.collector)
        return self._roster.conclude()

    def judge(self, name: str, alarm: str, verdict: AlarmVerdict) -> Outcome:
        """Say what the `raised` event with this id was. Only an adapting monitor heeds that."""
        monitor = self._roster.monitors[name]
        if isinstance(group := self._roster.group(monitor), LearningGroup):
            group.judge(monitor, alarm, verdict)
        return self._roster.conclude()

    def accept(self, name: str) -> Outcome:
        """Take the level of a monitor's open alarm as normal. Raises `InputError` if it has none."""
        monitor = self._roster.monitors[name]
        self._roster.group(monitor).accept(monitor, self._roster.collector)
        return self._roster.conclude()

    def source_stopped(self, message: str) -> Outcome:
        """Every monitor that is not stale yet becomes so, until its next value."""
        for group in self._roster.groups.values():
            group.source_stopped(message, self._roster.collector)
        return self._roster.conclude()

    def open_events(self) -> dict[str, str]:
        """The ids of the `raised` and `stale` events that have not ended, each with its monitor."""
        return open_events.held_by(self._roster)

    def raise_again(self, events: Mapping[str, Event | None]) -> Outcome:
        """Give new ids to open events that others take to have ended. Each comes as it was sent, if known."""
        open_events.raise_again(self._roster, events)
        return self._roster.conclude()

    def take_over_silences(self, earlier: "MonitorSet") -> None:
        """After a reload, so that it does not start the wait for `stale` again."""
        for old in earlier._roster.groups.values():
            for group in self._roster.groups.values():
                rows = {monitor.serial: monitor.row for monitor in group.monitors}
                if pairs := [(each.row, rows[each.serial]) for each in old.monitors if each.serial in rows]:
                    before, now = np.transpose(pairs)
                    group.ingest.take_over_silences(now, old.ingest.silences(before))

    @property
    def backlog(self) -> int:
        """Samples that wait for a design."""
        return sum(
            int(group.state["backlog"].sum()) for group in self._roster.groups.values() if group.monitors
        )

    @property
    def names(self) -> list[str]:
        return list(self._roster.monitors)

    @property
    def has_failures(self) -> bool:
        return any(monitor.error for monitor in self._roster.monitors.values())

    def interval(self) -> float | None:
        """Seconds to the next poll, if every monitor has variable intervals: others need an even spacing."""
        roster = self._roster
        if not all(entry.spec.intervals for entry in roster.entries.values()):
            return None
        wishes = [roster.group(monitor).interval(monitor) for monitor in list(roster.monitors.values())]
        return None if None in wishes else min(filter(None, wishes), default=None)

    def plan(self, name: str) -> Plan | None:
        return self._roster.monitors[name].plan

    def unit(self, name: str) -> str:
        return self._roster.monitors[name].unit if name in self._roster.monitors else ""

    def summaries(self) -> dict[str, Summary]:
        roster = self._roster
        found = {
            name: summary
            for group in roster.groups.values()
            for name, summary in summarise(group, roster.record.clock, roster.zone)
        }
        return {name: found[name] for name in roster.monitors} | dict(roster.overflow.summaries())

    def save(self) -> dict[str, bytes | None]:
        """The blobs that have changed since the last call. None stands for one that is gone."""
        return self._roster.save()


def wanted_by(specs: Mapping[str, MonitorSpec]) -> Wanted:
    """What a source must deliver to these monitors."""
    watched = [field for name, spec in specs.items() for field in spec.watched(name)]
    labels = {field for spec in specs.values() for field in _stream_labels(spec)}
    lots = {spec.subgroup.by for spec in specs.values() if spec.subgroup and spec.subgroup.by}
    keys = {spec.by for spec in specs.values() if spec.by}
    fields = tuple(dict.fromkeys(watched + _number_fields(specs)))
    held = [field for name, spec in specs.items() if spec.resample == "hold" for field in spec.watched(name)]
    derived = tuple(dict.fromkeys(each for spec in specs.values() for each in spec.derived))
    return Wanted(
        fields, tuple(sorted(labels)), tuple(sorted(lots)), tuple(sorted(keys)), tuple(held), derived=derived
    )


def _number_fields(specs: Mapping[str, MonitorSpec]) -> list[str]:
    return sorted({field for spec in specs.values() for _, field in spec.number_fields()})


def _stream_labels(spec: MonitorSpec) -> list[str]:
    """The text fields that the source itself must deliver: those of a baseline file need not be in it."""
    from_file = spec.baseline is not None and spec.baseline.path is not None
    return [field for key, field in spec.label_fields() if key != "baseline" or not from_file]
