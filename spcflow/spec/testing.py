"""The `tests` block: what must happen when the spec is run on recorded data."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, GetJsonSchemaHandler, model_validator

from spcflow.core.errors import did_you_mean
from spcflow.core.names import fold, is_pattern, lineage, matches
from spcflow.core.options import Duration, OneOrMore, Options, SpecPath
from spcflow.core.shift import Shift
from spcflow.spec.baseline import Moment, Span
from spcflow.spec.document import Location
from spcflow.spec.wording import Complaint


class Recording(Options):
    """A file that stands in for a source, or just its path. Any other key is an option of a file source."""

    model_config = ConfigDict(extra="allow")

    path: SpecPath = Field(description="A data file, a folder or a pattern.")
    source: str | None = Field(
        None, description="The source that it stands in for. Default: every live one, or all if none is live."
    )

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_path(cls, block: object) -> object:
        return {"path": block} if isinstance(block, str | Path) else block

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [handler(schema), {"type": "string"}]}


class AddedShift(Shift):
    """A shift that is added to a monitor's recorded samples."""

    at: Moment = Field(description="The first sample or time that it changes.")
    until: Moment | None = Field(
        None, description="The last sample or time that it changes. Default: it stays."
    )
    monitor: OneOrMore[str] = Field(
        (), description="Names or patterns of the monitors to shift. Default: all."
    )
    field: str | None = Field(None, description="For a joint monitor: the tag to shift.")

    @model_validator(mode="after")
    def _can_be_added(self) -> Self:
        if self.through in ("mean", "noise"):
            raise ValueError("recorded data shows only its innovations; remove 'through'")
        return self


class Expectation(Span):
    """What the monitors must do, between `from` and `to` if these are given."""

    monitor: OneOrMore[str] = Field(
        (), description="Names or patterns. Default: all; for `alarm_within`, those that are shifted."
    )
    alarm_within: Annotated[int, Field(ge=1)] | Duration | None = Field(
        None,
        union_mode="left_to_right",
        description="Each monitor must raise an alarm within so many samples, or such a time as `10m`, of "
        "`from` or else of the shift's start.",
    )
    max_alarms: int | None = Field(
        None, ge=0, description="The most alarms of the monitors together, with any that stand at `from`."
    )
    min_alarms: int | None = Field(None, ge=1, description="The fewest alarms that they must raise together.")
    direction: Literal["up", "down"] | None = Field(None, description="Count only alarms in this direction.")

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        counts = self.max_alarms is not None or self.min_alarms is not None
        if self.alarm_within is None and not counts:
            raise ValueError("say what must happen, with 'alarm_within', 'max_alarms' or 'min_alarms'")
        if self.alarm_within is not None and (counts or self.end is not None):
            raise ValueError(
                "'alarm_within' takes no 'to' and no count of alarms; give those an item of their own"
            )
        if self.max_alarms is not None and self.max_alarms < (self.min_alarms or 0):
            raise ValueError("'min_alarms' is more than 'max_alarms'; swap them")
        return self


class SpecTest(Options):
    """One test, which `spcflow test` runs."""

    data: OneOrMore[Recording] = Field(
        (), description="The recorded data. Default: that of `--data`, or else the spec's own sources."
    )
    shift: OneOrMore[AddedShift] = Field((), description="An upset to add to the data, or several.")
    expect: OneOrMore[Expectation] = Field(description="What must happen.")

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if not self.expect:
            raise ValueError("'expect' is empty; say what must happen, such as 'expect: {max_alarms: 2}'")
        if not self.shift and any(each.alarm_within and each.start is None for each in self.expect):
            raise ValueError("'alarm_within' needs a start; give it 'from', or give the test a 'shift'")
        return self

    def patterns_of(self, expectation: Expectation) -> tuple[str, ...]:
        """The monitors that an expectation is about."""
        if expectation.monitor or not (expectation.alarm_within and self.shift):
            return expectation.monitor or ("*",)
        return tuple(dict.fromkeys(pattern for shift in self.shift for pattern in shift.monitor or ("*",)))


def entries_for(pattern: str, entries: Collection[str]) -> list[str]:
    """The keys of `monitors` that may give a monitor which fits a name or a pattern."""
    if not is_pattern(pattern):
        return [entry for entry in entries if matches(entry, lineage(pattern))]
    stem = fold(pattern).replace("?", "*").partition("*")[0]
    return [entry for entry in entries if fold(entry).startswith(stem) or stem.startswith(f"{fold(entry)}/")]


def check_tests(
    tests: Mapping[str, SpecTest], entries: Collection[str], sources: Collection[str]
) -> Iterator[Complaint]:
    """The monitors and sources that tests name must be in the spec."""
    for name, test in tests.items():
        for number, recording in enumerate(test.data):
            if (source := recording.source) is not None and source not in sources:
                place: Location = ("tests", name, "data", number)
                yield Complaint(place, f"there is no source named '{source}'", did_you_mean(source, sources))
        for key in ("shift", "expect"):
            for number, block in enumerate(getattr(test, key)):
                for pattern in block.monitor:
                    if not entries_for(pattern, entries):
                        message = f"there is no monitor named '{pattern}'"
                        yield Complaint(("tests", name, key, number), message, did_you_mean(pattern, entries))
