"""One entry of `monitors`."""

import re
from contextlib import suppress
from datetime import datetime, time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, WithJsonSchema, model_validator

from spcflow.core.chart import Chart
from spcflow.core.derived import Derivation
from spcflow.core.event import Severity
from spcflow.core.model import Model
from spcflow.core.names import fold, is_pattern
from spcflow.core.options import ByType, Duration, OneOrMore, Options
from spcflow.spec.adapt import Adapt, as_block
from spcflow.spec.advice import AdjustSpec, CostsSpec, IntervalsSpec, ToleranceSpec
from spcflow.spec.baseline import BaselineSpec
from spcflow.spec.condition import Condition
from spcflow.spec.design import DesignSpec
from spcflow.spec.joint import check_joint, with_joint_defaults
from spcflow.spec.stages import StagesSpec, with_stage_baseline

MAX_SUBGROUP = 1000

_RIVALS = {
    "adapt": ("adjust", "intervals", "costs"),
    "adjust": ("transform", "subgroup", "size", "intervals", "costs"),
    "intervals": ("every", "subgroup", "size", "costs"),
    "size": ("transform", "costs"),
    "stages": ("adjust", "costs"),
}


def _parse_origin(value: object) -> object:
    if isinstance(value, time | datetime):
        return value
    try:
        if clock := re.fullmatch(r"(\d\d?)(?:h|[:.h](\d\d)(?::(\d\d))?)", str(value)):
            return time(int(clock[1]), int(clock[2] or 0), int(clock[3] or 0))
        return datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError("write a time of day such as 06:00, or a date such as 2024-01-01 06:00") from None


Origin = Annotated[time | datetime, BeforeValidator(_parse_origin), WithJsonSchema({"type": "string"})]


class SubgroupSpec(Options):
    """How consecutive samples are grouped into one point. Run lengths then count subgroups."""

    size: int | None = Field(
        None,
        ge=1,
        le=MAX_SUBGROUP,
        description="Samples in a subgroup. With `by` or `columns`, the size to design for.",
    )
    by: str | None = Field(None, description="A field whose value changes when a new subgroup starts.")
    columns: OneOrMore[str] = Field(
        (),
        max_length=MAX_SUBGROUP,
        description="Where each row is a subgroup: the columns of its samples, as names or patterns.",
    )
    apart: bool = Field(
        False, description="Whether subgroups are taken so far apart that they are independent of each other."
    )

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if self.size is None and self.by is None and not self.columns:
            raise ValueError("give the subgroup's 'size', the field to group 'by', or its 'columns'")
        if self.columns and self.by is not None:
            raise ValueError("give 'columns' or 'by', not both: with 'columns', each row is a subgroup")
        return self

    @property
    def fixed_size(self) -> int | None:
        """The samples in every subgroup, missing ones included, where the spec tells that."""
        if self.columns:
            return None if any(map(is_pattern, self.columns)) else len(set(map(fold, self.columns)))
        return None if self.by else self.size


class MonitorSpec(Options):
    """A tag to watch, and how."""

    source: str | None = Field(None, description="The source's name. May be left out if there is only one.")
    field: str | None = Field(None, description="The field to watch. The default is the monitor's name.")
    fields: OneOrMore[str] = Field(
        (), description="Names, and patterns with `*` and `?`. Each field gets a monitor, `name/field`."
    )
    joint: bool = Field(
        False,
        description="Watch all the `fields` in one monitor, with a multivariate chart that names the tags.",
    )
    unit: str = Field("", description="The field's unit, for messages and pages.")
    description: str = Field("", description="What the tag is, in words, for alarms and pages.")
    area: str = Field(
        "",
        description="Its part of the plant. Alarms that begin close together in one area form an incident.",
    )

    baseline: BaselineSpec | None = Field(None, description="The in-control history to fit the model to.")
    stages: StagesSpec | None = Field(
        None, description="Compute the limits anew at given times, or when a field changes."
    )
    transform: Literal["log", "sqrt", "boxcox"] | None = Field(
        None, description="Model and chart this function of the samples."
    )
    held: bool | None = Field(
        None,
        description="Whether the tag repeats each reading until the next, as analysers do, so that only "
        "new readings are charted. By default the baseline decides.",
    )
    model: Annotated[Model, ByType()] = Field(
        default={"type": "auto"}, validate_default=True, description="How the tag behaves in control."
    )
    chart: Annotated[Chart, ByType()] = Field(
        default={"type": "cusum"},
        validate_default=True,
        description="The control chart. With `adapt`, the default is `cusum_shewhart`; with `joint`, it is "
        "`jump_spread_level`.",
    )
    design: DesignSpec = Field(default_factory=DesignSpec, description="The false-alarm rate and the shift.")
    adapt: Adapt = Field(
        None,
        description="`true`, or a block, has it keep learning. Otherwise only a person changes its limits.",
    )
    subgroup: SubgroupSpec | None = Field(None, description="Chart subgroups of samples.")
    size: Annotated[float, Field(gt=0)] | str | None = Field(
        None, union_mode="left_to_right", description="For counts: the sample's size, or the field with it."
    )

    tolerance: ToleranceSpec | None = Field(
        None, description="Specification limits, for capability indices and alarms."
    )
    adjust: AdjustSpec | None = Field(None, description="Advise on feedback adjustments.")
    intervals: IntervalsSpec | None = Field(None, description="Vary the time between samples with the score.")
    costs: CostsSpec | None = Field(
        None, description="Choose the subgroup's size, its interval and the limit by cost, not by a target."
    )

    after_signal: Literal["restart", "continue"] = Field(
        "restart", description="What a CUSUM does after a signal. Filters always carry on."
    )
    clear_after: int = Field(20, ge=1, description="Samples with no signal that an alarm needs to end.")
    clear_when: Literal["recovered", "quiet"] = Field(
        "recovered",
        description="`recovered` ends an alarm once the process is back at its usual level. With `quiet`, "
        "`clear_after` samples with no signal are enough.",
    )
    severity: Severity = Field("warning", description="The severity of this monitor's alarms.")
    sinks: OneOrMore[str] | None = Field(None, description="The sinks that get its events. Default: all.")

    every: Duration | None = Field(None, description="Resample to this even spacing.")
    origin: Origin | None = Field(
        None,
        description="Where an interval of `every` starts, in the source's `timezone`: a time of day such as "
        "`06:00`, or a date and time. Default: midnight.",
    )
    resample: Literal["mean", "last", "hold"] = Field(
        "mean",
        description="An interval's value: the mean or the last of its samples. `hold` is `last`, and repeats "
        "it through empty intervals, for sources that report only changes.",
    )
    max_gap: int = Field(
        50, ge=1, description="After more missing samples in a row than this, the forecast starts afresh."
    )
    same_time: Literal["drop", "keep"] | None = Field(
        None,
        description="What becomes of a sample with the time of the one before. By default it is set aside as "
        "a repeat, except in subgroups, from sources that never deliver a row twice, and where a file has "
        "another value for a bare date.",
    )
    stale_after: Duration | None = Field(None, description="Raise `stale` after this long with no value.")
    when: dict[str, Condition] = Field(
        {}, description="Watch only while these other fields pass their tests, and pause otherwise."
    )
    by: str | None = Field(None, description="Keep one monitor, `name/value`, for each value of this field.")
    max_fields: int = Field(50_000, ge=1, description="The most fields that its patterns give monitors to.")
    max_keys: int = Field(100, ge=1, description="The most values of `by` that get a monitor.")

    _derived: tuple[Derivation, ...] = PrivateAttr(())

    @model_validator(mode="before")
    @classmethod
    def _default_chart(cls, block: object) -> object:
        block = with_joint_defaults(block)
        with suppress(ValueError):
            if (
                isinstance(block, dict)
                and block.get("chart") is None
                and as_block(block.get("adapt")) is not None
            ):
                return block | {"chart": {"type": "cusum_shewhart"}}
        return block

    @model_validator(mode="before")
    @classmethod
    def _default_baseline(cls, block: object) -> object:
        return with_stage_baseline(block)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.stages:
            self.stages.check(self.baseline)
        check_joint(self)
        if self.field is not None and self.fields:
            raise ValueError("give 'field' or 'fields', not both")
        if self.every is None and "resample" in self.model_fields_set:
            raise ValueError("'resample' needs 'every', the spacing to resample to")
        if self.every is None and self.origin is not None:
            raise ValueError("'origin' needs 'every', the length of the intervals that start there")
        if self.subgroup and self.subgroup.columns:
            clashes = [key for key in ("field", "fields", "every") if getattr(self, key)]
            if clashes := clashes + ["same_time: drop"] * (self.same_time == "drop"):
                raise ValueError(f"'{clashes[0]}' does not go with the subgroup's 'columns'; remove it")
        for key, rivals in _RIVALS.items():
            clashes = [rival for rival in rivals if getattr(self, rival) is not None]
            if getattr(self, key) is not None and clashes:
                raise ValueError(f"'{key}' does not go with '{clashes[0]}'; remove one of them")
        aims = self.design
        if self.costs and (aims.arl0 or aims.false_alarm or aims.false_alarm_every or aims.guarantee):
            raise ValueError(
                "'costs' sets the false-alarm rate; remove the target and guarantee from 'design'"
            )
        return self

    def among(self, monitors: int) -> Self:
        """With `across_fields: true` made a count, where the entry has been seen to give so many monitors."""
        if self.design.across_fields is not True:
            return self
        count = max(monitors, sum(not is_pattern(field) for field in self.separate_fields))
        return self.model_copy(update={"design": self.design.model_copy(update={"across_fields": count})})

    @property
    def derived(self) -> tuple[Derivation, ...]:
        """The derived fields that it reads, and those that they read."""
        return self._derived

    def with_derived(self, derived: tuple[Derivation, ...]) -> Self:
        copy = self.model_copy()
        copy._derived = derived
        return copy

    @property
    def stacked_fields(self) -> tuple[str, ...]:
        """The fields and patterns that all go to one monitor, if there are such."""
        return self.fields if self.joint else self.subgroup.columns if self.subgroup else ()

    @property
    def separate_fields(self) -> tuple[str, ...]:
        """The fields and patterns that give a monitor each."""
        return () if self.joint else self.fields

    def watched(self, name: str) -> tuple[str, ...]:
        """The fields and patterns that the entry called `name` watches."""
        return (self.subgroup and self.subgroup.columns) or self.fields or (self.field or name,)

    def label_fields(self) -> list[tuple[str, str]]:
        """The other fields that it reads as text, each after the key that names it."""
        named = [("by", self.by), ("subgroup", self.subgroup.by if self.subgroup else None)]
        named += [("stages", self.stages.by if self.stages else None)]
        named += [("when", field) for field in self.when]
        named += [("baseline", field) for field in (self.baseline.where if self.baseline else ())]
        return [(key, field) for key, field in named if field is not None]

    def number_fields(self) -> list[tuple[str, str]]:
        """The other fields that it reads as numbers, each after the key that names it."""
        sizes = [("size", self.size)] if isinstance(self.size, str) else []
        return sizes + [("model", field) for field in self.model.input_fields]
