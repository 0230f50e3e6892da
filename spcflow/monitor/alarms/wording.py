"""What an alarm says to a person."""

import math

from spcflow.core.event import Event

_FORMS = [(10.0**digits, f".{digits}g") for digits in (*range(12), 12, 12, 12, 12)]
"""By the digits needed, of which at most 12 are shown: the least number shown whole, and the format."""


def amount(value: float, unit: str, change: float | None = None) -> str:
    """A number with its unit, in enough digits to show a change of that size."""
    digits = 3
    if change and value and 1 < (ratio := abs(value / change)) < 1e12:
        digits = 2 + math.ceil(math.log10(ratio) + 0.5)
    whole_from, form = _FORMS[digits]
    text = format(value, ".0f" if whole_from <= abs(value) < 1e12 else form)
    return f"{text} {unit}" if unit else text


def moment(time: str | float | None, index: int) -> str:
    """A date where there is one, else the sample's number."""
    return time.replace("T", " ") if isinstance(time, str) else f"sample {index}"


def raised(event: Event, usual: float, unit: str, began: str | float | None, of_spread: bool) -> str:
    assert event.value is not None
    assert event.since is not None
    size = event.size
    by = "" if size is None else f" by about {amount(abs(size), unit)}"
    return (
        f"{'spread ' if of_spread else ''}{event.direction}{by} since {moment(began, event.since)}: "
        f"now {amount(event.value, unit, size)}, usually {amount(usual, unit, size)}"
    )


_ENDINGS = {
    "recovered": "back to normal",
    "settled": "settled at a level that the process could have wandered to",
    "superseded": "superseded by a new upset",
    "accepted": "accepted as the new normal",
}


def cleared(event: Event, reason: str, unit: str, of_spread: bool, why: str = "") -> str:
    """`why` stands in for the usual words of the reason."""
    text = why or _ENDINGS[reason]
    if event.size is None:
        return text
    subject = "the spread" if of_spread else "it"
    return f"{text}; at its peak {subject} was {event.direction} by about {amount(abs(event.size), unit)}"
