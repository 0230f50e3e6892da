"""A multivariate chart for spcflow."""

import numpy as np

from spcflow import Chart, Floats, JointChart, JointProcess, JointScorer, State, hookimpl


class MaxResidual(JointChart):
    """The largest whitened residual of any tag. Good for a sudden fault of one sensor among many."""

    name = "max_residual"

    def bind_joint(self, process: JointProcess) -> JointScorer:
        return Largest()


class Largest(JointScorer):
    def start(self, lanes: int) -> State:
        return {}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        # x is [lanes, time, tags], with NaN where a tag has no new reading.
        return state, np.abs(np.nan_to_num(x)).max(axis=2)


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [MaxResidual]
