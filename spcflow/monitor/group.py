"""Monitors that handle their samples alike, from their first sample through Phase I to Phase II."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from enum import IntEnum
from typing import Any

import numpy as np

from spcflow.core.arrays import Ints
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, InputError, SpcflowError
from spcflow.design.advice.economics import LARGEST_SUBGROUP
from spcflow.design.plan import Plan
from spcflow.monitor import counts
from spcflow.monitor.alarms import lifecycle, stale, tolerance
from spcflow.monitor.alarms.stale import StaleEvents
from spcflow.monitor.alarms.tolerance import ToleranceAlarms
from spcflow.monitor.bank import Bank, Banks
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import ChartResults, Collector
from spcflow.monitor.ingest.pipeline import IngestPipeline
from spcflow.monitor.ingest.routing import Enrol, Router, sample_columns
from spcflow.monitor.ingest.subgrouping import Subgrouper
from spcflow.monitor.monitor import Monitor, MonitorEntry, SuspendedChart
from spcflow.monitor.outcome import Fate, Notice
from spcflow.monitor.phase1.baseline import BaselineSelector, assemble
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.phase2.chart_bank import GROUP_COLUMNS, ChartBank
from spcflow.monitor.state.codec import RowLayout, buffer_key
from spcflow.monitor.state.table import Row, StateTable
from spcflow.spec.monitor import MonitorSpec


class Phase(IntEnum):
    """Saved with the state, so the numbers must stay."""

    LEARNING = 0
    DESIGNING = 1
    WATCHING = 2
    FAILED = 3
    REFITTING = 4


_WAITING = Phase.DESIGNING, Phase.REFITTING


class MonitorGroup:
    """Monitors whose specs agree on how samples are handled, with a row of `state` for each."""

    ingest_class = IngestPipeline

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, buffer: SampleBuffer) -> None:
        self.spec, self._live, self._buffer = spec, live, buffer
        self.monitors: list[Monitor] = []
        self.state = StateTable()
        self._places = StateTable()
        """Each monitor's position in its set, which is not saved."""
        self.stale = StaleEvents(self.state, self.monitors)
        self._tolerance = ToleranceAlarms(self.state, self.monitors, spec.clear_after)
        self.ingest = self.ingest_class(spec, zone, self.state, self.monitors, self.stale, self._tolerance)
        self.selector = BaselineSelector(spec.baseline, zone)
        self._subgrouper = None
        if spec.costs and not spec.subgroup:
            # The design chooses the subgroup's size, so subgroups are formed only once it is there.
            self._subgrouper = Subgrouper(sample_columns(spec), self.state, LARGEST_SUBGROUP)
        phase = Phase.LEARNING if spec.baseline and not spec.baseline.path else Phase.DESIGNING
        cold: Row = {
            "serial": 0,
            "baseline_version": 0,
            "phase": int(phase),
            "backlog": 0,
            "released": 0,
            "charted_before": 0,
        }
        cold |= self.ingest.columns | self.selector.columns | GROUP_COLUMNS | counts.COLUMNS
        cold |= lifecycle.COLUMNS | stale.COLUMNS | tolerance.COLUMNS
        self._layout = RowLayout(cold | (self._subgrouper.columns if self._subgrouper else {}))
        self.banks = Banks(self._new_bank)
        self.ready: list[tuple[Monitor, Baseline | None]] = []
        """Monitors to be designed, for the set to collect."""
        self.changed = False

    def add(self, monitor: Monitor, position: int, stored: Mapping[str, Any]) -> list[str]:
        """Give a monitor its row. Returns the stored columns that did not fit."""
        row, misfits = self._layout.restore(stored)
        monitor.row = self.state.append(
            row | {"serial": monitor.serial, "baseline_version": monitor.baseline_version}, self._layout.cold
        )
        self._places.append({"position": position})
        self.banks.enrol()
        self.monitors.append(monitor)
        self._tolerance.add(monitor)
        self.changed = True
        return misfits

    def router(self, entries: Sequence[MonitorEntry], enrol: Enrol) -> Router:
        return Router(entries, enrol)

    def contributors(self, monitor: Monitor) -> list[dict[str, Any]] | None:
        """The tags that a joint monitor's open alarm names now."""
        return None

    def phase(self, monitor: Monitor) -> Phase:
        return Phase(self.state["phase"][monitor.row])

    def enter(self, monitor: Monitor, phase: Phase) -> None:
        """Leave the bank or the buffer, for a new phase."""
        self.banks.move_out(monitor)
        self._leave_buffer(monitor, phase)

    def _leave_buffer(self, monitor: Monitor, phase: Phase) -> None:
        row = monitor.row
        released = self._buffer.discard(buffer_key(monitor.serial, self.state["baseline_version"][row]))
        if released is not None:
            self.state["released"][row] = released
        self.state.put(row, {"phase": phase, "backlog": 0, "baseline_version": monitor.baseline_version})
        self.changed = True

    def interval(self, monitor: Monitor) -> float | None:
        """The seconds until a monitor with variable intervals wants its next sample."""
        if (found := self.banks.find(monitor)) is None or monitor.plan is None or monitor.plan.pacing is None:
            return None
        interval = float(found[0].state["next_interval"][found[1]])
        return None if math.isnan(interval) else interval

    def fail(
        self, monitor: Monitor, error: str, collector: Collector, place: tuple[int, float] | None = None
    ) -> None:
        place = place or self.asked_at(monitor)
        self._drop_backlog(monitor, Fate.FAILED, collector)
        self.enter(monitor, Phase.FAILED)
        self._say_failed(monitor, error, place, collector)

    def _say_failed(
        self, monitor: Monitor, error: str, place: tuple[int, float], collector: Collector
    ) -> None:
        monitor.error, self.changed = error, True
        collector.changed.add(monitor)
        collector.notices.append(Notice("failed", monitor.name, error))
        self.stale.begin("failure_id", monitor.row, place, "failed", f"it has failed: {error}", collector)

    def _latest(self, monitor: Monitor) -> tuple[int, float]:
        return int(self.state["samples"][monitor.row]), float(self.state["time"][monitor.row])

    def asked_at(self, monitor: Monitor) -> tuple[int, float]:
        return self._before_backlog(monitor, self._held(monitor))

    def _before_backlog(self, monitor: Monitor, held: Samples | None) -> tuple[int, float]:
        """The index and time at which a design was asked for, however long it took."""
        if held is None or self.phase(monitor) == Phase.LEARNING:
            return self._latest(monitor)
        count = int(np.count_nonzero(held.index <= self.state["baseline_end"][monitor.row]))
        return held.at(0, count - 1)[:2] if count else (int(held.index[0, 0]) - 1, float(held.time[0, 0]))

    def _backlog(self, monitor: Monitor) -> list[Samples]:
        """The buffered samples that came after a monitor's baseline."""
        held = self._held(monitor) if self.phase(monitor) in _WAITING else None
        return [] if held is None else list(held.select(held.index > self.state["baseline_end"][monitor.row]))

    def _drop_backlog(self, monitor: Monitor, fate: Fate, collector: Collector) -> None:
        for block in self._backlog(monitor):
            self._set_aside(fate, block, collector)
            self._trace(block, collector)

    def unfinished(self) -> Ints | int:
        """Each monitor's samples that wait for the rest of their subgroup."""
        return self.state["unfinished"] if self._subgrouper or self.ingest.subgrouper else 0

    def count_earlier_samples(self, monitor: Monitor) -> None:
        """Format 1 did not count samples by their fates, so all that is not waiting is taken as charted."""
        state, row = self.state, monitor.row
        unfinished = [each.waiting(row) for each in (self._subgrouper, self.ingest.subgrouper) if each]
        waiting = sum(int(counts.has_value(block).sum()) for block in [*self._backlog(monitor), *unfinished])
        rest = state["samples"][row] - state["missing"][row] - state["paused"][row] - waiting
        baseline = min(state["baseline_taken"][row], rest) if state["charted"][row] else rest
        state.put(
            row,
            {
                "baseline_samples": baseline,
                "charted_samples": rest - baseline,
                "scored_at": state["samples"][row],
            },
        )

    def accept(self, monitor: Monitor, collector: Collector) -> None:
        """End the chart's alarm, and take the process as it is now as normal."""
        if not self.state["alarm_id"][monitor.row]:
            raise InputError(
                f"'{monitor.name}' has no alarm from its chart, so there is no new level to accept"
            )
        if self.banks.find(monitor) is None:
            raise InputError(
                f"'{monitor.name}' is not charting now", cure="Wait for its design, or rebaseline it."
            )
        bank, row = self.banks.open(monitor)
        monitor.accepted = bank.accept(row)
        lifecycle.end_alarm(self.state, monitor, "accepted", "", collector)
        index, time = self._latest(monitor)
        collector.notices.append(self._acceptance_notice(monitor, index, collector.dated(time)))
        collector.changed.add(monitor)
        self.changed = True

    def _acceptance_notice(self, monitor: Monitor, index: int, time: str | float | None) -> Notice:
        assert monitor.accepted is not None
        note = f"after sample {index:,} its usual level is {monitor.accepted.size:+.4g} from the baseline's"
        return Notice("new level", monitor.name, note, monitor.acceptance_details(index, time))

    def start_over(self, monitor: Monitor, phase: Phase, quota: int, collector: Collector) -> None:
        """Get a monitor ready for a new baseline. Its design is suspended, in case that gives none."""
        if monitor.suspended:
            monitor.suspended = replace(monitor.suspended, new_baseline=True)
        elif monitor.plan:
            stored = self.banks.stored_row(monitor)
            monitor.suspended = SuspendedChart(monitor.plan.to_json(), stored, new_baseline=True)
        self._drop_backlog(monitor, Fate.OUTSIDE_BASELINE, collector)
        monitor.baseline_version += 1
        monitor.plan = monitor.error = monitor.candidate = None
        self.enter(monitor, phase)
        self.state.put(monitor.row, {"quota": quota, "baseline_taken": 0, "baseline_end": 0})
        if phase == Phase.LEARNING:
            self.withdraw(monitor, "the monitor is getting a new baseline", collector)
        # Rising samples that are too old to be remembered are no longer taken for a replay.
        self.state["seen_from"][monitor.row] = -math.inf
        collector.changed.add(monitor)

    def withdraw(
        self, monitor: Monitor, why: str, collector: Collector, place: tuple[int, float] | None = None
    ) -> None:
        """End all that rests on what a monitor has taken as normal so far."""
        place = place or self.asked_at(monitor)
        lifecycle.end_alarm(self.state, monitor, "withdrawn", why, collector, place)
        self.stale.end("unscored_id", monitor.row, place, why, collector)
        monitor.warnings = {}
        fresh = {"unscored_run": 0, "charted_before": self.state["charted"][monitor.row]}
        self.state.put(monitor.row, fresh | GROUP_COLUMNS)

    def source_stopped(self, message: str, collector: Collector, rows: Iterable[int] | None = None) -> None:
        """For these monitors, or all."""
        if rows is None:
            rows = np.flatnonzero(self.state["stale_id"] == b"").tolist() if self.monitors else ()
        for row in rows:
            self.stale.begin("stale_id", row, self._latest(self.monitors[row]), "source", message, collector)
            self.changed = True

    def fail_rows(self, rows: Iterable[int], error: Exception, collector: Collector) -> None:
        for monitor in (self.monitors[row] for row in rows):
            if monitor.error is None:
                self.fail(monitor, _explained(error), collector)

    def dispatch(self, blocks: Iterable[Samples], collector: Collector) -> None:
        """Send each lane's samples to where its phase needs them."""
        for block in blocks:
            self.changed = True
            for phase, part in block.split_by(self.state["phase"][block.rows]):
                if phase == Phase.WATCHING:
                    self._watch(part, collector)
                elif phase == Phase.LEARNING:
                    for _, alike in part.split_by(self.state["quota"][part.rows] > 0):
                        self._learn(alike, collector)
                elif phase in _WAITING:
                    self.state["backlog"][part.rows] += part.shape[1]
                    self._hold(part)
                else:
                    self._set_aside(Fate.FAILED, part, collector)
                    self._trace(part, collector)

    def _set_aside(self, fate: Fate, block: Samples, collector: Collector) -> None:
        counts.record(fate, block, self.state, self.monitors, collector)

    def _trace(self, block: Samples, collector: Collector) -> None:
        collector.trace(self._places["position"][block.rows], self._results(block, block.rows))

    def _results(self, block: Samples, rows: Ints) -> ChartResults:
        """`rows` are the block's monitors in this group."""
        return ChartResults(block)

    def _hold(self, block: Samples) -> None:
        keys = buffer_key(self.state["serial"][block.rows], self.state["baseline_version"][block.rows])
        self._buffer.add(keys, block)

    def _held(self, monitor: Monitor) -> Samples | None:
        return self._buffer.samples(buffer_key(monitor.serial, monitor.baseline_version), monitor.row)

    def buffered_after(self, monitor: Monitor) -> tuple[int, int]:
        """A monitor's key in the buffer, and the index up to which the journal's samples are done with."""
        return buffer_key(monitor.serial, monitor.baseline_version), self.state["released"][monitor.row]

    def flush(self, collector: Collector) -> None:
        """The source has ended, so whatever was held back is charted as it is."""
        self.dispatch(self.ingest.flush(collector), collector)
        for block in self._subgrouper.flush() if self._subgrouper else ():
            if self.state["phase"][block.rows[0]] == Phase.WATCHING:
                self._chart(block, collector)
            else:
                self._set_aside(Fate.FAILED, block, collector)

    def _watch(self, block: Samples, collector: Collector) -> None:
        if self._subgrouper is None:
            self._chart(block, collector)
            return
        for lane, row in enumerate(block.rows.tolist()):
            plan, after = self.monitors[row].plan, int(self.state["baseline_end"][row])
            size = plan.sampling.subgroup if plan else None
            for whole in self._subgrouper.complete(block.lanes(slice(lane, lane + 1)), size, after):
                self._chart(whole, collector)

    def _chart(self, block: Samples, collector: Collector) -> None:
        for bank, part, in_bank in self.banks.split(block):
            results = self._results(in_bank, part.rows)
            try:
                bank.watch(results, collector)
            except Exception as error:
                self._set_aside(Fate.FAILED, part, collector)
                self.fail_rows(part.rows, error, collector)
            else:
                counts.record(results.fates, part, self.state, self.monitors, collector)
                self.stale.watch_scores(part, results.fates, collector)
                for row, fault in bank.faults.items():
                    self.fail(bank.monitors[row], _explained(fault.error), collector, fault[:2])
            collector.trace(self._places["position"][part.rows], results)

    def _learn(self, block: Samples, collector: Collector) -> None:
        inside, ends = self.selector.select(block, self.state, collector.clock)
        after = (ends[:, None] >= 0) & (np.arange(block.shape[1]) >= ends[:, None])
        for part in block.select(inside):
            self._hold(part)
            self.state["baseline_samples"][part.rows] += np.count_nonzero(counts.has_value(part), axis=1)
        for part in block.select(~after & ~inside):
            self._set_aside(Fate.OUTSIDE_BASELINE, part, collector)
        for part in block.select(~after):
            self._trace(part, collector)
        for row in block.rows[ends >= 0].tolist():
            self._complete(self.monitors[row], collector)
        self.dispatch(block.select(after), collector)

    def end_learning(self, monitor: Monitor, collector: Collector) -> None:
        """The source has ended: a baseline with no set length is complete, and any other is too short."""
        taken = self.state["baseline_taken"][monitor.row]
        needed = self.state["quota"][monitor.row] or (self.spec.baseline and self.spec.baseline.first)
        if not needed:
            self._complete(monitor, collector)
            return
        message = f"the data ended after {taken} of the baseline's {needed} samples"
        # It stays learning, so that a later run with the same state can carry on once the file has grown.
        error = DataError(message, cure="Lower the baseline's 'first', or get more data.")
        self._say_failed(monitor, str(error), self._latest(monitor), collector)

    def _complete(self, monitor: Monitor, collector: Collector) -> None:
        """End a monitor's learning with the samples that it has."""
        samples = self._held(monitor)
        if samples is None:
            cure = "Check its 'from', 'to' and 'where' against the data."
            self.fail(monitor, str(DataError("the baseline holds no samples", cure=cure)), collector)
            return
        excluded = self.selector.excluded(samples, collector.clock)
        self.state.put(monitor.row, {"phase": Phase.DESIGNING, "baseline_end": samples.index[0, -1]})
        baseline = assemble(self._as_baseline(monitor, samples), excluded, collector.clock, self.spec.max_gap)
        self.ready.append((monitor, baseline))
        self.changed = True

    def _as_baseline(self, monitor: Monitor, samples: Samples) -> Samples:
        """With every column that the model reads among the `inputs`."""
        return samples

    def place(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> list[str]:
        """Put a designed monitor in a bank, and start watching. Returns the columns that did not fit."""
        misfits = self.banks.move_in(monitor, plan, stored)
        self._leave_buffer(monitor, Phase.WATCHING)
        monitor.plan, monitor.suspended = plan, None
        return misfits

    def _new_bank(self, plan: Plan) -> Bank:
        return ChartBank(plan, self.spec, self.state, self.monitors, self._live)

    def adopt(
        self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any], collector: Collector
    ) -> list[str]:
        """`place`; then prime the chart on the baseline, if that is buffered, and chart what came since."""
        samples = self._held(monitor)
        misfits = self.place(monitor, plan, stored)
        self.stale.end(
            "failure_id",
            monitor.row,
            self._before_backlog(monitor, samples),
            "it is watching again",
            collector,
        )
        if samples is None:
            return misfits
        count = int(np.count_nonzero(samples.index <= self.state["baseline_end"][monitor.row]))
        if count and self._subgrouper is None:
            baseline = samples.between(0, count)
            baseline.value[self.selector.excluded(baseline, collector.clock)] = np.nan
            for bank, _, in_bank in self.banks.split(baseline):
                bank.prime(in_bank, collector)
        if count < samples.shape[1]:
            self._watch(samples.between(count, samples.shape[1]), collector)
        return misfits


def _explained(error: Exception) -> str:
    return str(error) if isinstance(error, SpcflowError) else f"{type(error).__name__}: {error}"
