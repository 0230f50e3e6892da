"""Joint monitors that keep learning: they are designed again from their history as it grows."""

import math
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import cast

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.event import AlarmVerdict, digest
from spcflow.core.names import fold
from spcflow.design.adapting.refit import Refit
from spcflow.design.joint.parts import parts_of
from spcflow.design.joint.refit import JointRefitRequest
from spcflow.design.plan import Plan
from spcflow.monitor import counts
from spcflow.monitor.alarms import lifecycle
from spcflow.monitor.block import Samples, row_values
from spcflow.monitor.collector import Collector
from spcflow.monitor.group import Phase
from spcflow.monitor.joint.bank import PRIMING, JointBank
from spcflow.monitor.joint.drift import approved_of, check_drift
from spcflow.monitor.joint.group import JointGroup
from spcflow.monitor.joint.history import RowHistory
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import Notice
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.phase1.past import one_lane
from spcflow.monitor.phase2 import gaps
from spcflow.monitor.state.codec import stored_name
from spcflow.monitor.state.joint import JointLearning
from spcflow.monitor.state.learning import LEARNING_PREFIX, Upset
from spcflow.spec.adapt import AdaptSpec
from spcflow.spec.monitor import MonitorSpec
from spcflow.stats.joint.cleaning import LONGEST_BRIDGE

SOON, SELDOM = 50, 500
"""Rows between refits: an eighth of the history, within these bounds."""
_LOOK_AGAIN = 10
"""Rows after which a refit that an open alarm has put off is tried again."""
_LEAD_UP = 50
"""The most rows before an alarm that are taken as part of its upset."""


class AdaptingJointGroup(JointGroup):
    """An upset is not learned while its alarm is open, nor afterwards unless it was accepted or is usual."""

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, buffer: SampleBuffer) -> None:
        super().__init__(spec, zone, live, buffer)
        self._histories: dict[int, RowHistory] = {}

    def _learning(self, monitor: Monitor) -> JointLearning:
        return cast(JointLearning, self._record(monitor.row).learning)

    def begin(self, monitor: Monitor, plan: Plan, baseline: Baseline | None) -> None:
        super().begin(monitor, plan, baseline)
        record, index = self._record(monitor.row), self.asked_at(monitor)[0]
        mark = digest(baseline.values.tobytes()) if baseline else None
        if record.learning and mark in (None, record.learning.baseline):
            # Designed again from its old baseline, it catches up with what it has learned since.
            record.learning.refit_at, record.learning.waiting = 0, False
            return
        record.learning = learning = JointLearning(mark or "", approved_of(plan))
        history = self._histories.setdefault(monitor.row, RowHistory(learning, _adapt(monitor).history, {}))
        history.clear(learning)
        if baseline is not None:
            known = {fold(tag) for tag in record.tags}
            record.tags += [tag for tag in baseline.inputs if fold(tag) not in known]
            columns, absent = (
                {fold(tag): column for tag, column in baseline.inputs.items()},
                baseline.values * np.nan,
            )
            cells = np.column_stack([columns.get(fold(tag), absent) for tag in record.tags])
            history.add(np.where(np.isnan(baseline.values)[:, None], np.nan, cells))
            if not self.state["baseline_end"][monitor.row]:
                history.add_break(len(record.tags))
        self._schedule(monitor, index)

    def resume(self, monitor: Monitor, blobs: Mapping[str, bytes]) -> None:
        super().resume(monitor, blobs)
        if learning := self._records[monitor.row].learning:
            self._histories[monitor.row] = RowHistory(learning, _adapt(monitor).history, blobs)
            if learning.waiting and monitor.plan:
                self._ask(monitor)
        elif monitor.plan:
            self.begin(monitor, monitor.plan, None)

    def save_learners(self) -> Iterator[tuple[str, bytes | None]]:
        for row in self._changed_records & self._histories.keys():
            for page, blob in self._histories[row].save():
                yield f"{LEARNING_PREFIX}{self.monitors[row].serial}/{page}", blob
        yield from super().save_learners()

    def judge(self, monitor: Monitor, alarm: str, verdict: AlarmVerdict) -> None:
        learning = self._record(monitor.row).learning
        for upset in learning.upsets if learning else ():
            if learning and upset.id == alarm and upset.verdict != verdict:
                upset.verdict, learning.refit_at = verdict, 0

    def accept(self, monitor: Monitor, collector: Collector) -> None:
        before = dict(self._records[monitor.row].accepted)
        super().accept(monitor, collector)
        self._note_accepted(monitor, before, by_hand=True)

    def _note_accepted(self, monitor: Monitor, before: dict[str, list[float]], by_hand: bool) -> None:
        record, learning = self._record(monitor.row), self._learning(monitor)
        spelled = {fold(tag): tag for tag in record.tags}
        move = {
            spelled.get(fold(tag), tag): offset - before.get(tag, [0.0])[0]
            for tag, (offset, _) in record.accepted.items()
        }
        if upset := _open_upset(learning):
            upset.end, upset.move, upset.by_hand = learning.end, 0.0, by_hand
            learning.moves.append((upset.raised, move))
        for tag, approved in learning.approved.items() if by_hand else ():
            approved[0] += move.get(spelled.get(fold(tag), tag), 0.0)
        learning.refit_at = 0

    def _refitted_after(self, monitor: Monitor) -> int | None:
        learning = self._records[monitor.row].learning
        return learning.asked_at[0] if learning else None

    def _watch(self, block: Samples, collector: Collector) -> None:
        monitor = self.monitors[block.rows[0]]
        while self.phase(monitor) == Phase.WATCHING:
            stop, length = self._stop(monitor, block), block.shape[1]
            self._chart(block.between(0, stop), collector)
            if self.phase(monitor) == Phase.WATCHING:
                self._review(monitor, block.at(0, stop - 1)[:2], collector)
            if stop == length:
                return
            block = block.between(stop, length)
        self.dispatch([block], collector)

    def _stop(self, monitor: Monitor, block: Samples) -> int:
        """A piece is never longer than `accept_after`, so an alarm is known before it falls due."""
        learning, index, time = self._learning(monitor), block.index[0, :SELDOM], block.time[0, :SELDOM]
        upset = _open_upset(learning)
        since = (upset.index, upset.time) if upset and upset.verdict != "real" else (index[0], time[0])
        stop = (index >= learning.refit_at) | _has_stood(_adapt(monitor), since, index, time)
        return int(stop.argmax()) + 1 if stop.any() else len(index)

    def _chart(self, block: Samples, collector: Collector) -> None:
        monitor = self.monitors[block.rows[0]]
        learning, known = self._learning(monitor), len(collector.events_of(monitor.name))
        if (upset := _open_upset(learning)) and not self.state["alarm_id"][monitor.row]:
            upset.end = learning.end  # It was withdrawn.
        super()._chart(block, collector)
        assert block.cells is not None
        # Position by position: a row with no value, or a pause, is an empty row of the history.
        cells = np.where((counts.has_value(block) & ~block.broken)[0, :, None], block.cells[0], np.nan)
        first = learning.end
        for index, time, event in collector.events_of(monitor.name)[known:]:
            position = first + int(np.searchsorted(block.index[0], index))
            if event.type == "raised":
                start = position - min(index - (event.since or index), _LEAD_UP) - LONGEST_BRIDGE
                learning.upsets.append(
                    Upset(event.id, start, position, index, None if math.isnan(time) else time)
                )
            elif event.type == "cleared" and (upset := _open_upset(learning)):
                upset.end = position
        self._histories[monitor.row].add(cells)

    def _review(self, monitor: Monitor, at: tuple[int, float], collector: Collector) -> None:
        learning, spec = self._learning(monitor), _adapt(monitor)
        upset = _open_upset(learning)
        if (
            upset
            and upset.verdict != "real"
            and _has_stood(spec, (upset.index, upset.time), *map(np.array, at))
        ):
            stood = (
                f"{spec.accept_after:,} samples" if isinstance(spec.accept_after, int) else spec.accept_after
            )
            why = f"accepted as the new normal, as it stood for {stood} ('adapt.accept_after')"
            before, monitor.accepted = (
                dict(self._records[monitor.row].accepted),
                self._bank(monitor).accept(0),
            )
            lifecycle.end_alarm(self.state, monitor, "accepted", why, collector, at)
            self._note_accepted(monitor, before, by_hand=False)
            details = monitor.acceptance_details(at[0], collector.dated(at[1]))
            collector.notices.append(
                Notice("accept", monitor.name, f"at sample {at[0]:,} its alarm was {why}", details)
            )
            collector.changed.add(monitor)
        if at[0] < learning.refit_at:
            return
        if self.state["alarm_id"][monitor.row]:
            learning.refit_at = at[0] + _LOOK_AGAIN
        else:
            learning.asked_at = at[0], None if math.isnan(at[1]) else at[1]
            self.state["released"][monitor.row] = at[0]
            self._ask(monitor)

    def _bank(self, monitor: Monitor) -> JointBank:
        return cast(JointBank, self.banks.open(monitor)[0])

    def _schedule(self, monitor: Monitor, index: int) -> None:
        learning = self._learning(monitor)
        learning.refit_at, learning.waiting = index + min(max(learning.end // 8, SOON), SELDOM), False

    def _ask(self, monitor: Monitor) -> None:
        assert monitor.plan is not None
        self._learning(monitor).waiting = True
        history = self._histories[monitor.row].baseline(self._records[monitor.row].tags)
        self._wait_for(
            monitor,
            JointRefitRequest(monitor.name, monitor.entry.spec, monitor.plan, history, np.empty(0), 1.0),
        )

    def _take_over(self, monitor: Monitor, answer: Refit | str, collector: Collector) -> None:
        assert monitor.plan is not None
        old, record, (index, time) = monitor.plan, self._record(monitor.row), self._learning(monitor).asked_at
        kept = self.banks.stored_row(monitor)
        details: dict[str, object] = {"index": index, "sample_time": collector.dated(time or math.nan)}
        self.enter(monitor, Phase.REFITTING)
        self._schedule(monitor, index)
        collector.changed.add(monitor)
        if not isinstance(answer, Refit):
            self.place(monitor, old, kept)
            note = f"it keeps its limits at sample {index:,}, as the refit failed: {answer}"
            collector.notices.append(Notice("refit failed", monitor.name, note, details))
            return
        # A model that the spec gives is not refitted, so what was accepted still applies to it.
        if not monitor.entry.spec.model.given:
            record.accepted, monitor.accepted = {}, None
        self.place(monitor, answer.plan, {})
        recent, bank = self._histories[monitor.row].latest(PRIMING, record.tags), self._bank(monitor)
        rows = {"index": np.arange(index + 1 - len(recent), index + 1), "time": np.full(len(recent), np.nan)}
        bank.prime(one_lane(**rows, value=row_values(recent), cells=recent), collector)
        bank.state.put(0, {key: kept[stored_name(key)] for key in gaps.COLUMNS})
        process = parts_of(answer.plan)[1]
        note = f"after sample {index:,}, {process.tags} tags are fitted anew to {process.rows or 0:,} rows"
        details |= {"limit": answer.plan.limit, "previous_limit": old.limit}
        collector.notices.append(Notice("refit", monitor.name, note, details))
        by_tag = dict(zip(record.tags, recent.T, strict=True))
        check_drift(monitor, self._learning(monitor), by_tag, (index, time or math.nan), collector)


def _adapt(monitor: Monitor) -> AdaptSpec:
    return cast(AdaptSpec, monitor.entry.spec.adapt)


def _open_upset(learning: JointLearning) -> Upset | None:
    return learning.upsets[-1] if learning.upsets and learning.upsets[-1].end is None else None


def _has_stood(
    spec: AdaptSpec, since: tuple[int, float | None], index: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Where an alarm that was raised at this index and time has stood for `accept_after`."""
    if isinstance(spec.accept_after, int):
        return np.asarray(index >= since[0] + spec.accept_after)
    return np.asarray(
        time >= (math.nan if since[1] is None else since[1]) + (spec.accept_seconds or math.inf)
    )
