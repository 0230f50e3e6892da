"""Tests on another field's value, for `when` and `baseline.where`."""

import math
from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from spcflow.core.names import fold
from spcflow.core.options import OneOrMore, Options

_TRUTHS = {"true": 1.0, "false": 0.0}


def as_number(text: str) -> float:
    """A label read as a number, with true as 1 and false as 0; NaN if it is neither."""
    folded = fold(text)
    try:
        return _TRUTHS[folded] if folded in _TRUTHS else float(folded.replace(",", "."))
    except ValueError:
        return math.nan


def _same(text: str, wanted: str) -> bool:
    return fold(text) == fold(wanted) or as_number(text) == as_number(wanted)


class Condition(Options):
    """A value, a list of values, or a block of these tests. Case is ignored; 1, 1.0 and true match."""

    equals: OneOrMore[str] | None = Field(None, description="The field has one of these values.")
    unless: OneOrMore[str] = Field((), alias="not", description="The field has none of these values.")
    above: float | None = Field(None, description="The field is a number above this.")
    below: float | None = Field(None, description="The field is a number below this.")

    @model_validator(mode="before")
    @classmethod
    def _bare_values_mean_equals(cls, value: object) -> object:
        if value is None or isinstance(value, Mapping | Condition):
            return value
        return {"equals": [str(item) for item in (value if isinstance(value, list | tuple) else [value])]}

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if not self.equals and not self.unless and self.above is None and self.below is None:
            raise ValueError("give a value, or one of 'equals', 'not', 'above' and 'below'")
        return self

    def holds(self, text: str) -> bool:
        number = as_number(text)
        return (
            (self.equals is None or any(_same(text, wanted) for wanted in self.equals))
            and not any(_same(text, unwanted) for unwanted in self.unless)
            and (self.above is None or number > self.above)
            and (self.below is None or number < self.below)
        )
