"""The `stages` block: where a chart's limits are computed anew."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, GetJsonSchemaHandler, model_validator

from spcflow.core.options import OneOrMore, Options
from spcflow.spec.baseline import BaselineSpec, Moment

WHOLE_STAGE = 1_000_000
"""A baseline of this many samples takes all of its stage."""


class StagesSpec(Options):
    """Where new stages begin. A bare list stands for `at`, and a bare name for `by`."""

    at: OneOrMore[Moment] = Field((), description="The times, or sample numbers, at which a stage begins.")
    by: str | None = Field(None, description="A field whose value changes when a stage begins.")
    first: int | None = Field(
        None,
        ge=2,
        le=WHOLE_STAGE,
        description="Compute each later stage's limits from this many of its samples. By default the "
        "`baseline` block applies to every stage.",
    )

    @model_validator(mode="before")
    @classmethod
    def _bare_forms(cls, value: object) -> object:
        if isinstance(value, Mapping | StagesSpec):
            return value
        return {"by" if isinstance(value, str) and not value[:1].isdigit() else "at": value}

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        bare = {"type": ["string", "number"]}
        return {"anyOf": [handler(schema), bare, {"type": "array", "items": bare}]}

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if not self.at and self.by is None:
            raise ValueError("give the times 'at' which stages begin, or the field that they go 'by'")
        return self

    def check(self, baseline: BaselineSpec | None) -> None:
        """Raises `ValueError` if the baseline block can serve only the first stage."""
        if self.first is None and baseline and (baseline.path or baseline.end is not None):
            raise ValueError(
                f"a baseline with '{'path' if baseline.path else 'to'}' serves only the first stage; give "
                "'stages' a 'first', the samples that each later stage's limits are computed from"
            )


def with_stage_baseline(block: object) -> object:
    """A monitor with stages and no baseline takes `stages.first` samples of each, or else all of them."""
    if not isinstance(block, dict) or block.get("stages") is None or block.get("baseline") is not None:
        return block
    try:
        first = StagesSpec.model_validate(block["stages"]).first
    except ValueError:
        return block  # The fault is reported at its own key.
    return block | {"baseline": {"first": first or WHOLE_STAGE}}
