"""One- and two-sided CUSUMs of independent points."""

from __future__ import annotations

import math

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.structure import Cusum
from spcflow.engines.exact.axis import Axis, outside
from spcflow.engines.exact.chain import Chain, Transition, check_size
from spcflow.engines.exact.drive import Drive


class Sums(Chain):
    """`S' = max(0, S + e - k)`, as an atom at 0 and an axis up to the limit h (Page, 1954).

    A two-sided chart needs only each sum's own distribution. While the sums add up to `h + 2k` or less,
    one is 0 when the other signals, so all that follows from the state (a, b) also follows from the
    signed mass (a, 0) + (0, b) - (0, 0). That is exact under any path of the mean.

    Only a head start can put the total higher. It then falls by 2k a point, and as neither sum can reach
    0 without the other's signal, the upper sum alone is the state. Those points are the opening.
    """

    def __init__(
        self, chart: Cusum, limit: float, drive: Drive, kind: type[Axis], level: int, tolerance: float
    ) -> None:
        self._k, self._limit, self._head_start = chart.k, limit, chart.head_start
        self._two_sided = chart.sides == "both"
        self._folded = self._two_sided and drive.centred
        count = kind.count_for(limit / min(drive.scale, 1.0), level, tolerance)
        self.size = check_size(1 + count * (2 if self._two_sided and not self._folded else 1))
        self._axis = kind(0.0, limit, count)
        self._upper, self._lower = np.zeros((2, self.size))
        self._upper[1 : 1 + count] = self._axis.points
        self._lower[1 + count :] = self._axis.points[: self.size - 1 - count]
        if self._two_sided and 2 * chart.head_start > limit + 2 * chart.k:
            self.opening = math.ceil((chart.head_start - limit / 2) / max(chart.k, 1e-12))

    def transition(self, mean: float, scale: float, opening: int | None = None) -> Transition:
        if opening is None:
            return self._onto_grid(self._upper, self._lower, mean, scale)
        total = 2 * (self._head_start - self._k * opening)
        upper = self._band(total).points if opening else np.array([self._head_start])
        if opening + 1 == self.opening:
            return self._onto_grid(upper, total - upper, mean, scale)
        centres, total = upper + (mean - self._k), total - 2 * self._k
        low = min(total - self._limit, self._limit)
        exits = outside((low - centres) / scale, (self._limit - centres) / scale)
        return Transition(self._band(total).spread(centres, scale, 1 - exits), exits)

    def _band(self, total: float) -> Axis:
        """The axis for the upper sum, where neither it nor `total` less it is over the limit."""
        return type(self._axis)(min(total - self._limit, self._limit - 1e-12), self._limit, self._axis.count)

    def _onto_grid(self, upper: Floats, lower: Floats, mean: float, scale: float) -> Transition:
        rows = len(upper)
        centres = (
            np.concatenate([upper + mean, lower - mean]) if self._two_sided else upper + mean
        ) - self._k
        exits = outside(None, (self._limit - centres) / scale)
        masses = self._axis.spread(centres, scale, outside(None, centres / -scale) - exits)
        if self._two_sided:
            exits = exits[:rows] + exits[rows:]
            masses = (
                masses[:rows] + masses[rows:] if self._folded else np.hstack([masses[:rows], masses[rows:]])
            )
        matrix = np.empty((rows, self.size))
        matrix[:, 0], matrix[:, 1:] = 1 - exits - masses.sum(axis=1), masses
        return Transition(matrix, exits)
