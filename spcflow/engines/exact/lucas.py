"""The engine for a CUSUM with a Shewhart limit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.engine import Engine, Problem, Target
from spcflow.core.errors import DesignError
from spcflow.core.run_length import GeometricTail, RunLength
from spcflow.core.structure import Cusum, CusumWithJumps
from spcflow.engines.exact.input_mean import InputMean, is_gaussian
from spcflow.engines.exact.limit import guess_limit, no_limit, secant
from spcflow.engines.exact.query import too_large, too_slow

CELL = 0.08
"""The width of a cell of the sum, in standard deviations of a residual."""
FEWEST_CELLS, MOST_CELLS = 40, 1200
MOST_STEPS = 20_000
ERROR = 2e-3
"""Of an ARL, against chains with four times the cells."""
_SIGNS = {"both": (1.0, -1.0), "upper": (1.0,), "lower": (-1.0,)}

Tails = Callable[[Floats, float], tuple[Floats, Floats]]
"""From standardised edges and a cell's width to the chances of a residual below each, and above each."""


class Lucas(Engine):
    """A Markov chain for each sum of a `cusum_shewhart` chart (Lucas, 1982). ARLs are good to about 0.2%.

    When one sum passes the limit the other is at 0, so each chain loses the other's signals from state 0.
    """

    name: ClassVar[str] = "lucas"
    exactness: ClassVar[int] = 40

    def accepts(self, problem: Problem) -> bool:
        settles = problem.shift is None or problem.shift.period is None
        return isinstance(problem.scorer.structure, CusumWithJumps) and is_gaussian(problem) and settles

    def run_length(self, problem: Problem, limit: float) -> RunLength:
        chart = self.chart(problem)
        chains = _Chains(chart, limit, [self.tails(problem, sign) for sign in _SIGNS[chart.sides]])
        if problem.start == "steady":
            chains.follow(InputMean(Problem(problem.scorer, problem.setting)))
        found = chains.follow(InputMean(problem, tolerance=1e-3 / max(limit, 1.0)))
        found.error = ERROR * found.arl if math.isfinite(found.arl) else 0.0
        return found

    def find_limit(self, problem: Problem, target: Target, near: float | None = None) -> float:
        chart = self.chart(problem)
        guess = near or guess_limit(Cusum(chart.k, sides=chart.sides), 1.6 * target.arl)
        found = secant(
            lambda limit: target.excess(self.run_length(problem, limit)), guess, 2 * max(chart.k, 0.02), 1e-5
        )
        if found is None:
            raise no_limit()
        return found[0]

    def chart(self, problem: Problem) -> Cusum | CusumWithJumps:
        if not isinstance(chart := problem.scorer.structure, CusumWithJumps):
            raise DesignError("this engine takes only 'cusum_shewhart'", cure="Name another engine, or none.")
        return chart

    def tails(self, problem: Problem, sign: float) -> Tails:
        """Of the residuals times `sign`."""
        from scipy.special import ndtr

        return lambda z, width: (ndtr(z), ndtr(-z))


class _Moves(NamedTuple):
    """What one residual does to a sum: the chance of each move, and from each cell, of either end."""

    by_cells: Floats
    to_zero: Floats
    to_signal: Floats
    jump: float


class _Chains:
    """The distribution of each sum, among the runs that have not signalled. State 0 is a sum of 0."""

    def __init__(self, chart: Cusum | CusumWithJumps, limit: float, tails: list[Tails]) -> None:
        cells = max(math.ceil(limit / CELL), FEWEST_CELLS)
        if cells > 3 * MOST_CELLS:
            raise too_large()
        cells = min(cells, MOST_CELLS)
        self._signs, self._tails, self._width = _SIGNS[chart.sides], tails, limit / (cells - 0.5)
        self._jump = 2 * math.sqrt(chart.k * limit) if isinstance(chart, CusumWithJumps) else math.inf
        self._stays_at_zero = self._jump <= chart.k
        self._edges = (np.arange(-cells, cells) + 0.5) * self._width + chart.k
        """The residuals that take a sum to the top of the cell that lies so many cells on."""
        self._shares = np.eye(1, cells).repeat(len(self._signs), axis=0)

    def follow(self, input_mean: InputMean) -> GeometricTail:
        """Step on until the chance that a sum signals no longer changes."""
        survival, before, mean, calm = [1.0], -1.0, math.nan, 0.0
        for t in range(MOST_STEPS):
            if mean != (mean := input_mean.mean(t)):
                moves = [
                    self._moves(sign * mean, input_mean.scale, tails)
                    for sign, tails in zip(self._signs, self._tails, strict=True)
                ]
            by_sum = self._step(moves)
            hazard = min(by_sum + sum(move.jump for move in moves), 1.0)
            steady = t > input_mean.settled and abs(by_sum - before) <= 1e-5 * by_sum
            # The first few residuals cannot take a sum to the limit, so no signal is no sign of calm.
            calm = calm + (1.0 if by_sum or self._stays_at_zero else 0.003) if steady else 0
            if calm > 2 or survival[-1] * (1 - hazard) < 1e-9:
                return GeometricTail(np.array(survival), hazard)
            survival.append(survival[-1] * (1 - hazard))
            before = by_sum
        raise too_slow()

    def _moves(self, mean: float, scale: float, tails: Tails) -> _Moves:
        cells, floor = self._shares.shape[1], -self._jump if len(self._signs) == 2 else -math.inf
        z = (np.r_[floor, self._edges.clip(floor, self._jump), self._jump] - mean) / scale
        below, above = tails(z, self._width / scale)
        by_cells = np.where(z[1:] > 0, -np.diff(above), np.diff(below))[1:-1]
        to_signal = above[-2:cells:-1] - above[-1]
        return _Moves(by_cells, below[cells + 1 : 1 : -1] - below[0], to_signal, float(above[-1]))

    def _step(self, moves: list[_Moves]) -> float:
        """Take one residual, and return the chance that it takes a sum past the limit with no jump."""
        after, signals = np.empty(self._shares.shape), np.empty(len(moves))
        for side, (shares, move) in enumerate(zip(self._shares, moves, strict=True)):
            after[side] = np.convolve(move.by_cells, shares, "valid")
            after[side, 0], signals[side] = shares @ move.to_zero, shares @ move.to_signal
        after[:, 0] -= signals.sum() - signals
        self._shares = after / np.maximum(after.sum(axis=1, keepdims=True), 1e-300)
        return max(float(signals.sum()), 0.0)
