"""`stages`: a monitor takes a new baseline wherever a new stage begins.

Whether a sample begins a stage depends only on the sample and on the stage that its monitor is in. So the
samples of later stages can wait in the buffer for a design like any others, and be cut when it has come.
"""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.errors import DataError
from spcflow.design.adapting.refit import Refit, RefitRequest
from spcflow.design.plan import Plan
from spcflow.monitor.adaptation.group import AdaptingGroup
from spcflow.monitor.block import NO_STAGE, Samples, carried
from spcflow.monitor.collector import Collector
from spcflow.monitor.group import MonitorGroup, Phase
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import Notice
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.state.codec import RowLayout
from spcflow.spec.monitor import MonitorSpec

_COLUMNS = {
    "stage": NO_STAGE,
    "stage_number": 1,
    "stage_index": math.nan,
    "stage_time": math.nan,
    "stage_short": False,
}
"""The present stage's label and first sample, and whether its samples ran out before its baseline's end."""
_TOPIC = "stage"
"""Of the warning that a stage has no limits."""


class StagedGroup(MonitorGroup):
    """A stage that ends within its baseline gets limits from what it has, and is never monitored."""

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, buffer: SampleBuffer) -> None:
        super().__init__(spec, zone, live, buffer)
        assert spec.stages is not None
        self._layout, self._quota = RowLayout(self._layout.cold | _COLUMNS), spec.stages.first or 0
        dates = [each for each in spec.stages.at if isinstance(each, datetime)]
        self._dates = np.sort([each.replace(tzinfo=each.tzinfo or zone).timestamp() for each in dates])
        self._numbers = np.sort([each for each in spec.stages.at if not isinstance(each, datetime)])
        self._source_ended: set[Monitor] = set()
        """Those whose source ended while they waited for a design, so that their last stage is still open."""

    def dispatch(self, blocks: Iterable[Samples], collector: Collector) -> None:
        for block in blocks:
            if len(self._dates) and collector.clock == "counter":
                cure = "Name the source's 'time' column, or give sample numbers."
                error = DataError("the stages are given by dates, but the samples have none", cure=cure)
                self.fail_rows(block.rows, error, collector)
            crossing = np.asarray(self._later(block, collector).any(axis=1))
            if not crossing.all():
                self._within_stage(block.lanes(~crossing) if crossing.any() else block, collector)
            for lane in np.flatnonzero(crossing).tolist():
                self._across_stages(block.lanes(slice(lane, lane + 1)), collector)

    def _later(self, block: Samples, collector: Collector) -> Bools:
        """The samples that are not of their monitor's present stage."""
        later = np.zeros(block.shape, bool)
        if block.stage is not None:
            labels = carried(block.stage, block.stage != NO_STAGE, self.state["stage"][block.rows])
            later |= (labels[:, 1:] != labels[:, :-1]) & (labels[:, :-1] != NO_STAGE)
        if len(self._dates) or len(self._numbers):
            index, time = self._beginnings(block)
            timed = ~np.isnan(time) & (collector.clock == "counter")
            later |= self._passed(block.index, block.time, timed, collector) > self._passed(
                index, time, timed, collector
            )
        return later

    def _beginnings(self, block: Samples) -> tuple[Floats, Floats]:
        """The stage's least index and time so far. A date that was wrong thus hides no later stage."""
        index, time = (self.state[key][block.rows, None] for key in ("stage_index", "stage_time"))
        return np.fmin(index, block.index[:, :1]), np.fmin(time, np.fmin.accumulate(block.time, axis=1))

    def _passed(self, index: Floats | Ints, time: Floats, timed: Bools, collector: Collector) -> Ints:
        """How many of the spec's moments have been reached. Numbers are times where those are `timed`."""
        time = np.where(np.isnan(time), -math.inf, time)
        numbers = np.searchsorted(self._numbers, np.where(timed, time, index), "right")
        return numbers + np.searchsorted(self._dates, time, "right") * (collector.clock != "counter")

    def _within_stage(self, block: Samples, collector: Collector) -> None:
        index, time = self._beginnings(block)
        self.state.put(block.rows, {"stage_index": index[:, 0], "stage_time": time[:, -1]})
        if block.stage is not None:
            named = (block.stage != NO_STAGE) & (self.state["stage"][block.rows, None] == NO_STAGE)
            for lane in np.flatnonzero(named.any(axis=1)).tolist():
                self._announce(block, lane, int(named[lane].argmax()), collector)
        super().dispatch([block], collector)

    def _across_stages(self, block: Samples, collector: Collector) -> None:
        """For a block of one lane."""
        monitor = self.monitors[block.rows[0]]
        while (later := self._later(block, collector)[0]).any():
            if cut := int(later.argmax()):
                self._within_stage(block.between(0, cut), collector)
                block = block.between(cut, block.shape[1])
            if self.phase(monitor) == Phase.LEARNING and self._held(monitor) is not None:
                self._cut_short(monitor, collector)
            if self.phase(monitor) in (Phase.DESIGNING, Phase.REFITTING):
                return super().dispatch([block], collector)
            self._begin_stage(monitor, block, collector)
        return self._within_stage(block, collector)

    def _cut_short(self, monitor: Monitor, collector: Collector) -> None:
        self.state["stage_short"][monitor.row] = True
        self._complete(monitor, collector)

    def _begin_stage(self, monitor: Monitor, block: Samples, collector: Collector) -> None:
        """At the block's first sample. Nothing of the old stage is kept, as its limits are not this one's."""
        row, (index, time, _) = monitor.row, block.at(0, 0)
        monitor.plan = monitor.error = monitor.candidate = monitor.suspended = monitor.accepted = None
        self._learn_anew(monitor, collector)
        self.withdraw(monitor, "a new stage has begun", collector, (index, time))
        self.state["stage_number"][row] += 1
        self.state.put(
            row, {"quota": self._quota, "baseline_taken": 0, "stage_index": index, "stage_time": time}
        )
        self._announce(block, 0, 0, collector)

    def _learn_anew(self, monitor: Monitor, collector: Collector) -> None:
        """Under a new key in the buffer, as samples that waited under the old one may have to wait again."""
        monitor.baseline_version += 1
        self.enter(monitor, Phase.LEARNING)
        self.state.put(monitor.row, {"baseline_end": 0, "released": 0, "stage_short": False})
        collector.changed.add(monitor)

    def _announce(self, block: Samples, lane: int, place: int, collector: Collector) -> None:
        """Take a sample's label as its stage's, and put the stage's beginning in the audit."""
        row, (index, time, _) = block.rows[lane], block.at(lane, place)
        if block.stage is not None and block.stage[lane, place] != NO_STAGE:
            self.state["stage"][row] = block.stage[lane, place]
        details = {
            "stage": int(self.state["stage_number"][row]),
            "label": self.state["stage"][row].decode(errors="ignore") or None,
            "index": index,
            "time": collector.dated(time),
        }
        note = f"{self._stage_name(row)} begins at sample {index:,}"
        collector.notices.append(Notice("stage", self.monitors[row].name, note, details))

    def _stage_name(self, row: int) -> str:
        label = self.state["stage"][row].decode(errors="ignore")
        return f"stage {self.state['stage_number'][row]}" + (f" ({label})" if label else "")

    def _watch(self, block: Samples, collector: Collector) -> None:
        if self._later(block, collector).any():
            self.dispatch([block], collector)
        else:
            super()._watch(block, collector)

    def start_over(self, monitor: Monitor, phase: Phase, quota: int, collector: Collector) -> None:
        super().start_over(monitor, phase, quota, collector)
        self.state["stage_short"][monitor.row] = False

    def flush(self, collector: Collector) -> None:
        super().flush(collector)
        self._source_ended = set(self.monitors)

    def end_learning(self, monitor: Monitor, collector: Collector) -> None:
        self._source_ended.discard(monitor)
        has_length = self.state["quota"][monitor.row] or (self.spec.baseline and self.spec.baseline.first)
        if self._held(monitor) is None and self.state["stage_number"][monitor.row] > 1:
            return
        if self._held(monitor) is not None and has_length and not monitor.suspended:
            self._cut_short(monitor, collector)
        else:
            super().end_learning(monitor, collector)

    def adopt(
        self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any], collector: Collector
    ) -> list[str]:
        collector.withdraw_warning(monitor, _TOPIC)
        misfits = []
        if self.state["stage_short"][monitor.row]:
            self._leave_short_stage(monitor, collector)
        else:
            misfits = super().adopt(monitor, plan, stored, collector)
        self._close_last_stage(monitor, collector)
        return misfits

    def fail(
        self, monitor: Monitor, error: str, collector: Collector, place: tuple[int, float] | None = None
    ) -> None:
        """A failure lasts only until the next stage."""
        place, backlog = place or self.asked_at(monitor), self._backlog(monitor)
        if self.state["stage_short"][monitor.row]:
            note = f"{self._stage_name(monitor.row)} is too short to have limits: {error}"
            collector.warn(monitor, *place, _TOPIC, note)
            self._leave_short_stage(monitor, collector)
        else:
            self.enter(monitor, Phase.FAILED)
            super().fail(monitor, error, collector, place)
            self.dispatch(backlog, collector)
        self._close_last_stage(monitor, collector)

    def _leave_short_stage(self, monitor: Monitor, collector: Collector) -> None:
        """For the next stage; or, if only the data ran out, to go on with its baseline when more comes."""
        held, backlog = self._held(monitor), self._backlog(monitor)
        if backlog and self._later(backlog[0], collector)[0, 0]:
            self._begin_stage(monitor, backlog[0], collector)
        else:
            taken = [] if held is None else held.select(held.index <= self.state["baseline_end"][monitor.row])
            self._learn_anew(monitor, collector)
            for part in taken:
                self._hold(part)
        self.dispatch(backlog, collector)

    def _close_last_stage(self, monitor: Monitor, collector: Collector) -> None:
        if monitor in self._source_ended and self.phase(monitor) == Phase.LEARNING:
            self.end_learning(monitor, collector)


class StagedAdaptingGroup(StagedGroup, AdaptingGroup):
    """Each stage learns for itself."""

    def adopt_refits(self, answers: Iterable[tuple[RefitRequest, Refit | str]], collector: Collector) -> None:
        super().adopt_refits(answers, collector)
        for monitor in [each for each in self.monitors if each in self._source_ended]:
            self._close_last_stage(monitor, collector)


def group_class(spec: MonitorSpec) -> type[MonitorGroup]:
    if spec.stages:
        return StagedAdaptingGroup if spec.adapt else StagedGroup
    return AdaptingGroup if spec.adapt else MonitorGroup
