"""Charts whose state is their statistic: EWMAs, and Shewhart charts of AR(1) observations."""

from __future__ import annotations

import math

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.engines.exact.chain import Chain, GridTooLargeError, Transition, fold
from spcflow.engines.exact.drive import Drive
from spcflow.engines.exact.quadrature import MOST_NODES, node_count, outside, rule, spread
from spcflow.engines.exact.reach import reach
from spcflow.engines.exact.recursion import Recursion


class Line(Chain):
    """Nystrom's method for `y' = a y + gain e`, on Gauss-Legendre nodes between the limits (Crowder, 1987).

    An upper chart's nodes go down as far as `y` ever does. With start-up limits, the nodes at point t
    shrink with the limits, by `sqrt(1 - a^(2t))`.
    """

    def __init__(self, chart: Recursion, limit: float, drive: Drive, level: int, tolerance: float) -> None:
        self._chart, self._limit = chart, limit
        self._folded = chart.two_sided and drive.centred
        self._low = -limit if chart.two_sided else reach(chart, chart.filter, limit, drive, 7.5)[0]
        count = node_count((limit - self._low) / (chart.gain * min(drive.scale, 1.0)), level, tolerance)
        if count > MOST_NODES:
            raise GridTooLargeError
        self._nodes, self._weights = rule(self._low, limit, count)
        self.size = count // 2 if self._folded else count
        if chart.startup and chart.a1:
            self.opening = math.ceil(math.log(tolerance) / math.log(chart.a1**2)) + 1

    def _narrowing(self, t: int | None) -> float:
        return 1.0 if t is None or t + 1 >= self.opening else math.sqrt(1 - self._chart.a1 ** (2 * t + 2))

    def _nodes_at(self, t: int | None) -> Floats:
        narrowing = self._narrowing(t)
        if narrowing == 1 or self._chart.two_sided:
            return self._nodes * narrowing
        return self._low + (self._nodes - self._low) * (
            (self._limit * narrowing - self._low) / (self._limit - self._low)
        )

    def transition(self, mean: float, scale: float, opening: int | None = None) -> Transition:
        chart, limit = self._chart, self._limit * self._narrowing(opening)
        states = np.zeros(1) if opening == 0 else self._nodes_at(opening and opening - 1)[: self.size]
        centres, deviation = chart.a1 * states + chart.gain * mean, chart.gain * scale
        low = (-limit - centres) / deviation if chart.two_sided else None
        exits = outside(low, (limit - centres) / deviation)
        masses = spread(centres, deviation, self._nodes_at(opening), self._weights, 1 - exits)
        return Transition(fold(masses) if self._folded else masses, exits)
