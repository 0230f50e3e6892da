"""An event as text, for people and for programs."""

import json

from spcflow.core.event import Event
from spcflow.core.names import printable
from spcflow.core.strict_json import finite

_STRICT = json.JSONEncoder(allow_nan=False, check_circular=False)


def title(event: Event) -> str:
    return printable(f"{event.monitor}: {event.type} ({event.severity})")


def line(event: Event) -> str:
    """The event in one line."""
    when = f"{event.time}  " if event.time is not None else ""
    said = f": {event.message}" if event.message else ""
    return printable(f"{when}{event.type.upper():<8} {event.monitor}, sample {event.index}{said}")


def facts(event: Event) -> dict[str, str]:
    """The fields that have a value, as text."""
    return {key: printable(str(value)) for key, value in event.to_json().items() if value not in (None, "")}


def as_json(event: Event) -> str:
    """Strict JSON in ASCII, on one line."""
    try:
        return _STRICT.encode(event.to_json())
    except (TypeError, ValueError):
        return _STRICT.encode(finite(event.to_json()))
