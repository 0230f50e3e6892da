"""Fields that are worked out from a source's own: as a spec writes them, and as its monitors need them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pydantic import Field, model_validator

from spcflow.core.names import fold
from spcflow.core.options import Duration, OneOrMore, Options


class DerivedField(Options):
    """An expression, or a block with these keys."""

    expression: str = Field(description="Such as `feed_a / feed_b`, or `{Inlet pressure} - 2`.")
    by: OneOrMore[str] | None = Field(
        None,
        description="The fields that tell its series apart, so that no value is made from two of them. The "
        "default is the `by` of the monitors that read it; `[]` means that the rows are one series.",
    )
    max_age: Duration | None = Field(
        None,
        description="Where inputs come in separate messages: how long the last value of each stands. By "
        "default that is until the next, unless an input that has come regularly is overdue.",
    )

    @model_validator(mode="before")
    @classmethod
    def _bare_text_is_the_expression(cls, value: object) -> object:
        return {"expression": value} if isinstance(value, str) else value


@dataclass(frozen=True)
class Derivation:
    """A derived field, with what follows for it from the monitors that read it."""

    name: str
    expression: str
    inputs: tuple[str, ...]
    meaning: str
    """The same for as long as an edit leaves its values as they are. Fingerprints hold it."""
    by: tuple[str, ...] = ()
    max_age: float | None = None
    is_beside: bool = False
    """Whether a monitor reads it beside its own field, as it does a size or a model's input."""
    on_change: bool = False
    """Whether its readers hold each value until the next, so that a change of any input gives a value."""
    keeps_same_time: bool = False
    """Whether a row that is just like the one before is a sample, and no repeat."""
    most_series: int = 1000


def needed_for(fields: Iterable[str], derivations: Sequence[Derivation]) -> tuple[Derivation, ...]:
    """The derivations of these fields, and of all that those read. Each comes after what it reads."""
    needed, found = set(map(fold, fields)), []
    for derivation in reversed(derivations):
        if fold(derivation.name) in needed:
            needed.update(map(fold, derivation.inputs + derivation.by))
            found.append(derivation)
    return tuple(reversed(found))
