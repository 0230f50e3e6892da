"""A moving-average chart for spcflow."""

import numpy as np
from pydantic import Field

from spcflow import Chart, Floats, State, StepChart, hookimpl


class MovingAverage(StepChart):
    """The mean of the last few points, in standard deviations of a mean of independent ones."""

    name = "moving_average"

    window: int = Field(8, ge=1, le=1000, description="Points in the average.")

    def initial(self) -> State:
        return {"recent": np.zeros(self.window)}

    def step(self, state: State, x: Floats) -> Floats:
        state["recent"] = np.column_stack([state["recent"][:, 1:], x])
        return np.asarray(state["recent"].sum(axis=1) / np.sqrt(self.window))


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [MovingAverage]
