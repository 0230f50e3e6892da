"""Willemain and Runger's run sums."""

from typing import ClassVar

import numpy as np

from spcflow.charts.common.options import SidesOption
from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Chart, Scorer, Verdict
from spcflow.core.points import Sides
from spcflow.core.process import Setting
from spcflow.stats.linear import input_covariance, sided_score

FURTHEST = 1e6
"""A wilder deviation counts as this, or it would round away the later runs of its batch."""


class RunSumScorer(Scorer):
    input = "observations"
    restarts = True

    def __init__(self, sides: Sides) -> None:
        self.sides = sides
        self.sharing_key = ("run_sum", sides)

    def start(self, lanes: int) -> State:
        return {"sum": np.zeros(lanes)}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        state, verdict = self.explain(state, x)
        return state, verdict.score

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        terms = np.hstack([state["sum"][:, None], x.clip(-FURTHEST, FURTHEST)])
        signs, places = np.sign(terms), np.arange(terms.shape[1])
        begins = np.ones(terms.shape, dtype=bool)
        begins[:, 1:] = signs[:, 1:] != signs[:, :-1]
        first = np.maximum.accumulate(np.where(begins, places, 0), axis=1)
        totals = terms.cumsum(axis=1)
        sums = totals - np.take_along_axis(totals - terms, first, axis=1)
        return {"sum": sums[:, -1].copy()}, Verdict(sided_score(sums[:, 1:], self.sides), sums[:, 1:])


class RunSum(Chart):
    """The sum of the observations' deviations from the mean since they last changed sign.

    The limit is in standard deviations of the process. The sum starts again after a signal. It suits small
    steps in a strongly autocorrelated process. It is Willemain and Runger's, as compared by Jiang, Tsui and
    Woodall.
    """

    name: ClassVar[str] = "run_sum"

    sides: SidesOption = "both"

    def bind(self, setting: Setting) -> Scorer:
        input_covariance(setting, "observations")  # Refuses an integrated model.
        return RunSumScorer(self.sides)
