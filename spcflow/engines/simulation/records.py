"""Running maxima of simulated scores, which give the run lengths at every limit at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.engines.simulation.lanes import Lanes


@dataclass(frozen=True)
class Records:
    """Every time that a run's score beat its own record. The run signals at `time` for each limit
    from `beaten` up to, but not including, `value`. A run that was cut off ends with an infinite value.
    """

    runs: int
    work: int
    """Samples drawn."""
    beaten: Floats
    value: Floats
    time: Ints
    waited: Ints
    """Points since the run's previous record."""

    @classmethod
    def join(cls, parts: Sequence[Records]) -> Records:
        return cls(
            sum(part.runs for part in parts),
            sum(part.work for part in parts),
            np.concatenate([part.beaten for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.waited for part in parts]),
        )

    def lengths(self, limit: float) -> Ints:
        """Each run's length. That of a run which was cut off is one more than the horizon."""
        return self.time[(self.beaten <= limit) & (limit < self.value)]

    def least_limit(self, arl: float, beyond: float = 0.0) -> float:
        """The lowest limit at which the mean run length is `arl` or more; infinite if there is none.

        A run that was cut off is taken to go on for `beyond` points more.
        """
        order, waited = self._order, self.waited + beyond * (self.value == np.inf)
        place = np.searchsorted(np.cumsum(waited[order]), arl * self.runs)
        return clear_of_ties(float(self.beaten[order[place]]), self.value) if place < len(order) else math.inf

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.beaten)


def clear_of_ties(limit: float, scores: Floats) -> float:
    """Halfway to the next higher score, so that rounding cannot tip a score that takes few values."""
    if not math.isfinite(limit):
        return limit
    higher = scores[(scores > limit + 1e-9 * abs(limit)) & np.isfinite(scores)]
    return (limit + float(higher.min())) / 2 if higher.size else limit


class RecordTracker:
    """Runs lanes until each has scored over a ceiling, and keeps their running maxima above a floor."""

    def __init__(self, lanes: Lanes, floor: float) -> None:
        self._lanes, self._runs = lanes, len(lanes)
        self._best, self._since = np.full(len(lanes), float(floor)), np.zeros(len(lanes), dtype=np.int64)
        self._parts: list[Records] = []
        self.done = 0

    def run(self, ceiling: float, until: int) -> bool:
        """Go on to the point `until` at most. Returns whether any lane is still running."""
        while self._drop(ceiling) and self.done < until:
            # Short steps at first, since a large shift ends most runs at once.
            length = min(max(self.done, 4), max(self.done // 8, 64), self._lanes.stride, until - self.done)
            scores, peaks = self._lanes.advance(length)
            if (rows := np.flatnonzero(peaks > self._best)).size:
                self._note(rows, scores[rows])
            self.done += length
        return bool(self._best.size)

    @property
    def running(self) -> float:
        """The share of the runs."""
        return self._best.size / self._runs

    def _drop(self, ceiling: float) -> bool:
        rows = np.flatnonzero(self._best <= ceiling)
        if rows.size < self._best.size:
            self._lanes.keep(rows)
            self._best, self._since = self._best[rows], self._since[rows]
        return bool(rows.size)

    def _note(self, rows: Ints, scores: Floats) -> None:
        maxima = np.maximum.accumulate(np.column_stack([self._best[rows], scores]), axis=1)
        row, column = np.nonzero(scores > maxima[:, :-1])
        time = self.done + column + 1
        first = np.flatnonzero(np.diff(row, prepend=-1))
        previous = np.empty_like(time)
        previous[1:], previous[first] = time[:-1], self._since[rows]
        self._parts.append(Records(0, 0, maxima[row, column], scores[row, column], time, time - previous))
        self._best[rows], self._since[rows] = maxima[:, -1], time[np.append(first[1:], 0) - 1]

    def records(self) -> Records:
        """The records so far, with the lanes that still run cut off here."""
        end, never = np.full(self._best.size, self.done + 1), np.full(self._best.size, np.inf)
        running = Records(self._runs, self._lanes.work, self._best, never, end, end - self._since)
        return Records.join([*self._parts, running])
