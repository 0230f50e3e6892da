"""Shewhart's charts of a subgroup's mean and spread."""

from typing import ClassVar, Literal

from pydantic import Field

from spcflow.charts.common.measures import Deviation, Measure, Range, Variance
from spcflow.charts.common.options import InputOption, SidesOption
from spcflow.charts.common.scorers import MovingScorer, WithinScorer, require_measurements
from spcflow.charts.common.sigma import textbook_model
from spcflow.charts.mean.shewhart import Shewhart
from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Scorer
from spcflow.core.errors import DesignError
from spcflow.core.model import Model
from spcflow.core.process import Setting


def usual_size(chart: Chart, setting: Setting, single: str) -> int:
    require_measurements(setting)
    if setting.sampling.subgroup is None:
        raise DesignError(
            f"the {chart.name} chart needs subgroups",
            cure=f"Give the monitor 'subgroup: {{size: 5}}' or 'subgroup: {{by: COLUMN}}', or use {single}.",
        )
    return setting.sampling.subgroup


class Xbar(Shewhart):
    """The mean of each subgroup, against limits that allow for its size and its correlation.

    The limit is in true standard deviations of the mean (Papaleonida 2001, 2.3 and 5.2.1).
    """

    name: ClassVar[str] = "xbar"

    input: InputOption = "observations"
    sigma_from: Literal["range", "stdev"] = Field(
        "range", description="With an `iid` model and a given limit: the source of the textbook sigma."
    )

    def choose_model(self, model: Model, baseline: Baseline | None) -> Model:
        return textbook_model(self, model, baseline, Range if self.sigma_from == "range" else Deviation)

    def bind(self, setting: Setting) -> Scorer:
        usual_size(self, setting, "shewhart")
        return super().bind(setting)


class SpreadChart(Chart):
    """A measure of the spread in each subgroup. Subgroups of one are paired with the one before."""

    measure: ClassVar[type[Measure]]

    sides: SidesOption = "both"

    def choose_model(self, model: Model, baseline: Baseline | None) -> Model:
        return textbook_model(self, model, baseline, self.measure)

    def bind(self, setting: Setting) -> Scorer:
        if (n := usual_size(self, setting, "moving_range")) == 1:
            return MovingScorer(self.measure, setting, self.sides)
        return WithinScorer(self.measure, setting, self.sides, n)


class RangeChart(SpreadChart):
    """The range of each subgroup: the R chart.

    The limit is in standard deviations of the range, which allow for correlation within the subgroup.
    """

    name: ClassVar[str] = "range"
    measure: ClassVar[type[Measure]] = Range


class StdevChart(SpreadChart):
    """The standard deviation of each subgroup: the S chart.

    The limit is in standard deviations of S, which allow for correlation within the subgroup.
    """

    name: ClassVar[str] = "stdev"
    measure: ClassVar[type[Measure]] = Deviation


class VarianceChart(SpreadChart):
    """The variance of each subgroup, against probability limits.

    Each tail is as likely as a normal value beyond the limit: 0.135% for 3. For independent samples these
    are the textbook chi-square limits.
    """

    name: ClassVar[str] = "variance"
    measure: ClassVar[type[Measure]] = Variance
