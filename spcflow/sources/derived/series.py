"""The past of one series, for expressions with `diff`, `lag`, `rate` or `slope`.

Sources may deliver rows again after a restart, and clocks go back. So rows that are behind the latest time
make a track of their own, and leave the main one as it was. If that track was a clock that went back, and no
replay, it takes the main one's place when it catches up.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.sources.derived.expression import Expression
from spcflow.sources.derived.operations import Rows, evaluate

PROOF = 5
"""Late rows in order that may be the true clock, as they may to a monitor."""


@dataclass
class _Track:
    """Its fields are stored in this order."""

    memory: list[list[float]]
    count: int = 0
    latest: float = -math.inf
    last_inputs: list[float] = field(default_factory=list)

    def ends_as(self, other: "_Track") -> bool:
        return self.latest == other.latest and np.array_equal(self.last_inputs, other.last_inputs, True)


class Series:
    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        self._main = self._new_track()
        self._late: _Track | None = None
        self.has_fallen = False
        """Whether a total has, since this was built."""

    def _new_track(self) -> _Track:
        return _Track([[] for _ in range(self._expression.slots)])

    def stored(self) -> list[Any]:
        tracks = filter(None, (self._main, self._late))
        return [[list(map(list, t.memory)), t.count, t.latest, t.last_inputs] for t in tracks]

    def restore(self, stored: list[Any]) -> Self:
        tracks = [_Track(list(map(list, memory)), *rest) for memory, *rest in stored]
        self._main, self._late = tracks[0], next(iter(tracks[1:]), None)
        return self

    def take(self, inputs: Floats, times: Floats | None, span: float) -> Floats:
        """The values of rows that are all new, whatever their times. `span` is what a rate is per."""
        return self._extend(self._main, inputs, times, span)

    def take_by_time(self, inputs: Floats, times: Floats, span: float, keeps_same_time: bool) -> Floats:
        """The values of rows among which some may be late, or repeats. A repeat's is missing."""
        values, track = np.full(len(times), math.nan), self._late or self._main
        # A row with no time counts as at the time before.
        clock = np.concatenate([[track.latest], times])
        clock = clock[np.maximum.accumulate(np.where(np.isnan(clock), 0, np.arange(len(clock))))]
        is_new = np.ones(len(times), bool) if keeps_same_time else ~_repeats(inputs, times, clock, track)
        falls = np.flatnonzero(clock[1:] < clock[:-1]).tolist()
        for start, end in pairwise(sorted({0, *falls, len(times)})):
            rows = start + np.flatnonzero(is_new[start:end])
            if clock[start + 1] < clock[start]:
                self._fall_behind()
            behind = int(np.searchsorted(clock[rows + 1], self._main.latest, "right")) if self._late else 0
            if self._late and behind:
                late = rows[:behind]
                values[late] = self._extend(self._late, inputs[:, late], times[late], span)
            if len(rows := rows[behind:]):
                self._leave_late_track()
                values[rows] = self._extend(self._main, inputs[:, rows], times[rows], span)
        return values

    def _fall_behind(self) -> None:
        self._leave_late_track()
        self._late = self._new_track()

    def _leave_late_track(self) -> None:
        if self._late and self._late.count >= PROOF and not self._late.ends_as(self._main):
            self._main = self._late
        self._late = None

    def _extend(self, track: _Track, inputs: Floats, times: Floats | None, span: float) -> Floats:
        count = inputs.shape[1]
        if times is None:
            times = np.arange(track.count, track.count + count, dtype=float)
        elif len(dated := times[~np.isnan(times)]):
            track.latest = float(dated[-1])
        values = evaluate(self._expression.root, rows := Rows(inputs, times, span, track.memory))
        track.count, track.last_inputs = track.count + count, inputs[:, -1].tolist()
        self.has_fallen |= rows.has_fallen
        return values


def _repeats(inputs: Floats, times: Floats, clock: Floats, track: _Track) -> Bools:
    """The rows with the time and the inputs of the one before."""
    before = np.column_stack([track.last_inputs or np.full(len(inputs), math.inf), inputs[:, :-1]])
    alike = (inputs == before) | (np.isnan(inputs) & np.isnan(before))
    return np.asarray((times == clock[:-1]) & alike.all(axis=0))
