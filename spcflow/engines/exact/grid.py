"""What the engines on a grid share: they refine it until two grids agree."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import numpy as np

from spcflow.core.engine import Engine, Problem, Target
from spcflow.core.errors import DesignError
from spcflow.core.run_length import RunLength
from spcflow.core.structure import Cusum
from spcflow.engines.exact.drive import Drive, is_gaussian
from spcflow.engines.exact.limit import equivalent_arl, guess_cusum_limit, secant
from spcflow.engines.exact.recursion import Recursion, recursion_of

if TYPE_CHECKING:
    from spcflow.engines.exact.chain import Chain

WORST_ERROR = 5e-3
"""The relative error above which the largest grid's answer is refused rather than reported."""
_LEVELS = 12
_NEVER = 1e100
"""An ARL beyond what the grids resolve, which is reported as infinite."""
_limits: dict[Hashable, float] = {}
"""Limits already found. Thousands of tags can have the same chart of residuals."""


def chart_of(problem: Problem) -> Recursion | Cusum | None:
    """The problem's chart in the terms of the exact engines, if it has such terms."""
    chart, setting = problem.scorer.structure, problem.setting
    if not isinstance(chart, Cusum):
        return recursion_of(problem)
    plain = setting.process.independent and (setting.sampling.subgroup or 1) == 1
    return chart if is_gaussian(problem) and chart.k >= 0 and (chart.input == "residuals" or plain) else None


class GridEngine(Engine):
    """An engine that puts the chart's state on ever finer grids."""

    tolerance: float

    @abstractmethod
    def chain(self, chart: Recursion | Cusum, limit: float, drive: Drive, level: int) -> Chain:
        """The chart on the grid of a level, from 0 up. Raises `GridTooLargeError` beyond the last."""

    def first_level(self, chart: Recursion | Cusum, limit: float, drive: Drive) -> int:
        """Below 0 where level 1 is too large, so that there are still two grids to compare."""
        return 0

    def rough(self, precision: float = 0.03) -> Self:
        # Unlike a simulation's, a grid's error is not shared by nearby charts, so a search needs less of it.
        return self.model_copy(update={"tolerance": max(self.tolerance, min(precision, 2e-3))})

    def prepare(self, problem: Problem) -> tuple[Recursion | Cusum, Drive]:
        chart = chart_of(problem)
        if chart is None:
            raise self.unsuited()
        sign = chart.sign if isinstance(chart, Recursion) else -1.0 if chart.sides == "lower" else 1.0
        return chart, Drive(problem, sign, self.tolerance / 20)

    def solve(
        self, chart: Recursion | Cusum, limit: float, drive: Drive, steady: bool, level: int
    ) -> RunLength:
        """The run length on one level's grid. One that is too coarse can give nonsense."""
        from spcflow.engines.exact.walk import walk

        return walk(self.chain(chart, limit, drive, level), drive, steady, self.tolerance / 4)

    def refine(
        self, chart: Recursion | Cusum, limit: float, drive: Drive, steady: bool
    ) -> tuple[RunLength, int]:
        """The first run length that agrees with the one before, and its level."""
        from spcflow.engines.exact.chain import GridTooLargeError

        error, reached = math.inf, self.first_level(chart, limit, drive)
        with np.errstate(all="ignore"):
            found = self.solve(chart, limit, drive, steady, reached)
            while not error <= self.tolerance and reached < _LEVELS:
                try:
                    finer = self.solve(chart, limit, drive, steady, reached + 1)
                except GridTooLargeError:
                    break
                error = _disagreement(found.arl, finer.arl)
                found, reached = finer, reached + 1
        if not error <= max(self.tolerance, WORST_ERROR):
            raise self._unconverged()
        cut_short = drive.settled > 0 or drive.period > 1
        found.error = found.arl * max(error, self.tolerance / 4 if cut_short else 1e-13)
        if found.arl > _NEVER:
            found.arl, found.error = math.inf, 0.0
        return found, reached

    def run_length(self, problem: Problem, limit: float) -> RunLength:
        chart, drive = self.prepare(problem)
        return self.refine(chart, limit, drive, problem.start == "steady")[0]

    def find_limit(self, problem: Problem, target: Target, near: float | None = None) -> float:
        chart, drive = self.prepare(problem)
        steady = problem.start == "steady"
        if problem.shift is not None or near is not None:
            return self._search(chart, drive, steady, target, near)
        key = (self.name, self.tolerance, chart, steady, target)
        if (limit := _limits.get(key)) is None:
            if len(_limits) > 4096:
                _limits.clear()
            limit = _limits[key] = self._search(chart, drive, steady, target, None)
        return limit

    def _search(
        self, chart: Recursion | Cusum, drive: Drive, steady: bool, target: Target, near: float | None
    ) -> float:
        """Find the limit on each grid in turn, until the next grid leaves it where it is."""
        from spcflow.engines.exact.chain import GridTooLargeError

        def excess(limit: float) -> float:
            found = self.solve(chart, limit, drive, steady, level)
            return target.excess(found) if found.arl > 0.999 else math.nan

        arl = equivalent_arl(target)
        limit = _guess(chart, arl)
        slope = 0.1 / (_guess(chart, arl * math.exp(0.1)) - limit)
        limit, error, checking = near or limit, math.inf, False
        with np.errstate(all="ignore"):
            for level in range(self.first_level(chart, limit, drive), _LEVELS + 1):  # noqa: B007
                try:
                    root = secant(excess, limit, slope, self.tolerance)
                except GridTooLargeError:
                    break
                error = abs(root[0] - limit) * slope if root and checking else math.inf
                (limit, slope), checking = root or (limit, slope), root is not None
                if error <= self.tolerance:
                    break
        if error > max(self.tolerance, WORST_ERROR):
            raise self._unconverged()
        return limit

    def unsuited(self) -> DesignError:
        return DesignError(f"the {self.name} engine cannot take this chart", cure="Name another, or none.")

    def _unconverged(self) -> DesignError:
        return DesignError(
            f"the {self.name} engine's run length does not converge on its largest grid",
            cure="Give the chart a shorter memory or a lower limit, or use 'engine: simulation'.",
        )


def _disagreement(coarse: float, fine: float) -> float:
    if not (coarse > 0.999 and fine > 0.999):
        return math.inf
    return 0.0 if min(coarse, fine) > _NEVER else 1 - min(coarse, fine) / max(coarse, fine)


def _guess(chart: Recursion | Cusum, arl: float) -> float:
    if isinstance(chart, Recursion):
        return chart.guess_limit(arl)
    return guess_cusum_limit(chart.k, arl * (2 if chart.sides == "both" else 1))
