"""`every`: samples at any times become one for each interval, and every sample gets its index.

An interval closes when a later sample arrives, so the result does not depend on when the data came.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.monitor.block import Block, Samples, carried
from spcflow.monitor.ingest.intervals import IntervalGrid
from spcflow.monitor.state.table import StateTable
from spcflow.spec.monitor import MonitorSpec

LONGEST_HOLD = 100_000
"""Intervals through which a value is held at most, which bounds what one wrong date can cost."""


@dataclass(kw_only=True, eq=False)
class Binned(Block):
    bin: Floats
    """The number of the sample's interval."""
    reported: Bools
    """False for the stand-in that closes an interval when no sample has come."""


def numbered(block: Block, state: StateTable) -> Samples:
    """The samples of a monitor that does not resample, each counted as it is."""
    index = state["samples"][block.rows, None] + np.arange(1, block.shape[1] + 1)
    state["samples"][block.rows] = index[:, -1]
    return Samples(**vars(block), index=index)


class Resampler:
    """Keeps each monitor's open interval in its row."""

    def __init__(
        self, spec: MonitorSpec, every: float, zone: tzinfo, columns: dict[str, Any], state: StateTable
    ) -> None:
        self._grid, self._method, self._state = IntervalGrid(every, spec.origin, zone), spec.resample, state
        self._max_gap = spec.max_gap
        self._longest_hold = math.ceil(min(LONGEST_HOLD, (spec.stale_after or math.inf) / every))
        self._kept: Sequence[str] = [key for key in columns if key != "time"]
        self.columns = {
            "bin": math.nan,
            "bin_sum": 0.0,
            "bin_count": 0,
            "bin_held": 0,
            "bin_skipped": 0,
            "bin_reported": math.nan,
        }
        self.columns |= {f"interval:{key}": columns[key] for key in self._kept}

    def bins(self, times: Floats) -> Floats:
        return self._grid.numbers(times)

    def fills(self, block: Block) -> Floats:
        """At most how many intervals with no sample each of these samples would give."""
        bins = self.bins(block.time)
        gaps = np.nan_to_num(np.diff(carried(bins, ~np.isnan(bins), self._state["bin"][block.rows]))) - 1
        held = np.full(block.shape, self._longest_hold * (self._method == "hold"))
        held[:, 0] = np.maximum(held[:, 0] - self._state["bin_held"][block.rows], 0)
        return np.asarray(gaps.clip(0, held + self._max_gap + 1))

    def hold_towards(self, rows: Ints, bins: Floats, most: int) -> Iterator[Samples]:
        """Hold the monitors' values on towards these intervals, through at most `most` of them in all."""
        state = self._state
        left = np.minimum(bins - state["bin"][rows], self._longest_hold - state["bin_held"][rows])
        if self._method != "hold" or not (going := left > 0).any():
            return iter([])
        steps = np.minimum(left[going], max(most // int(going.sum()), 1))
        return self.close(rows[going], state["bin"][rows[going]] + steps)

    def resample(self, block: Block) -> Iterator[Samples]:
        opened = self._state["bin"][block.rows]
        bins = self.bins(block.time)
        bins = carried(bins, ~np.isnan(bins), opened)
        reached = np.fmax.accumulate(bins, axis=1)
        # A change that is reported late still holds from now on; any other late sample has lost its interval.
        late = ~(bins[:, 1:] >= reached[:, 1:]) if self._method != "hold" else np.isnan(reached[:, 1:])
        self._state["late"][block.rows] += late.sum(axis=1)
        self._state["bin_reported"][block.rows] = np.fmax(
            np.fmax.reduce(block.time, axis=1), self._grid.starts(reached[:, -1])
        )
        for part in Binned(**vars(block), bin=reached[:, 1:], reported=np.ones(block.shape, bool)).select(
            ~late
        ):
            yield from self._gather(part)

    def close(self, rows: Ints, bins: Floats) -> Iterator[Samples]:
        """Close the monitors' intervals before `bins`, with no new sample."""
        columns = {key: self._state[f"interval:{key}"][rows, None] for key in self._kept}
        no = np.zeros((len(rows), 1), dtype=bool)
        if self._method != "hold":
            columns["value"] = np.full(no.shape, np.nan)
        stand_in = Block.from_columns(rows, columns | {"time": np.full(no.shape, np.nan), "broken": no})
        return self._gather(Binned(**vars(stand_in), bin=bins[:, None], reported=no))

    def end(self, rows: Ints) -> list[Samples]:
        """Close the open intervals, so that the next sample opens one wherever it falls."""
        if not len(rows := rows[~np.isnan(self._state["bin"][rows])]):
            return []
        closed = list(self.close(rows, self._state["bin"][rows] + 1))
        self._state.put(rows, {"bin": np.nan})
        return closed

    def turn_back(self, rows: Ints, times: Floats) -> list[Samples]:
        """`end`, as the clock goes back to these times. The intervals that it leapt were never missing."""
        state = self._state
        leapt = np.nan_to_num(state["bin"][rows] - self.bins(times)).clip(0, state["bin_skipped"][rows])
        state["missing"][rows] -= leapt.astype(np.int64)
        state["discounted"][rows] += leapt.astype(np.int64)
        state["bin_skipped"][rows] = 0
        return self.end(rows)

    def _gather(self, block: Binned) -> Iterator[Samples]:
        """The open interval goes in front of the samples, as one more sample."""
        state, rows = self._state, block.rows
        everywhere, arrived = np.ones(block.shape, dtype=bool), block.columns()
        bins = carried(block.bin, everywhere, state["bin"][rows])
        columns = {
            key: carried(arrived[key], everywhere, state[f"interval:{key}"][rows]) for key in self._kept
        }
        opens = np.ones(bins.shape, dtype=bool)
        opens[:, 1:] = bins[:, 1:] != bins[:, :-1]
        interval = opens.cumsum().reshape(bins.shape) - 1
        columns["broken"] = np.bincount(interval.ravel(), columns["broken"].ravel())[interval] > 0
        total = self._total(block, columns["value"], interval)
        held = np.zeros(bins.shape, dtype=np.int64)
        held[:, 0] = state["bin_held"][rows]
        held[:, 1:] = np.where(block.reported, 0, held[:, :1] + np.nan_to_num(np.diff(bins)))
        last = {f"interval:{key}": column[:, -1] for key, column in columns.items()}
        state.put(rows, last | {key: column[:, -1] for key, column in total.items()})
        state.put(rows, {"bin": bins[:, -1], "bin_held": held[:, -1]})
        if self._method != "hold":
            with np.errstate(invalid="ignore"):
                columns["value"] = total["bin_sum"] / total["bin_count"]
        closed = opens[:, 1:] & ~np.isnan(bins[:, :-1])
        columns |= {"bin": bins, "held": held}
        spans = np.maximum(np.diff(bins)[closed], 1).astype(np.int64)
        return self._spread(
            rows, closed, spans, {key: column[:, :-1][closed] for key, column in columns.items()}
        )

    def _total(self, block: Block, values: Floats, interval: Ints) -> State:
        """The sum and count of each sample's interval. For `last`, of its last valid sample alone."""
        valid = ~np.isnan(values)
        sums, counts = np.where(valid, values, 0.0), valid.astype(np.int64)
        sums[:, 0], counts[:, 0] = (
            self._state["bin_sum"][block.rows],
            self._state["bin_count"][block.rows],
        )
        if self._method == "mean":
            flat = interval.ravel()
            sums, counts = np.bincount(flat, sums.ravel()), np.bincount(flat, counts.ravel()).astype(np.int64)
            return {"bin_sum": sums[interval], "bin_count": counts[interval]}
        last_sum, last_count = np.zeros(interval[-1, -1] + 1), np.zeros(interval[-1, -1] + 1, dtype=np.int64)
        last_sum[interval[counts > 0]], last_count[interval[counts > 0]] = sums[counts > 0], 1
        return {"bin_sum": last_sum[interval], "bin_count": last_count[interval]}

    def _spread(self, rows: Ints, closed: Bools, spans: Ints, intervals: State) -> Iterator[Samples]:
        """Each closed interval, then the empty ones after it. Those deep in a long gap are only counted."""
        held = intervals.pop("held")
        filled = np.maximum(self._longest_hold - held, 0) if self._method == "hold" else np.ones_like(spans)
        shown = np.minimum(spans, filled + self._max_gap + 1)
        origin = np.repeat(np.arange(len(spans)), shown)
        offset = np.arange(len(origin)) - np.repeat(shown.cumsum() - shown, shown)
        # The last one shown stands for the end of the gap.
        step = np.where(offset == shown[origin] - 1, (spans - shown)[origin] + 1, 1)
        flat = {key: column[origin] for key, column in intervals.items()}
        flat["time"] = self._grid.starts(flat.pop("bin") + offset + step - 1)
        flat["value"] = np.where(offset < filled[origin], flat["value"], np.nan)
        flat["broken"] &= offset == 0
        counts = np.bincount(np.nonzero(closed)[0], shown, len(rows)).astype(np.int64)
        counted = np.r_[0, step.cumsum()]
        before, after = counted[counts.cumsum() - counts], counted[counts.cumsum()]
        flat["index"] = counted[1:] + np.repeat(self._state["samples"][rows] - before, counts)
        self._state["samples"][rows] += after - before
        self._state["missing"][rows] += after - before - counts
        self._state["bin_skipped"][rows] += after - before - counts
        return Samples.from_columns(rows, flat).unflatten(counts)
