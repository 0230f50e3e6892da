"""Errors that are shown to a person without a traceback."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike


@dataclass(frozen=True)
class Fault:
    """What is wrong, where, and what to do about it."""

    message: str
    file: str | PathLike[str] | None = None
    line: int | None = None
    cure: str = ""

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        text = f"{place}: {self.message}" if place else self.message
        return f"{text.rstrip('.')}. {self.cure}" if self.cure else text


class SpcflowError(Exception):
    """A failure that is not the input's fault."""

    exit_code = 1


class InputError(SpcflowError, ValueError):
    """A fault in the spec or the data. Raised in a validator, it is reported at the option's line."""

    exit_code = 2

    def __init__(
        self, message: str, file: str | PathLike[str] | None = None, line: int | None = None, cure: str = ""
    ) -> None:
        super().__init__(message, file, line, cure)
        self.fault = Fault(message, file, line, cure)

    def __str__(self) -> str:
        return str(self.fault)


class DataError(InputError):
    """Data that cannot be read, or cannot be modelled."""


class DesignError(InputError):
    """A chart, model and target that do not go together, or a run length that cannot be computed."""


class SpecError(SpcflowError, ValueError):
    """Every fault found in a spec."""

    exit_code = 2

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class UnavailableError(SpcflowError):
    """A source or sink cannot be reached now. It is opened again after a back-off, or `retry_after` s."""

    def __init__(self, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class RefusedError(SpcflowError):
    """A sink will never take this event, which goes to the dead-letter list."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to `word`, or with the first few if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[near[0]]}'?"
    names = sorted(by_folded.values())
    more = f" and {len(names) - 30} more" if len(names) > 30 else ""
    return f"Choose from: {', '.join(names[:30])}{more}." if names else ""
