"""A moving-average chart for spcflow."""

import numpy as np
from pydantic import Field

from spcflow import StepChart, hookimpl


class MovingAverage(StepChart):
    """The mean of the last few points, in standard deviations of a mean of independent ones."""

    name = "moving_average"

    window: int = Field(8, ge=1, le=1000, description="Points in the average.")

    def initial(self):
        return {"recent": np.zeros(self.window)}

    def step(self, state, x):
        state["recent"] = np.column_stack([state["recent"][:, 1:], x])
        return state["recent"].sum(axis=1) / np.sqrt(self.window)


@hookimpl
def spcflow_charts():
    return [MovingAverage]
