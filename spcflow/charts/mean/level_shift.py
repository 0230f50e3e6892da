"""Atienza, Tang and Ang's charts of the estimated level shift."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from spcflow.charts.common.options import SidesOption
from spcflow.charts.mean.glr import WINDOWS, GlrScorer
from spcflow.charts.mean.signature import LONGEST_WINDOW, signature
from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Chart, Scorer, Verdict
from spcflow.core.filter import Filter
from spcflow.core.points import Sides
from spcflow.core.process import Setting
from spcflow.core.search import Search
from spcflow.core.shift import Shift
from spcflow.stats.linear import sided_score

MEAN_WINDOWS = (16, 4, 64, 200)


class MeanEstimateScorer(Scorer):
    """Each estimate is linear in the residuals, so their mean is one filter."""

    def __init__(self, trace: Floats, sides: Sides) -> None:
        scales = 1 / np.sqrt(np.cumsum(trace**2))
        weights = np.correlate(scales, trace, "full")[len(trace) - 1 :] / len(trace)
        self.filter, self.sides = Filter(tuple(weights.tolist())), sides
        self.sharing_key = ("level_shift", self.filter, sides)

    def start(self, lanes: int) -> State:
        return {"memory": np.zeros((lanes, self.filter.order))}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        memory, mean = self.filter.run_lanes(state["memory"], x)
        return {"memory": memory}, sided_score(mean, self.sides)

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        memory, mean = self.filter.run(state["memory"], x)
        return {"memory": memory}, Verdict(sided_score(mean, self.sides), mean)


class LevelShift(Chart):
    """The largest or the mean of the standardised estimates of a step, one for each point of a window.

    The largest is `glr` for a step. Run lengths are for a window that starts full, as it does after a
    baseline. It is Atienza, Tang and Ang's, as compared by Jiang, Tsui and Woodall.
    """

    name: ClassVar[str] = "level_shift"

    statistic: Literal["largest", "mean"] = Field("largest", description="What is made of the estimates.")
    window: int | None = Field(None, ge=1, le=LONGEST_WINDOW, description="How many change times to try.")
    sides: SidesOption = "both"

    def bind(self, setting: Setting) -> Scorer:
        assert self.window is not None
        kind = GlrScorer if self.statistic == "largest" else MeanEstimateScorer
        scorer = kind(signature(Shift(), setting, self.window), self.sides)
        scorer.lead_in = self.window - 1
        return scorer

    def search(self, setting: Setting, shifts: Sequence[Shift]) -> Search[Chart] | None:
        if self.window is not None:
            return None
        return Search(
            [],
            [[window] for window in (WINDOWS if self.statistic == "largest" else MEAN_WINDOWS)],
            lambda point: self.model_copy(update={"window": int(point[0])}),
        )

    @classmethod
    def for_comparison(cls, sides: Sides) -> Self:
        """The mean, since `glr` stands for the largest."""
        return cls(statistic="mean", sides=sides)
