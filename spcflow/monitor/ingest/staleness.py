"""Notices when a monitor's values stop: rows come without one, or are set aside, or no row comes at all.

With `stale_after`, a hole in the data's own times gives the same events as silence on a live source.
"""

import math

import numpy as np

from spcflow.core.arrays import EDGE, Bools, Floats, Ints, has_only_short_gaps
from spcflow.core.options import describe_duration
from spcflow.monitor.alarms.stale import LONG_RUN, StaleEvents
from spcflow.monitor.block import Block, carried
from spcflow.monitor.collector import Collector
from spcflow.monitor.ingest.ordering import Ruling, is_taken
from spcflow.monitor.outcome import StaleReason
from spcflow.monitor.state.table import StateTable
from spcflow.spec.monitor import MonitorSpec

SHORTEST_SILENCE = 30.0
"""Seconds. Without `stale_after`, no shorter silence is stale."""
FIRST_SILENCE = 600.0
"""Seconds of silence that are stale while nothing is known of how often samples come."""
_ROW, _REPLAYED_ROW = 5, 1
"""What a row with no value adds to `dead_rows`. A replay counts for less, as restarts bring them."""
_SPARSE = 5
"""With fewer values than this between two long runs, such runs are how the field is written."""

COLUMNS = {
    "alive_time": math.nan,
    "alive_index": 0,
    "alive_count": 0,
    "dead_rows": 0,
    "dead_run": 0.0,
    "replayed_rows": 0,
    "long_run": 0.0,
    "long_run_at": 0,
    "usual_run": 0.0,
    "spacing": math.nan,
    "arrival_gap": 0.0,
}
"""A run is measured in samples with no value, of which `replayed_rows` count in full only for the status.

`long_run_at` is the `alive_count` at the last long one.
"""


class Stopwatches:
    """The time since something happened to each monitor. Not saved, so it counts from the start at most."""

    def __init__(self, state: StateTable) -> None:
        self._state, self._times = state, np.empty(0)

    def read(self, now: float) -> Floats:
        started = self._started()
        started[np.isnan(started)] = now
        return now - started

    def reset(self, rows: Ints | slice, now: float | Floats) -> None:
        self._started()[rows] = now

    def started_at(self, rows: Ints) -> Floats:
        """NaN for a monitor whose time has not been read yet."""
        return self._started()[rows]

    def _started(self) -> Floats:
        if (new := self._state.size - len(self._times)) > 0:
            self._times = np.r_[self._times, np.full(new, np.nan)]
        return self._times


def is_alive(block: Block) -> Bools:
    """A value, or a pause, shows that the source is alive."""
    present = ~np.isnan(block.value)
    return present if block.paused is None else present | block.paused


def is_overdue(state: StateTable) -> Bools:
    """Whose latest samples have all been missing or set aside, whether or not an event has said so yet."""
    return np.asarray(
        state["dead_run"] + state["replayed_rows"] * (1 - _REPLAYED_ROW / _ROW) >= longest_runs(state)
    )


def longest_runs(state: StateTable, rows: int | slice = slice(None), count: int | None = None) -> Floats:
    """The runs with no value that are stale, when a monitor has had `count` values or else now."""
    since = (state["alive_count"][rows] if count is None else count) - state["long_run_at"][rows]
    return np.asarray(np.maximum(state["usual_run"][rows] * (since < _SPARSE), LONG_RUN))


class Staleness:
    """Watches the rows of one group."""

    def __init__(self, spec: MonitorSpec, state: StateTable, events: StaleEvents) -> None:
        self._spec, self._after, self._state, self._events = spec, spec.stale_after, state, events
        self.silence = Stopwatches(state)
        """Since the last value with `stale_after`; else since the last row."""

    def observe(self, block: Block, rulings: np.ndarray | None, index: Ints, collector: Collector) -> None:
        """`index` is what each sample will be given; for one that is set aside, the latest so far."""
        state, rows = self._state, block.rows
        taken = is_taken(block, rulings)
        alive = is_alive(block) & taken
        was_stale = state["stale_id"][rows] != b""
        if self._after is None and not (was_stale.any() or state["dead_rows"][rows].any()) and alive.all():
            state.put(rows, {"alive_time": block.time[:, -1], "alive_index": index[:, -1]})
            state["alive_count"][rows] += block.shape[1]
            return
        if self._after is None and rulings is None and not self._spec.every and has_only_short_gaps(alive):
            # Only the ends can belong to a long run.
            self.observe(block.between(0, EDGE), None, index[:, :EDGE], collector)
            state["alive_count"][rows] += np.count_nonzero(alive[:, EDGE:-EDGE], axis=1)
            self.observe(
                block.between(block.shape[1] - EDGE, block.shape[1]), None, index[:, -EDGE:], collector
            )
            return
        last_time = carried(block.time, alive, state["alive_time"][rows])
        last_index = carried(index, alive, state["alive_index"][rows])
        elapsed = np.where(taken, block.time - last_time[:, :-1], np.nan)
        runs = self._runs(block, rulings, alive, elapsed)
        overdue = elapsed > (self._after or math.inf)
        values_before = alive.cumsum(axis=1) - alive
        notable = overdue | (runs[:, 1:] >= LONG_RUN)
        notable |= alive & ((runs[:, :-1] >= LONG_RUN) | (was_stale[:, None] & (values_before == 0)))
        lanes, places = np.nonzero(notable)
        gaps = np.flatnonzero(np.diff(lanes * block.shape[1] + values_before[lanes, places], prepend=-1))
        for lane, gap in zip(lanes[gaps].tolist(), np.split(places, gaps[1:]), strict=False):
            row, count = int(rows[lane]), state["alive_count"][rows[lane]] + values_before[lane, gap[0]]
            aside = ~taken[lane, gap]
            # `stale_after` says how long values may be missing, where there are times to tell that by.
            counted = aside | np.isnan(elapsed[lane, gap]) | (self._after is None)
            due = overdue[lane, gap] | (
                counted & (runs[lane, gap + 1] >= longest_runs(self._state, row, count))
            )
            place, end = gap[due.argmax()], gap[-1]
            if due.any() and overdue[lane, place]:
                last = int(last_index[lane, place]), float(last_time[lane, place])
                self._raise_overdue(row, *last, bool(runs[lane, place]), collector)
            elif due.any():
                time = last_time[lane, place] if aside[due.argmax()] else block.time[lane, place]
                at = int(index[lane, place]), float(time)
                self._raise_run(row, at, runs[lane, place + 1], aside[due.argmax()], collector)
            if alive[lane, end]:
                self._learn(row, count, runs[lane, end])
                at = int(index[lane, end]), float(block.time[lane, end])
                self._events.end("stale_id", row, at, "values are coming again", collector)
        state.put(rows, {"alive_time": last_time[:, -1], "alive_index": last_index[:, -1]})
        state["alive_count"][rows] += np.count_nonzero(alive, axis=1)

    def _runs(self, block: Block, rulings: np.ndarray | None, alive: Bools, elapsed: Floats) -> Floats:
        """`[lanes, time + 1]`: the run of samples with no value, before the block and at each row."""
        state, rows = self._state, block.rows
        weights = _ROW if rulings is None else np.where(rulings == Ruling.REPLAYED.value, _REPLAYED_ROW, _ROW)
        total = state["dead_rows"][rows, None] + (~alive * weights).cumsum(axis=1)
        dead = total - np.maximum.accumulate(total * alive, axis=1)
        if rulings is not None or state["replayed_rows"][rows].any():
            replayed = state["replayed_rows"][rows, None] + np.broadcast_to(
                weights == _REPLAYED_ROW, block.shape
            ).cumsum(axis=1)
            state["replayed_rows"][rows] = replayed[:, -1] - (replayed * alive).max(axis=1)
        runs = dead / _ROW
        if self._spec.every:
            runs = np.where(np.isnan(elapsed) | alive, runs, np.maximum(elapsed / self._spec.every, 1e-9))
        runs = np.column_stack([state["dead_run"][rows], runs])
        state.put(rows, {"dead_rows": dead[:, -1], "dead_run": runs[:, -1]})
        return runs

    def _learn(self, row: int, count: int, run: float) -> None:
        """Laboratory values fill one row in many, which is no fault. Two such runs in a row show that."""
        if run < LONG_RUN:
            return
        state, usual = self._state, float(longest_runs(self._state, row, count))
        if count - state["long_run_at"][row] < _SPARSE:
            usual = max(usual, 2 * min(run, state["long_run"][row]))
        state.put(row, {"usual_run": usual, "long_run": run, "long_run_at": count})

    def _raise_run(
        self, row: int, at: tuple[int, float], run: float, aside: bool, collector: Collector
    ) -> None:
        if aside:
            message = "its samples are being set aside, as none is dated later than the latest one taken"
            self._events.begin("stale_id", row, at, "set_aside", message, collector)
        else:
            self._events.begin("stale_id", row, at, "missing", f"no value in {run:,.0f} samples", collector)

    def _raise_overdue(
        self, row: int, index: int, time: float, rows_came: bool, collector: Collector
    ) -> None:
        assert self._after is not None
        reason: StaleReason = "missing" if rows_came else "silent"
        message = f"no value for {describe_duration(self._after)}"
        self._events.begin(
            "stale_id", row, (index, time + self._after), reason, message, collector, once=True
        )

    def arrived(self, block: Block, rulings: np.ndarray | None, now: float, dated: bool) -> None:
        """Call before `observe`, on a live source. Learns how long its silences usually are."""
        state, rows = self._state, block.rows
        if self._after:
            alive = is_alive(block) & is_taken(block, rulings)
            self.silence.reset(rows[alive.any(axis=1)], now)
            return
        waited = self.silence.read(now)[rows] * (state["alive_count"][rows] > 0)
        state["arrival_gap"][rows] = np.maximum(waited, 0.98 * state["arrival_gap"][rows])
        # A product that is not being made has no samples, so with `by` only the whole group's silence counts.
        self.silence.reset(slice(None) if self._spec.by else rows, now)
        if dated:
            step = block.time[:, -1] - (
                block.time[:, -2] if block.shape[1] > 1 else state["alive_time"][rows]
            )
            spacing = state["spacing"][rows]
            state["spacing"][rows] = np.where(step > 0, np.fmin(step, 2 * spacing), spacing)

    def check(self, now: float, collector: Collector) -> bool:
        """Raise `stale` on monitors that have been silent for too long. Says if there were any."""
        state, silence = self._state, self.silence.read(now)
        longest = self._after or self._usual_silence()
        rows = np.flatnonzero((silence > longest) & (state["stale_id"] == b""))
        for row in rows.tolist():
            index, time = int(state["alive_index"][row]), float(state["alive_time"][row])
            if self._after:
                self._raise_overdue(row, index, time, bool(state["dead_rows"][row]), collector)
            else:
                message = f"no sample for {describe_duration(silence[row])}"
                at = int(state["samples"][row]), time + round(silence[row])
                self._events.begin("stale_id", row, at, "silent", message, collector)
        return bool(len(rows))

    def _usual_silence(self) -> Floats:
        """The longest that is not stale. A source that is paused, or reports only changes, may rest."""
        state = self._state
        usual = np.fmax(3 * state["arrival_gap"], 10 * state["spacing"])
        usual = np.where(
            (state["alive_count"] > 1) | (usual > 0), np.maximum(usual, SHORTEST_SILENCE), FIRST_SILENCE
        )
        rests = state["is_paused"] | ((self._spec.resample == "hold") & (state["alive_count"] > 0))
        return np.where(rests, math.inf, usual)
