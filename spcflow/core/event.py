"""What monitors tell sinks."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

EventType: TypeAlias = Literal["raised", "cleared", "stale", "resumed", "warning", "adjust", "interval"]
Severity: TypeAlias = Literal["info", "warning", "critical"]
AlarmVerdict: TypeAlias = Literal["real", "false"]
"""What a person says that an alarm was."""

ENDINGS = {"raised": "cleared", "stale": "resumed"}
"""The types of event that open an alarm, and those that end them."""


def event_id(*parts: object) -> str:
    """An id that depends only on the data, so that a replay gives the same one."""
    return digest(repr(parts).encode(errors="backslashreplace"))


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=12).hexdigest()


@dataclass
class Event:
    """A change in a monitor's condition, or its advice."""

    id: str
    type: EventType
    monitor: str
    index: int
    """Counts the monitor's samples from 1, baseline and missing ones included."""
    time: str | float | None = None
    value: float | None = None
    chart: str | None = None
    score: float | None = None
    limit: float | None = None
    direction: Literal["up", "down"] | None = None
    since: int | None = None
    """The index at which the change most likely began."""
    size: float | None = None
    """The estimated change, in the data's units."""
    severity: Severity = "warning"
    ends: str | None = None
    """On `cleared` and `resumed`: the id of the `raised` or `stale` event that this one ends."""
    message: str = ""
    """The event in a sentence, without the monitor's name."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further JSON fields, such as `rule`, `member` or `adjustment`."""

    def to_json(self) -> dict[str, Any]:
        """One flat object, with `details` beside the other fields."""
        document = vars(self).copy()
        details = document.pop("details")
        return (
            {**document, **details}
            if document.keys().isdisjoint(details)
            else {**document, **details, **document}
        )

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Event:
        details = dict(document)
        own = {key: details.pop(key) for key in cls.__dataclass_fields__ if key in details}
        return cls(**own, details=details)
