"""The blocks that ask for more than alarms: capability, adjustments, sampling intervals and costs."""

from typing import Literal, Self

from pydantic import Field, model_validator

from spcflow.core.options import Duration, Options


class ToleranceSpec(Options):
    """The product's specification limits, from which the capability indices are computed."""

    lower: float | None = Field(None, description="The lowest acceptable value.")
    upper: float | None = Field(None, description="The highest acceptable value.")
    alarm: bool = Field(
        False, description="Raise an alarm of its own at the first sample outside the limits."
    )
    confidence: float = Field(0.95, gt=0, lt=1, description="The level of the indices' intervals.")
    distribution: Literal[
        "auto",
        "normal",
        "lognormal",
        "weibull",
        "gamma",
        "folded_normal",
        "lognormal_3",
        "weibull_3",
        "johnson_su",
        "johnson_sb",
    ] = Field(
        "auto",
        description="The distribution that the indices and the expected ppm rest on. `auto` is the normal "
        "unless the baseline clearly has another. A name that ends in `_3` has a threshold.",
    )

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.lower is None and self.upper is None:
            raise ValueError("give 'lower', 'upper' or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("'lower' must be below 'upper'; swap them")
        return self


class AdjustSpec(Options):
    """Feedback adjustment, given as `adjust` events. spcflow never writes to a controller."""

    type: Literal["integral", "pi", "bounded"] = Field(
        "integral",
        description="`integral` advises at every sample; `pi` also allows for `inertia`; `bounded` advises "
        "only when the forecast is further than `bound` from the target.",
    )
    target: float = Field(description="The value to hold the tag at.")
    gain: float = Field(1.0, description="How far the tag finally moves for each unit of adjustment.")
    inertia: float = Field(
        0.0,
        ge=0,
        lt=1,
        description="The share of an adjustment's effect that is still to come after a sample.",
    )
    smoothing: float | None = Field(
        None,
        alias="lambda",
        gt=0,
        lt=2,
        description="The share of each deviation to correct. The default is the best one for the model.",
    )
    proportional: float | None = Field(
        None, ge=0, description="For `pi`: the proportional gain times `gain`. The default cancels `inertia`."
    )
    bound: float | None = Field(
        None, gt=0, description="For `bounded`. The default gives an adjustment about every 20 samples."
    )
    followed: bool = Field(
        True,
        description="Whether the advice is carried out before the next sample, so that its effect is taken "
        "out before charting. Set it to false if the actual setting is an input of the model.",
    )

    @model_validator(mode="after")
    def _keys_suit_type(self) -> Self:
        if self.gain == 0:
            raise ValueError("a 'gain' of 0 means that adjusting does nothing; give the real one")
        for key, owner in {"proportional": "pi", "bound": "bounded"}.items():
            if getattr(self, key) is not None and self.type != owner:
                raise ValueError(f"'{key}' belongs to type {owner}; remove it or change the type")
        return self


class IntervalsSpec(Options):
    """Variable sampling intervals: sooner when the score is high, and later when it is low."""

    usual: Duration | None = Field(
        None, description="The spacing that the model describes. The default is the baseline's."
    )
    short: Duration | None = Field(None, description="The default gives the least time to signal.")
    long: Duration | None = Field(
        None, description="The default is as far over the usual spacing as `short` is under."
    )
    threshold: float | None = Field(
        None,
        ge=0,
        description="The score above which the interval is short. The default keeps the mean interval in "
        "control at the usual one.",
    )


class CostsSpec(Options):
    """Duncan's costs, in any one currency. They choose the subgroup's size, its interval and the limit."""

    upset_every: Duration = Field(description="The mean time in control before an upset.")
    upset_per_hour: float = Field(gt=0, description="The cost of an hour of running upset.")
    false_alarm: float = Field(gt=0, description="The cost of looking into a false alarm.")
    search: float = Field(0.0, ge=0, description="The cost of finding a real upset's cause.")
    per_subgroup: float = Field(0.0, ge=0, description="The fixed cost of taking a subgroup.")
    per_sample: float = Field(0.0, ge=0, description="The further cost of each sample in it.")
    search_time: Duration | None = Field(None, description="The time that finding the cause takes.")
    sample_time: Duration | None = Field(None, description="The time that measuring one sample takes.")
    interval: Duration | None = Field(None, description="The time between subgroups, if it is fixed.")

    @model_validator(mode="after")
    def _sampling_costs(self) -> Self:
        if self.per_subgroup == self.per_sample == 0 and self.interval is None:
            raise ValueError(
                "sampling needs a cost or an interval; give 'per_subgroup', 'per_sample' or 'interval'"
            )
        return self
