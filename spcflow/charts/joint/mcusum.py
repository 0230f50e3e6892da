"""Crosier's multivariate cumulative sum."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from spcflow.charts.common.options import InputOption
from spcflow.charts.joint import radial
from spcflow.charts.joint.whitened import WhitenedScorer
from spcflow.core.arrays import Floats, State
from spcflow.core.joint_chart import JointChart, JointScorer
from spcflow.core.joint_process import JointPoints, JointProcess
from spcflow.core.points import Input
from spcflow.core.run_length import RunLength


class Mcusum(JointChart):
    """Crosier's multivariate CUSUM. Good for small, lasting changes.

    Each row is added to a vector, which is then shortened by `k`. The score is that vector's length.
    """

    name: ClassVar[str] = "mcusum"

    k: float | None = Field(
        None, gt=0, description="The reference value. By default half the design's shift."
    )
    input: InputOption = "residuals"

    def learn_joint(
        self, process: JointProcess, held_out: JointPoints | None, arl: float, distance: float | None
    ) -> JointChart:
        return self.model_copy(update={"k": self.k or abs(distance or 1.0) / 2})

    def bind_joint(self, process: JointProcess) -> JointScorer:
        assert self.k is not None
        return _Scorer(process, self.input, self.k)


class _Scorer(WhitenedScorer):
    restarts = True

    def __init__(self, process: JointProcess, input: Input, k: float) -> None:
        super().__init__(process, input)
        self._k = k

    def start(self, lanes: int) -> State:
        return {"sum": np.zeros((lanes, self.process.tags))}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        total, score, x = state["sum"], np.empty(x.shape[:2]), np.nan_to_num(x)
        for row in range(x.shape[1]):
            total = total + x[:, row]
            length = np.maximum(np.sqrt((total * total).sum(axis=1)), self._k)
            total *= (1 - self._k / length)[:, None]
            score[:, row] = length - self._k
        return {"sum": total}, score

    def run_length(self, limit: float, distance: float) -> RunLength | None:
        if distance or not self.knows(distance):
            return None
        k = self._k
        return radial.in_control(
            self.dimension, lambda length: np.maximum(length - k, 0), [0.0, k, k + limit]
        )
