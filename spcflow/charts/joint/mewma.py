"""The multivariate exponentially weighted moving average."""

import math
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from spcflow.charts.common.options import InputOption
from spcflow.charts.joint import radial
from spcflow.charts.joint.whitened import WhitenedScorer
from spcflow.core.arrays import Floats, State
from spcflow.core.engine import Target, solve_limit
from spcflow.core.joint_chart import JointChart, JointScorer
from spcflow.core.joint_process import JointPoints, JointProcess
from spcflow.core.points import Input
from spcflow.core.run_length import RunLength
from spcflow.stats.joint.channels import smoothed

_WEIGHTS = (0.7, 0.5, 0.4, 0.3, 0.25, 0.2, 0.16, 0.13, 0.1, 0.08, 0.06, 0.045, 0.03)


class Mewma(JointChart):
    """Lowry's multivariate EWMA. Good for small, lasting changes.

    `z[t] = (1 - lambda) z[t-1] + lambda x[t]`, scored by its T-squared under its asymptotic covariance.
    """

    name: ClassVar[str] = "mewma"

    lambda_: float | None = Field(
        None,
        alias="lambda",
        ge=0.01,
        le=1,
        description="The newest row's weight. By default the best for the design's shift, or with none 0.1.",
    )
    input: InputOption = "residuals"

    def learn_joint(
        self, process: JointProcess, held_out: JointPoints | None, arl: float, distance: float | None
    ) -> JointChart:
        weight = self.lambda_ or (_best_weight(process.rank, arl, abs(distance)) if distance else 0.1)
        return self.model_copy(update={"lambda_": weight})

    def bind_joint(self, process: JointProcess) -> JointScorer:
        assert self.lambda_ is not None
        return _Scorer(process, self.input, self.lambda_)


def _run_length(dimension: int, weight: float, limit: float, distance: float) -> RunLength:
    radius = math.sqrt(limit / (weight * (2 - weight)))
    if distance:
        return radial.shifted(dimension, 1 - weight, radius, abs(distance))
    return radial.in_control(dimension, lambda length: (1 - weight) * length, [0.0, radius])


def _excess(dimension: int, weight: float, target: Target, limit: float) -> float:
    return target.excess(_run_length(dimension, weight, limit, 0.0))


def _best_weight(dimension: int, arl: float, distance: float) -> float:
    """On independent rows. The delay falls and then rises with the weight."""
    best, least = 1.0, math.inf
    for weight in _WEIGHTS:
        limit = solve_limit(partial(_excess, dimension, weight, Target(arl)), dimension)
        if (delay := _run_length(dimension, weight, limit, distance).arl) > least:
            break
        best, least = weight, delay
    return best


class _Scorer(WhitenedScorer):
    def __init__(self, process: JointProcess, input: Input, weight: float) -> None:
        super().__init__(process, input)
        self._weight = weight

    def start(self, lanes: int) -> State:
        return {"average": np.zeros((lanes, self.process.tags))}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        average = smoothed(x, state["average"], self._weight)
        return {"average": average[:, -1].copy()}, (average**2).sum(axis=-1) * (
            2 - self._weight
        ) / self._weight

    def run_length(self, limit: float, distance: float) -> RunLength | None:
        return _run_length(self.dimension, self._weight, limit, distance) if self.knows(distance) else None
