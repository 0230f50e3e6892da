"""Scorers of the spread within each subgroup, and between each sample and the one before."""

import math

import numpy as np

from spcflow.charts.common.measures import Measure, distribution_of
from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Limits, Scorer, Verdict
from spcflow.core.engine import Start
from spcflow.core.plotting import Plottable, Plotted
from spcflow.core.points import Points, Sides
from spcflow.core.process import Setting
from spcflow.core.shift import Shift
from spcflow.core.structure import MovingRanges, Pointwise, variance_ratio
from spcflow.stats.linear import sided_score


def require_measurements(setting: Setting) -> None:
    setting.process.require_measurements(
        "this chart is for measurements, but the model is of counts", "Use a p, np, c or u chart."
    )


class SpreadScorer(Scorer):
    """A signed score of spread, which `sides` turns into the chart's."""

    watches = "spread"
    sides: Sides

    def read(self, points: Points) -> Floats:
        # `input` stays "residuals" so that missing samples are skipped: their forecasts have no spread.
        return points.observations

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        state, verdict = self.explain(state, x)
        return state, verdict.score

    def verdict(self, z: Floats) -> Verdict:
        return Verdict(sided_score(z, self.sides), z)

    def sided(self, lower: float, center: float, upper: float) -> Limits:
        return Limits(
            None if self.sides == "upper" else lower, center, None if self.sides == "lower" else upper
        )


class MeasureScorer(SpreadScorer, Plottable):
    def __init__(self, measure: type[Measure], setting: Setting, sides: Sides, n: int) -> None:
        require_measurements(setting)
        self.measure, self.setting, self.sides = measure, setting, sides
        self.usual = distribution_of(measure, setting.process, n)
        self.sharing_key = (type(self), self.usual, sides)

    def bounds(self, limit: float) -> tuple[float, float]:
        """The least and the greatest measure that give no signal."""
        low = 0.0 if self.sides == "upper" else self.usual.value(-limit)
        return low, math.inf if self.sides == "lower" else self.usual.value(limit)

    def limits(self, limit: float) -> Limits:
        unit = self.setting.process.deviation**self.measure.power
        return self.sided(
            unit * self.usual.value(-limit), unit * self.usual.mean, unit * self.usual.value(limit)
        )

    def _plotted(self, title: str, members: Floats, limit: float) -> Plotted:
        """Of `members[time, width]`, each row against the limits for as many as it has."""
        process, sizes = self.setting.process, np.isfinite(members).sum(axis=1)
        lines = np.full((3, len(sizes)), np.nan)
        for n in np.unique(sizes[sizes > 1]).tolist():
            usual = distribution_of(self.measure, process, n)
            lines[:, sizes == n] = [[usual.value(-limit)], [usual.mean], [usual.value(limit)]]
        unit = process.deviation**self.measure.power
        values, (lower, center, upper) = np.where(sizes > 1, self.measure.of(members), np.nan), unit * lines
        lower, upper = None if self.sides == "upper" else lower, None if self.sides == "lower" else upper
        return Plotted(title, "spread", unit * values, lower, center, upper, self.measure.power)


class WithinScorer(MeasureScorer, Pointwise):
    """Scores each subgroup by the distribution for its size. A subgroup of one has no spread, so scores 0."""

    def __init__(self, measure: type[Measure], setting: Setting, sides: Sides, n: int) -> None:
        super().__init__(measure, setting, sides, n)
        self.structure = self

    def read(self, points: Points) -> Floats:
        values, z = self.measure.of(points.members), np.zeros(points.sizes.shape)
        for n in np.flatnonzero(np.bincount(points.sizes.astype(np.int64).ravel())).tolist():
            if n > 1:
                chosen = points.sizes == n
                z[chosen] = distribution_of(self.measure, self.setting.process, n).score(values[chosen])
        return z

    def start(self, lanes: int) -> State:
        return {"none": np.zeros((lanes, 0))}

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        return state, self.verdict(x)

    def plotted(self, points: Points, limit: float) -> Plotted:
        return self._plotted(self.measure.symbol, points.members[0], limit)

    def covers(self, shift: Shift | None, start: Start) -> bool:
        process = self.setting.process
        return (
            self.usual.exact
            and process.gaussian
            and (process.independent or self.setting.sampling.apart)
            and (shift is None or shift.type in ("step", "variance"))
            and variance_ratio(shift) is not None
        )

    def chances(self, limit: float, shift: Shift | None, length: int) -> Floats:
        scale = (variance_ratio(shift) or 1.0) ** (self.measure.power / 2)
        low, high = self.bounds(limit)
        above = 0.0 if self.sides == "lower" else self.usual.tails(high / scale)[1]
        return np.full(length, min(self.usual.tails(low / scale)[0] + above, 1.0))


def with_previous(state: State, x: Floats) -> tuple[State, Floats]:
    """The new state, and the point before each of `x`. A lane's very first point stands in for its own."""
    if not x.shape[1]:
        return state, x
    before = np.column_stack([np.where(state["begun"], state["last"], x[:, 0]), x[:, :-1]])
    return {**state, "last": x[:, -1].copy(), "begun": np.ones(len(x), dtype=bool)}, before


class MovingScorer(MeasureScorer):
    """Each sample and the one before it make a subgroup of two."""

    def __init__(self, measure: type[Measure], setting: Setting, sides: Sides) -> None:
        super().__init__(measure, setting, sides, 2)
        self.structure = MovingRanges(self._steps) if setting.process.independent else None

    def _steps(self, limit: float) -> tuple[float, float]:
        unit = float(self.measure.of(np.array([[0.0, 1.0]]))[0])
        low, high = ((bound / unit) ** (1 / self.measure.power) for bound in self.bounds(limit))
        return low, high

    def start(self, lanes: int) -> State:
        return {"last": np.zeros(lanes), "begun": np.zeros(lanes, dtype=bool)}

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        after, before = with_previous(state, x)
        z = self.usual.score(self.measure.of(np.moveaxis(np.stack([before, x]), 0, -1)))
        z[~state["begun"], :1] = 0.0
        return after, self.verdict(z)

    def plotted(self, points: Points, limit: float) -> Plotted:
        x = points.observations[0]
        return self._plotted(f"M{self.measure.symbol}", np.column_stack([np.r_[np.nan, x[:-1]], x]), limit)
