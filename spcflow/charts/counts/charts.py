"""The p, np, c and u charts. They score alike, and differ in their distribution and in what they show."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from spcflow.charts.common.options import SidesOption
from spcflow.charts.counts.models import Binomial, CountModel, Poisson
from spcflow.core.arrays import Floats, State
from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Limits, Scorer, Verdict
from spcflow.core.engine import Start
from spcflow.core.errors import DataError, DesignError
from spcflow.core.model import Model
from spcflow.core.plotting import Plottable, Plotted
from spcflow.core.points import Points, Sides
from spcflow.core.process import Counts, Setting
from spcflow.core.shift import Shift
from spcflow.core.structure import Pointwise, variance_ratio
from spcflow.stats.counts import count_tails, sample_sizes, shifted_dispersion, shifted_rates
from spcflow.stats.linear import sided_limits, sided_score

DIGITS = 10
"""Scores are rounded, so that a count exactly on a limit never signals."""
TITLES = {
    ("binomial", True): "Proportion (p)",
    ("binomial", False): "Count (np)",
    ("poisson", True): "Count per unit (u)",
    ("poisson", False): "Count (c)",
}


class CountScorer(Scorer, Pointwise, Plottable):
    """Scores `(count - rate size) / (sigma sqrt(size))`, so each sample has limits for its own size."""

    stepped = True

    def __init__(
        self, setting: Setting, counts: Counts, sides: Sides, sigma_z: float, per_unit: bool
    ) -> None:
        self.setting, self.counts, self.sides, self.per_unit = setting, counts, sides, per_unit
        self.sigma = sigma_z * setting.process.sigma / math.sqrt(counts.dispersion)
        self.sizes, repeats = np.unique(sample_sizes(setting), return_counts=True)
        self.shares = repeats / repeats.sum()
        self.structure = self
        if counts.family == "binomial" or sides == "lower":
            extremes = self._standardised(np.array([[0], [1]]) * self.sizes, self.sizes)
            self.widest = float(sided_score(extremes, sides).max()) * (1 - 1e-6)

    def _standardised(self, counts: Floats, sizes: Floats) -> Floats:
        return np.round((counts - self.counts.rate * sizes) / (self.sigma * np.sqrt(sizes)), DIGITS)

    def read(self, points: Points) -> Floats:
        return self._standardised(points.values, points.sizes)

    def start(self, lanes: int) -> State:
        return {"none": np.zeros((lanes, 0))}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        return state, sided_score(x, self.sides)

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        return state, Verdict(sided_score(x, self.sides), x)

    def limits(self, limit: float) -> Limits:
        size = self.setting.sampling.size or 1.0
        unit = 1.0 if self.per_unit else size
        plain = sided_limits(self.counts.rate * unit, limit * self.sigma * unit / math.sqrt(size), self.sides)
        top = unit if self.counts.family == "binomial" else math.inf
        return Limits(
            plain.lower and max(plain.lower, 0.0), plain.center, plain.upper and min(plain.upper, top)
        )

    def plotted(self, points: Points, limit: float) -> Plotted:
        sizes, of_items = points.sizes[0], self.counts.family == "binomial"
        unit = np.ones(len(sizes)) if self.per_unit else sizes
        center, width = self.counts.rate * unit, limit * self.sigma * unit / np.sqrt(sizes)
        lower = None if self.sides == "upper" else np.maximum(center - width, 0.0)
        upper = None if self.sides == "lower" else np.minimum(center + width, unit if of_items else np.inf)
        title = TITLES[self.counts.family, self.per_unit]
        values = points.values[0] * unit / sizes
        return Plotted(title, "count", values, lower, center, upper, int(self.per_unit), shows_data=True)

    def covers(self, shift: Shift | None, start: Start) -> bool:
        return variance_ratio(shift) is not None

    def chances(self, limit: float, shift: Shift | None, length: int) -> Floats:
        rates, which = np.unique(shifted_rates(self.setting, shift, length).round(15), return_inverse=True)
        dispersion, chances = shifted_dispersion(self.counts, shift), np.zeros(len(rates))
        for size, share in zip(self.sizes.tolist(), self.shares, strict=True):
            mean, width = self.counts.rate * size, (limit + 10**-DIGITS / 2) * self.sigma * math.sqrt(size)
            low = -1 if self.sides == "upper" else math.ceil(mean - width) - 1
            high = math.inf if self.sides == "lower" else math.floor(mean + width)
            chances += share * count_tails(self.counts, rates, size, dispersion, low, high)
        return np.minimum(chances[which], 1.0)


class CountChart(Chart):
    """A chart of counts, with its limit in standard deviations of the count (Papaleonida 2001, 2.4)."""

    family: ClassVar[type[CountModel]]
    per_unit: ClassVar[bool]
    """Whether it shows the count over the sample's size."""

    sides: SidesOption = "both"
    laney: bool = Field(False, description="Scale the limits to the counts' real spread, by Laney's method.")
    sigma_z: float | None = Field(
        None, gt=0, description="Laney's factor on the limits. With `laney`, it comes from the baseline."
    )

    def choose_model(self, model: Model, baseline: Baseline | None) -> Model:
        if not isinstance(model, self.family):
            if model.independent is False or isinstance(model, CountModel) or model.model_fields_set:
                raise self._wrong_model()
            model = self.family()
        if baseline is not None and baseline.sizes is None:
            self._do_without_size()
        if model.dispersion > 1 or not (self.laney or self.sigma_z):
            return model
        dispersion = (
            (self.sigma_z or 1.0) ** 2 if baseline is None else model.with_rate(baseline).pearson(baseline)
        )
        return model.model_copy(update={"dispersion": max(dispersion, 1.0)})

    def learn(self, setting: Setting, baseline: Baseline | None) -> Chart:
        counts = self._counts(setting)
        if not self.laney or self.sigma_z is not None:
            return self
        if baseline is not None:
            sigma_z = self.family().at_rate(counts.rate).sigma_z(baseline)
        elif counts.dispersion > 1:
            sigma_z = math.sqrt(counts.dispersion)
        else:
            raise DesignError("Laney's correction needs a baseline", cure="Add one, or give 'sigma_z'.")
        if sigma_z == 0:
            raise DataError(
                "the baseline's counts never vary", cure="Remove 'laney', or give a longer baseline."
            )
        return self.model_copy(update={"sigma_z": sigma_z})

    def bind(self, setting: Setting) -> Scorer:
        return CountScorer(setting, self._counts(setting), self.sides, self.sigma_z or 1.0, self.per_unit)

    def _counts(self, setting: Setting) -> Counts:
        counts = setting.process.counts
        if counts is None or counts.family != self.family.family:
            raise self._wrong_model()
        if setting.sampling.subgroup is not None:
            raise DesignError(
                f"the {self.name} chart takes one count for each sample",
                cure="Remove 'subgroup', and give the monitor the 'size' of a sample.",
            )
        if setting.sampling.size is None:
            self._do_without_size()
        return counts

    def _do_without_size(self) -> None:
        if self.per_unit or self.family is Binomial:
            raise DesignError(
                f"the {self.name} chart needs to know how much was inspected for each count",
                cure="Give the monitor a 'size': a number, or a column together with a baseline.",
            )

    def _wrong_model(self) -> DesignError:
        family, key = self.family.name, "p" if self.family is Binomial else "rate"
        return DesignError(
            f"the {self.name} chart is for independent {family} counts, and does not suit this model",
            cure=f"Leave 'model' out to fit it to the baseline, or give {{type: {family}, {key}: ...}}.",
        )


class PChart(CountChart):
    """The share of each sample's items that are defective. The field is the number of defectives."""

    name: ClassVar[str] = "p"
    family: ClassVar[type[CountModel]] = Binomial
    per_unit: ClassVar[bool] = True


class NpChart(CountChart):
    """The number of defective items in each sample."""

    name: ClassVar[str] = "np"
    family: ClassVar[type[CountModel]] = Binomial
    per_unit: ClassVar[bool] = False


class CChart(CountChart):
    """The number of defects, or other events, in each sample."""

    name: ClassVar[str] = "c"
    family: ClassVar[type[CountModel]] = Poisson
    per_unit: ClassVar[bool] = False


class UChart(CountChart):
    """Defects for each unit inspected. The field is the number of defects."""

    name: ClassVar[str] = "u"
    family: ClassVar[type[CountModel]] = Poisson
    per_unit: ClassVar[bool] = True
