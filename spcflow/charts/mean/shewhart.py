"""The Shewhart chart, with run rules and warning limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from spcflow.charts.common.measures import Range
from spcflow.charts.common.options import InputOption, SidesOption
from spcflow.charts.common.sigma import textbook_model
from spcflow.charts.mean.rules import LIMIT, ZONES, AnyRule, Check, checks_of
from spcflow.core.arrays import Floats, State
from spcflow.core.baseline import Baseline
from spcflow.core.chart import CERTAIN, Chart, Limits, Scorer, Verdict
from spcflow.core.filter import Filter
from spcflow.core.model import Model
from spcflow.core.options import OneOrMore
from spcflow.core.plotting import Plottable, Plotted
from spcflow.core.points import Input, Points, Sides
from spcflow.core.process import Setting
from spcflow.core.structure import Run, Runs
from spcflow.stats.linear import LinearScorer, mean_deviations, sided_score

WIDEST = 0.9 * CERTAIN

RulesOption = Annotated[
    OneOrMore[AnyRule] | None,
    Field(
        description="Run rules: `western_electric`, `nelson`, one of theirs such as `nelson_3`, or your own, "
        "such as `{m: 2, n: 3, beyond: 2}`."
    ),
]
WarningOption = Annotated[
    float | None, Field(gt=0, description="A point past so many standard deviations gives a `warning` event.")
]


class ShewhartScorer(LinearScorer, Plottable):
    def __init__(self, setting: Setting, input: Input, sides: Sides) -> None:
        super().__init__(Filter(), setting, input, sides)

    def deviations(self, points: Points) -> Floats:
        """The standard deviation of each point of the first lane, which falls with its size."""
        process, sizes = self.setting.process, points.sizes[0].astype(np.int64)
        if self.input == "residuals":
            return np.asarray(process.sigma / np.sqrt(sizes))
        return np.asarray(process.deviation * mean_deviations(process, int(sizes.max())).take(sizes - 1))

    def plotted(self, points: Points, limit: float) -> Plotted:
        deviations, grouped = self.deviations(points), (self.setting.sampling.subgroup or 1) > 1
        lower = None if self.sides == "upper" else self.centre - limit * deviations
        upper = None if self.sides == "lower" else self.centre + limit * deviations
        if self.input == "residuals" and not self.setting.process.independent:
            title, errors = "Mean residual" if grouped else "Residual", points.residuals[0] * deviations
            return Plotted(title, "error", errors, lower, self.centre, upper)
        title = "X-bar" if grouped else "Individuals"
        return Plotted(title, "level", points.values[0], lower, self.centre, upper, shows_data=True)


class RulesScorer(Scorer, Plottable):
    """Scores the widest limit at which the point, or a pattern that it completes, would signal."""

    def __init__(self, plain: ShewhartScorer, checks: Sequence[Check], warning: float | None) -> None:
        self.plain, self.checks, self.warning, self.input = plain, tuple(checks), warning, plain.input
        self.memory = max(check.pattern.n for check in checks) - 1
        self.restarts = self.memory > 0
        self.sharing_key = (plain.sharing_key, plain.deviation, self.checks, warning)
        self.reasons = tuple(check.name for check in checks)
        self.widest = None if all(check.scaled for check in checks) else WIDEST
        runs = tuple(check.pattern for check in checks if isinstance(check.pattern, Run))
        self.structure = Runs(runs) if len(runs) == len(checks) else None

    def read(self, points: Points) -> Floats:
        return self.plain.read(points) / self.plain.deviation

    def start(self, lanes: int) -> State:
        return {"past": np.zeros((lanes, self.memory)), "seen": np.zeros((lanes, self.memory), dtype=bool)}

    def _scores(self, state: State, x: Floats) -> tuple[State, Floats]:
        """Each check's score, `[check, lanes, time]`."""
        length = x.shape[1]
        z, seen = np.hstack([state["past"], x]), np.hstack([state["seen"], np.ones(x.shape, dtype=bool)])
        scores = np.empty((len(self.checks), *x.shape))
        for row, check in enumerate(self.checks if length else ()):
            first = self.memory + 1 - check.pattern.n
            scores[row] = check.score(z[:, first:], seen[:, first:])
        return {"past": z[:, length:].copy(), "seen": seen[:, length:].copy()}, scores

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        state, scores = self._scores(state, x)
        return state, scores.max(axis=0)

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        state, scores = self._scores(state, x)
        reason = scores.argmax(axis=0)
        side = np.array([check.side for check in self.checks], dtype=float)[reason]
        warned = None if self.warning is None else sided_score(x, self.plain.sides) > self.warning
        return state, Verdict(scores.max(axis=0), np.where(side == 0, x, side), reason, warned)

    def limits(self, limit: float) -> Limits:
        if self.warning is None:
            return self.plain.limits(limit)
        inner = self.plain.limits(self.warning)
        return replace(self.plain.limits(limit), warning_lower=inner.lower, warning_upper=inner.upper)

    def plotted(self, points: Points, limit: float) -> Plotted:
        rules = [check for check in self.checks if check.pattern not in (each.pattern for each in LIMIT)]
        edges = {zone: share * limit for zone, share in ZONES.items() if rules}
        runs = (check.pattern for check in rules if isinstance(check.pattern, Run) and not check.scaled)
        edges |= {f"{run.edge:g} sigma": run.edge for run in runs if run.edge}
        edges |= {"WL": self.warning} if self.warning else {}
        deviations, centre = self.plain.deviations(points), self.plain.centre
        signs = {"both": (1, -1), "upper": (1,), "lower": (-1,)}[self.plain.sides]
        guides = {
            ("U" if sign > 0 else "L") + name: centre + sign * edge * deviations
            for name, edge in edges.items()
            for sign in signs
        }
        captions = {check.name: check.caption for check in rules}
        return replace(self.plain.plotted(points, limit), guides=guides, rules=captions)


class Shewhart(Chart):
    """Each point on its own, against limits, and run rules if wanted. Best for large, sudden changes.

    The limit is in standard deviations of the input. On observations this is Wieringa's modified Shewhart
    chart: its limit allows for the autocorrelation. With an `iid` model and a given limit, sigma comes from
    moving ranges, as in the textbook individuals chart.
    """

    name: ClassVar[str] = "shewhart"

    input: InputOption = "residuals"
    sides: SidesOption = "both"
    rules: RulesOption = None
    warning: WarningOption = None

    @model_validator(mode="after")
    def _limit_leaves_room(self) -> Self:
        if self.limit is not None and self.warning is not None and self.warning >= self.limit:
            raise ValueError("the warning limit must be inside the limit; 2 and 3 are usual")
        if self.rules and self.limit is not None and self.limit > WIDEST:
            raise ValueError(f"with run rules the limit can be at most {WIDEST:g} standard deviations")
        return self

    def choose_model(self, model: Model, baseline: Baseline | None) -> Model:
        return textbook_model(self, model, baseline, Range)

    def bind(self, setting: Setting) -> Scorer:
        plain = ShewhartScorer(setting, self.input, self.sides)
        if not self.rules and self.warning is None:
            return plain
        return RulesScorer(plain, checks_of(self.rules or (), self.sides), self.warning)
