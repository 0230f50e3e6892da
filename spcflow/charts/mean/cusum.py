"""Page's cumulative sum."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spcflow.charts.mean.options import InputOption, SidesOption
from spcflow.charts.mean.sums import accumulate
from spcflow.core import structure
from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Chart, Limits, Scorer, Verdict
from spcflow.core.linear import data_scale, input_covariance, sided_limits
from spcflow.core.process import Setting
from spcflow.core.search import Search
from spcflow.core.shift import Shift

SIGNS = {"both": (1.0, -1.0), "upper": (1.0,), "lower": (-1.0,)}


class CusumScorer(Scorer):
    def __init__(self, form: structure.Cusum, setting: Setting, restarts: bool) -> None:
        self.form, self.input, self.restarts = form, form.input, restarts
        self.signs = SIGNS[form.sides]
        self.deviation = math.sqrt(input_covariance(setting, form.input)[0])
        self.unit = self.deviation * data_scale(setting, form.input)[1]
        self.structure = form if self.deviation == 1 else None
        self.sharing_key = (form, self.deviation, restarts)

    def start(self, lanes: int) -> State:
        return {"sums": np.full((lanes, len(self.signs)), self.form.head_start)}

    def prime(self, x: Floats) -> State:
        return self.start(len(x))

    def _sums(self, state: State, x: Floats, limits: Floats | None) -> tuple[State, Floats]:
        x = x.T if self.deviation == 1 else x.T / self.deviation
        sums = np.empty((len(x), len(self.signs), x.shape[1]))
        for side, sign in enumerate(self.signs):
            np.subtract(*((x, self.form.k) if sign > 0 else (-self.form.k, x)), out=sums[:, side])
        return {"sums": accumulate(state["sums"].T, sums, limits, self.form.head_start).T}, sums

    def _verdict(self, state: State, x: Floats, limits: Floats | None) -> tuple[State, Verdict]:
        state, sums = self._sums(state, x, limits)
        first, last = sums[:, 0].T, sums[:, -1].T
        side = first - last if len(self.signs) == 2 else np.full(first.shape, self.signs[0])
        return state, Verdict(np.maximum(first, last), side)

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        state, sums = self._sums(state, x, None)
        return state, np.maximum(sums[:, 0], sums[:, -1]).T

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        return self._verdict(state, x, None)

    def watch(self, state: State, x: Floats, limits: Floats) -> tuple[State, Verdict]:
        return self._verdict(state, x, limits if self.restarts else None)

    def limits(self, limit: float) -> Limits:
        return sided_limits(0.0, limit * self.unit, self.form.sides)


class Cusum(Chart):
    """Page's cumulative sums. The all-round choice for a lasting change.

    `S[t] = max(0, S[t-1] + x[t] - k)` for a rise, and the same of `-x` for a fall. `k`, `head_start` and
    the limit are in standard deviations of the input.
    """

    name: ClassVar[str] = "cusum"

    k: float | None = Field(None, ge=0, description="The allowance: about half the change to catch.")
    head_start: float = Field(0.0, ge=0, description="Where the sums start; often half the limit.")
    input: InputOption = "residuals"
    sides: SidesOption = "both"
    after_signal: Literal["restart", "continue"] | None = Field(
        None, description="`continue` lets the sums run on after a signal, as textbooks draw them."
    )

    @model_validator(mode="after")
    def _starts_inside(self) -> Self:
        if self.limit is not None and self.head_start > self.limit:
            raise ValueError("the head start is over the limit; about half the limit is usual")
        return self

    def bind(self, setting: Setting) -> Scorer:
        assert self.k is not None
        form = structure.Cusum(self.k, self.head_start, self.input, self.sides)
        return CusumScorer(form, setting, restarts=self.after_signal != "continue")

    def all_round(self) -> Chart:
        return self.model_copy(update={"k": 0.5}) if self.k is None else self

    def search(self, setting: Setting, shifts: Sequence[Shift]) -> Search[Chart] | None:
        if self.k is not None:
            return None
        return Search(
            [(math.log(0.01), math.log(4.0))],
            [[math.log(0.5)]],
            lambda point: self.model_copy(update={"k": math.exp(point[0])}),
        )
