"""Run lengths of charts that are small Markov chains, driven by independent normal points."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.discrete import LogSquares, Region, Run, Runs, variance_ratio
from spcflow.core.engine import Engine, Problem
from spcflow.core.errors import DesignError
from spcflow.core.linear import input_covariance, memory_length
from spcflow.core.run_length import GeometricTail, RunLength
from spcflow.core.structure import Linear
from spcflow.engines.discrete.automaton import SIGNAL, transitions
from spcflow.engines.discrete.normal import is_white, masses, point_means, settles_after

LONGEST = 2**15


class Walk(ABC):
    """A chart at one limit. State 0 is its start."""

    states: int

    @abstractmethod
    def step(self, shares: Floats, mean: float, deviation: float) -> tuple[Floats, float]:
        """From the states' probabilities to those after one more point, and the chance that it signals."""


class RunsWalk(Walk):
    def __init__(self, runs: tuple[Run, ...], limit: float) -> None:
        self.cuts, table = _automaton(runs, limit)
        if table is None:
            raise DesignError("these run rules have too many states for a Markov chain")
        self.states = len(table)
        self.targets = np.where(table == SIGNAL, self.states, table).ravel()

    def step(self, shares: Floats, mean: float, deviation: float) -> tuple[Floats, float]:
        flows = np.outer(shares, masses((self.cuts - mean) / deviation)).ravel()
        after = np.bincount(self.targets, flows, self.states + 1).astype(float)
        return after[:-1], float(after[-1])


def _automaton(runs: tuple[Run, ...], limit: float) -> tuple[Floats, Ints | None]:
    """The borders of the zones that the runs tell apart, and the transitions for a point in each."""
    edges = np.unique([sign * run.threshold(limit) for run in runs for sign in (-1, 1)])
    inner = np.concatenate([edges[:1] - 1, (edges[1:] + edges[:-1]) / 2, edges[-1:] + 1])
    hits = np.array([run.reach(inner) > run.threshold(limit) for run in runs]).T
    return np.concatenate([[-np.inf], edges, [np.inf]]), transitions(runs, tuple(map(tuple, hits.tolist())))


class LogSquaresWalk(Walk):
    """The barrier at 0, and Gauss-Legendre nodes from there to the limit (Nystrom's method)."""

    def __init__(self, form: LogSquares, limit: float) -> None:
        top = limit * form.unit
        self.states = 25 + math.ceil(4 * top / form.weight)
        if self.states > 1000:
            raise DesignError("the limit is too wide for so small a lambda")
        nodes, weights = np.polynomial.legendre.leggauss(self.states - 1)
        levels = np.concatenate([[0.0], top * (nodes + 1) / 2, [top]])
        self.weights = weights * top / (4 * form.weight)
        # The size of the residual that leads from each state to each level.
        self.sizes = np.exp(
            np.minimum((levels - (1 - form.weight) * levels[:-1, None]) / (2 * form.weight), 50)
        )
        self.law = (math.nan, math.nan)

    def step(self, shares: Floats, mean: float, deviation: float) -> tuple[Floats, float]:
        from scipy.special import ndtr

        if self.law != (mean, deviation):
            up, down = (self.sizes - mean) / deviation, (-self.sizes - mean) / deviation
            densities = (np.exp(-(up**2) / 2) + np.exp(-(down**2) / 2)) / (deviation * math.sqrt(2 * math.pi))
            self.moves = densities * self.sizes
            self.moves[:, 1:-1] *= self.weights
            self.moves[:, 0] = ndtr(up[:, 0]) - ndtr(down[:, 0])
            self.moves[:, -1] = ndtr(-up[:, -1]) + ndtr(down[:, -1])
            self.law = (mean, deviation)
        after = shares @ self.moves
        return after[:-1], float(after[-1])


def _follow(walk: Walk, shares: Floats, means: Floats, deviation: float) -> tuple[GeometricTail, Floats]:
    """The run length from `shares` with the last of `means` holding on, and where the survivors end up."""
    head = [1.0]
    for time in range(LONGEST):
        after, hazard = walk.step(shares, float(means[min(time, len(means) - 1)]), deviation)
        head.append(head[-1] * max(1 - hazard, 0.0))
        if head[-1] < 1e-14 or not after.any():
            return GeometricTail(np.array(head), 1.0), shares
        after /= after.sum()
        # Rare states decide the hazard at wide limits, so each must settle in its own right.
        if time >= len(means) and (np.abs(after - shares) <= 1e-11 * after + 1e-250).all():
            return GeometricTail(np.array(head), hazard), after
        shares = after
    raise DesignError("the chain did not settle")


def _form(problem: Problem) -> Runs | LogSquares | None:
    form = problem.scorer.structure
    if isinstance(form, Linear) and form.filter.order == 0 and problem.setting.sampling.subgroup:
        gain = form.filter.gain * math.sqrt(input_covariance(problem.setting, form.input)[0])
        regions: dict[str, Region] = {"both": "outside", "upper": "above", "lower": "below"}
        return Runs((Run(1, 1, regions[form.sides], 1 / gain, True),), form.input) if gain > 0 else None
    return form if isinstance(form, Runs | LogSquares) else None


class Chain(Engine):
    """A Markov chain, for m-of-n run rules, subgroup means and the EWMA of log squared residuals.

    It needs independent normal points. The steady start is the chain's quasi-stationary distribution.
    """

    name: ClassVar[str] = "chain"
    exactness: ClassVar[int] = 90

    def accepts(self, problem: Problem) -> bool:
        form = _form(problem)
        if isinstance(form, Runs) and _automaton(form.runs, 3.0)[1] is None:
            return False
        return form is not None and is_white(problem, problem.scorer.input)

    def run_length(self, problem: Problem, limit: float) -> RunLength:
        form = _form(problem)
        assert form is not None
        walk = RunsWalk(form.runs, limit) if isinstance(form, Runs) else LogSquaresWalk(form, limit)
        shares = np.eye(1, walk.states)[0]
        if problem.start == "steady":
            shares = _follow(walk, shares, np.zeros(1), 1.0)[1]
        moving = settles_after(problem.shift)
        if problem.shift is not None:
            moving += memory_length(problem.setting.process.whitening, 1e-12)
        means = point_means(problem, problem.scorer.input, int(min(moving, LONGEST)))
        return _follow(walk, shares, means, math.sqrt(variance_ratio(problem.shift) or 1.0))[0]
