"""A group of adapting monitors, which are stopped at set sample counts for a review."""

import math
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import Any, cast

import numpy as np

from spcflow.core.arrays import Bools, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.event import AlarmVerdict
from spcflow.design.adapting.refit import Refit
from spcflow.design.plan import Plan
from spcflow.monitor.adaptation import reviews
from spcflow.monitor.adaptation.bank import AdaptingBank
from spcflow.monitor.adaptation.drift import FEWEST
from spcflow.monitor.adaptation.learner import Learner
from spcflow.monitor.alarms import lifecycle
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import Collector
from spcflow.monitor.group import Phase
from spcflow.monitor.learning_group import LearningGroup
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.state.codec import Acceptance, stored_name
from spcflow.monitor.state.table import StateTable
from spcflow.spec.monitor import MonitorSpec

_LOOK_AHEAD = 1024
_NOTHING_ACCEPTED = Acceptance(0.0, 1.0, 0.0)


class AdaptingGroup(LearningGroup):
    """A review may accept an alarm, warn of a drift, or ask for a refit."""

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, buffer: SampleBuffer) -> None:
        super().__init__(spec, zone, live, buffer)
        self._learners: dict[Monitor, Learner] = {}
        self._changed_learners: set[Monitor] = set()
        self._due = StateTable()
        """The index and the time at which each monitor is next stopped, and its `accept_after`."""
        self._alarmed: list[Learner] = []
        """Those whose alarms were raised or ended by the latest piece."""
        self._outdated: dict[Monitor, tuple[int, float]] = {}
        """Those designed again from an old baseline, which are refitted before they chart another sample."""

    def add(self, monitor: Monitor, position: int, stored: Mapping[str, Any]) -> list[str]:
        self._due.append({"index": 0, "time": math.inf, "wait": 0, "seconds": math.inf})
        return super().add(monitor, position, stored)

    def place(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> list[str]:
        misfits = super().place(monitor, plan, stored)
        if monitor in self._learners:
            self._set_due(self._learners[monitor])
        if at := self._outdated.pop(monitor, None):
            self._ask(self._learners[monitor], at)
        return misfits

    def begin(self, monitor: Monitor, plan: Plan, baseline: Baseline | None) -> None:
        before, follows_on = self._learners.get(monitor), bool(self.state["baseline_end"][monitor.row])
        self._learners[monitor] = learner = Learner.begin(monitor, plan, baseline, follows_on, before)
        if learner is not before:
            learner.schedule(int(self.state["signals"][monitor.row]))
        elif learner.held >= FEWEST:
            self._outdated[monitor] = self.asked_at(monitor)
        self._review_soon(learner)

    def resume(self, monitor: Monitor, blobs: Mapping[str, bytes]) -> None:
        if "" in blobs:
            self._learners[monitor] = learner = Learner.restore(monitor, blobs)
            self._set_due(learner)
            if learner.record.waiting and monitor.plan:
                self._ask(learner)
        elif monitor.plan:
            self.begin(monitor, monitor.plan, None)

    def save_learners(self) -> Iterator[tuple[str, bytes | None]]:
        for monitor in self._changed_learners:
            yield from self._learners[monitor].save()
        self._changed_learners.clear()

    def judge(self, monitor: Monitor, alarm: str, verdict: AlarmVerdict) -> None:
        learner = self._learners.get(monitor)
        for upset in learner.record.upsets if learner else ():
            if learner and upset.id == alarm and upset.verdict != verdict:
                upset.verdict = verdict
                if upset.raised < learner.record.fitted_at:
                    learner.record.refit_at = 0
                self._review_soon(learner)

    def accept(self, monitor: Monitor, collector: Collector) -> None:
        before = monitor.accepted
        super().accept(monitor, collector)
        self._note_accepted(self._learners[monitor], before, by_hand=True)
        self._review_soon(self._learners[monitor])

    def _new_bank(self, plan: Plan) -> AdaptingBank:
        shared = self._learners, self._changed_learners, self._alarmed
        return AdaptingBank(plan, self.spec, self.state, self.monitors, self._live, *shared)

    def _bank_of(self, monitor: Monitor) -> tuple[AdaptingBank, int]:
        return cast(tuple[AdaptingBank, int], self.banks.open(monitor))

    def _watch(self, block: Samples, collector: Collector) -> None:
        """Up to the latest lane's review, so that lanes which stop early soon fall in with the rest again."""
        while True:
            if not (watching := self.state["phase"][block.rows] == Phase.WATCHING).all():
                self.dispatch([block.lanes(~watching)], collector)
                if not watching.any():
                    return
                block = block.lanes(watching)
            stops = self._stops(block)
            common, length = int(stops.max()), block.shape[1]
            for stop, part in block.between(0, common).split_by(stops):
                self._chart(part.between(0, stop), collector)
                for lane in np.flatnonzero(self._is_due(part, stop - 1)).tolist():
                    self._review(self.monitors[part.rows[lane]], part.at(lane, stop - 1)[:2], collector)
                if stop < common:
                    self.dispatch([part.between(stop, common)], collector)
            if common == length:
                return
            block = block.between(common, length)

    def _stops(self, block: Samples) -> Ints:
        """After how many samples each lane stops.

        A piece is never longer than `accept_after`, so an alarm is known before it falls due.
        """
        head = block if block.subgroup is not None else block.between(0, _LOOK_AHEAD)
        index, time, wait, seconds = (
            self._due[key][block.rows, None] for key in ("index", "time", "wait", "seconds")
        )
        stop = (head.index >= np.minimum(index, head.index[:, :1] + wait)) | (head.time >= time)
        if np.isfinite(seconds).any():
            stop |= head.time >= np.fmin.accumulate(head.time, axis=1) + seconds
        if head.subgroup is not None:
            stop &= np.diff(head.subgroup, append=-1) != 0
        stop[:, -1] = True
        return np.asarray(stop.argmax(axis=1) + 1)

    def _is_due(self, block: Samples, place: int) -> Bools:
        rows = block.rows
        due = (block.index[:, place] >= self._due["index"][rows]) | (
            block.time[:, place] >= self._due["time"][rows]
        )
        return np.asarray(due & (self.state["phase"][rows] == Phase.WATCHING))

    def _chart(self, block: Samples, collector: Collector) -> None:
        super()._chart(block, collector)
        while self._alarmed:
            self._set_due(self._alarmed.pop())

    def _review(self, monitor: Monitor, at: tuple[int, float], collector: Collector) -> None:
        learner, (bank, row) = self._learners[monitor], self._bank_of(monitor)
        bank.file(row)
        if why := reviews.why_accepted(learner, *at):
            before, monitor.accepted = monitor.accepted, bank.accept(row)
            lifecycle.end_alarm(self.state, monitor, "accepted", why, collector, at)
            self._note_accepted(learner, before, by_hand=False)
            reviews.report_accepted(learner, at, why, collector)
        wants_refit = learner.is_due(int(self.state["signals"][monitor.row]))
        # An upset that is still under way must not be learned, nor its alarm end for a new model.
        if not self.state["alarm_id"][monitor.row]:
            reviews.check_drift(learner, at, collector)
            if wants_refit:
                self._ask(learner, at)
        overdue = wants_refit and not learner.record.waiting
        learner.record.review_at = reviews.next_review(learner, at[0], soon=overdue)
        self._set_due(learner)

    def _review_soon(self, learner: Learner) -> None:
        learner.record.review_at = 0
        self._set_due(learner)

    def _set_due(self, learner: Learner) -> None:
        self._changed_learners.add(monitor := learner.monitor)
        if monitor.plan:
            if (upset := learner.open_upset) and not self.state["alarm_id"][monitor.row]:
                upset.end = learner.history.end  # It was withdrawn.
            index, time = reviews.accept_due(learner)
            waits = {"wait": reviews.accept_wait(learner), "seconds": learner.spec.accept_seconds or math.inf}
            self._due.put(monitor.row, waits | {"index": min(index, learner.record.review_at), "time": time})

    def _note_accepted(self, learner: Learner, before: Acceptance | None, by_hand: bool) -> None:
        bank, row = self._bank_of(learner.monitor)
        bank.file(row)
        before, now = before or _NOTHING_ACCEPTED, learner.monitor.accepted or _NOTHING_ACCEPTED
        learner.accepted(now.offset - before.offset, now.gain / before.gain, by_hand)

    def _refitted_after(self, monitor: Monitor) -> int | None:
        learner = self._learners.get(monitor)
        return learner.record.asked_at[0] if learner else None

    def _ask(self, learner: Learner, at: tuple[int, float] | None = None) -> None:
        """For a refit that takes effect after the sample of this index and time; with none, for it again."""
        monitor, request = learner.monitor, learner.request()
        if at:
            learner.record.asked_at = at[0], None if math.isnan(at[1]) else at[1]
            self.state["released"][monitor.row] = at[0]
        learner.record.waiting = True
        self._wait_for(monitor, request)

    def _take_over(self, monitor: Monitor, answer: Refit | str, collector: Collector) -> None:
        learner, (bank, row) = self._learners[monitor], self._bank_of(monitor)
        old = learner.plan
        kept = {key: column[row].copy() for key, column in bank.state.arrays().items()}
        if isinstance(answer, Refit):
            kept |= {f"forecast:{key}": lanes[0] for key, lanes in answer.forecaster.items()}
            kept["spread"] = answer.spread
        self.enter(monitor, Phase.REFITTING)
        stored = {stored_name(key): value for key, value in kept.items()}
        self.place(monitor, answer.plan if isinstance(answer, Refit) else old, stored)
        learner.schedule(int(self.state["signals"][monitor.row]))
        reviews.report_refit(learner, old, answer, collector)
        self._changed_learners.add(monitor)
        collector.changed.add(monitor)
