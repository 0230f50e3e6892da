"""The textbook pairs of a chart of the level with a chart of the spread: I-MR, X-bar and R, X-bar and S."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from spcflow.charts.composite.scorer import CombinedScorer, MemberChart
from spcflow.charts.mean.shewhart import RulesOption, Shewhart, WarningOption
from spcflow.charts.spread.moving_range import MovingRange
from spcflow.charts.subgroup.shewhart import RangeChart, StdevChart, Xbar, usual_size
from spcflow.core.arrays import Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Limits, PartDesigner, Scorer
from spcflow.core.engine import Start
from spcflow.core.errors import DesignError
from spcflow.core.model import Model
from spcflow.core.points import Input, Sides
from spcflow.core.process import Setting
from spcflow.core.shift import Shift
from spcflow.core.structure import Pointwise, variance_ratio


class PairScorer(CombinedScorer, Pointwise):
    """A point past the level's limit is a change of level, though a jump makes the spread large too."""

    def __init__(
        self, level: MemberChart, spread: MemberChart, setting: Setting, limit: float | None
    ) -> None:
        super().__init__([level, spread], setting)
        self._limit = limit or np.inf
        self.sharing_key = self.sharing_key and (self.sharing_key, limit)
        self._spread = spread.scorer if isinstance(spread.scorer, Pointwise) else None
        # The mean of independent normal samples is independent of their spread, so the chances multiply.
        if self._spread and setting.process.independent and not level.scorer.restarts:
            self.structure = self

    def leading(self, shares: Floats) -> Ints:
        return np.where(shares[0] > self._limit, 0, super().leading(shares))

    def limits(self, limit: float) -> Limits | None:
        return self.members[0].scorer.limits(limit)

    def covers(self, shift: Shift | None, start: Start) -> bool:
        return self._spread is not None and self._spread.covers(shift, start)

    def chances(self, limit: float, shift: Shift | None, length: int) -> Floats:
        from scipy.special import ndtr

        assert self._spread is not None
        process, size = self.setting.process, self.setting.sampling.subgroup or 1
        mean = shift.path(process, 1)[0] / process.deviation * math.sqrt(size) if shift else 0.0
        scale = math.sqrt(variance_ratio(shift) or 1.0)
        of_level = ndtr((mean - limit) / scale) + ndtr((-mean - limit) / scale)
        of_spread = self._spread.chances(limit * self.members[1].limit, shift, length)
        return np.asarray(of_level + (1 - of_level) * of_spread)


class Pair(Chart):
    spread: ClassVar[type[Chart]]

    rules: RulesOption = None
    warning: WarningOption = None
    spread_factor: float | None = Field(
        None,
        gt=0,
        description="The limit of the chart of the spread, as a multiple of `limit`. With a given `limit` it "
        "is 1. Otherwise it is designed, so that the two charts share the false alarms equally.",
    )

    @abstractmethod
    def level(self) -> Shewhart:
        """The chart of the level."""

    @abstractmethod
    def check(self, setting: Setting) -> None:
        """Raise `DesignError` unless the monitor's points are of the right kind."""

    @model_validator(mode="after")
    def _makes_a_chart(self) -> Self:
        try:
            Shewhart(limit=self.limit, rules=self.rules, warning=self.warning)
        except ValidationError as error:
            raise error.errors()[0]["ctx"]["error"] from None
        return self

    def _shared(self) -> dict[str, Any]:
        return {"limit": self.limit, "rules": self.rules, "warning": self.warning}

    def choose_model(self, model: Model, baseline: Baseline | None) -> Model:
        return self.level().choose_model(model, baseline)

    def learn(self, setting: Setting, baseline: Baseline | None) -> Chart:
        self.check(setting)
        return self

    def design_parts(self, designer: PartDesigner) -> Chart:
        if self.limit is not None or self.spread_factor is not None:
            return self
        level, spread = (designer(chart, 0.5).limit for chart in (self.level(), self.spread()))
        assert level is not None and spread is not None
        return self.model_copy(update={"spread_factor": spread / level})

    def bind(self, setting: Setting) -> Scorer:
        self.check(setting)
        level, spread = (
            MemberChart(chart.name, chart.bind(setting), factor, kept=False)
            for chart, factor in ((self.level(), 1.0), (self.spread(), self.spread_factor or 1.0))
        )
        return PairScorer(level, spread, setting, self.limit)

    @classmethod
    def for_comparison(cls, sides: Sides) -> Self:
        raise DesignError("it is a pair of charts, which are ranked one by one")


class IndividualsAndMovingRange(Pair):
    """The I-MR chart: each sample, and its step from the one before.

    With an `iid` model and `limit: 3`, both have the textbook limits, from the mean moving range.
    """

    name: ClassVar[str] = "i_mr"
    spread: ClassVar[type[Chart]] = MovingRange

    input: Input | None = Field(
        None,
        description="Chart the samples themselves, or the forecast errors. By default the samples, unless "
        "the model is integrated and so has no centre line.",
    )

    def level(self) -> Shewhart:
        return Shewhart.model_construct(input=self.input or "observations", **self._shared())

    def check(self, setting: Setting) -> None:
        if (setting.sampling.subgroup or 1) > 1:
            raise DesignError("the i_mr chart takes single samples", cure="Remove 'subgroup', or use xbar_r.")

    def learn(self, setting: Setting, baseline: Baseline | None) -> Chart:
        self.check(setting)
        wanders = self.input is None and not setting.process.stationary
        return self.model_copy(update={"input": "residuals"}) if wanders else self


class XbarAndRange(Pair):
    """The X-bar and R chart: each subgroup's mean, and its range.

    With an `iid` model and `limit: 3`, both have the textbook limits, from the mean range.
    """

    name: ClassVar[str] = "xbar_r"
    spread: ClassVar[type[Chart]] = RangeChart

    def level(self) -> Shewhart:
        return Xbar.model_construct(**self._shared())

    def check(self, setting: Setting) -> None:
        usual_size(self, setting, "i_mr")


class XbarAndStdev(XbarAndRange):
    """The X-bar and S chart: each subgroup's mean, and its standard deviation.

    With an `iid` model and `limit: 3`, both have the textbook limits, from the mean of S.
    """

    name: ClassVar[str] = "xbar_s"
    spread: ClassVar[type[Chart]] = StdevChart

    def level(self) -> Shewhart:
        return Xbar.model_construct(sigma_from="stdev", **self._shared())
