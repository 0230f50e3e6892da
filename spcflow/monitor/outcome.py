"""What a `MonitorSet` hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from enum import IntEnum
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.batch import Clock
from spcflow.core.event import Event
from spcflow.spec.monitor import MonitorSpec

Status: TypeAlias = Literal["learning", "waiting", "in control", "alarm", "stale", "paused", "failed"]
StaleReason: TypeAlias = Literal["silent", "failed", "missing", "set_aside", "source"]
NoticeAction: TypeAlias = Literal[
    "failed",
    "reset",
    "removed",
    "restored",
    "damaged",
    "redesign",
    "refit",
    "refit failed",
    "accept",
    "new level",
    "stage",
]

BAND_WIDTH = 3.0
"""The forecast band reaches this many standard deviations of the forecast's error each way."""


class Fate(IntEnum):
    """What became of a sample that has a value. In lower case, the names are reasons."""

    CHARTED = 0
    HELD = 1
    SETTLING = 2
    NO_FORECAST = 3
    INCOMPLETE = 4
    IMPOSSIBLE = 5
    FAILED = 6
    OUTSIDE_BASELINE = 7


@dataclass(frozen=True)
class TagTrace:
    """The tags of a joint monitor, as arrays `[samples, tags]` in their own units. NaN stands for none."""

    fields: tuple[str, ...]
    value: Floats
    expected: Floats
    deviation: Floats
    """Of the forecast's error."""
    residual: Floats
    """That error, whitened against the other tags'."""


@lru_cache(maxsize=1024)
def _tag_names(monitor: str, fields: tuple[str, ...]) -> tuple[str, ...]:
    """The same tuple each time, as the store knows names by their identity."""
    return tuple(f"{monitor}/{field}".encode(errors="backslashreplace").decode() for field in fields)


@dataclass(frozen=True)
class Trace:
    """Samples of many monitors as flat arrays, each monitor's in order. NaN stands for none."""

    names: tuple[str, ...]
    clock: Clock
    lane: Ints
    """Indexes `names`."""
    index: Ints
    time: Floats
    value: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    statistic: Floats
    """The score, negated where it points down."""
    signal: Bools
    alarm: Bools
    """Whether the chart's alarm stood at this point."""
    limit: Floats
    paused: Bools | None = None
    zone: tzinfo = UTC
    """The source's, in which times are to be shown."""
    tags: TagTrace | None = None
    """Where the samples are one joint monitor's. Their `value` is then the score."""

    def with_tags(self) -> list["Trace"]:
        """This trace; and for a joint monitor, one in which each tag is a series named `monitor/tag`."""
        if (tags := self.tags) is None:
            return [self]
        count, width = tags.value.shape
        band, no = BAND_WIDTH * tags.deviation, np.zeros(count * width, dtype=bool)
        own = (tags.value, tags.expected, tags.expected - band, tags.expected + band, tags.residual)
        names, lanes = _tag_names(self.names[self.lane[0]], tags.fields), np.repeat(np.arange(width), count)
        index, time = np.tile(self.index, width), np.tile(self.time, width)
        value, expected, lower, upper, residual = (column.T.ravel() for column in own)
        paused = None if self.paused is None else np.tile(self.paused, width)
        flat = value, expected, lower, upper, residual, no, no, np.full(count * width, np.nan)
        return [self, Trace(names, self.clock, lanes, index, time, *flat, paused, self.zone)]


@dataclass(frozen=True)
class Notice:
    """Something that befell a monitor, for the log and the audit."""

    action: NoticeAction
    monitor: str | None
    """None where it is not known which."""
    note: str
    details: Mapping[str, object] = field(default_factory=dict)
    """Further fields of its line in the audit."""


@dataclass
class Outcome:
    """The results of one step."""

    events: list[Event] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class DesignRequest:
    """A monitor that is ready to be designed."""

    name: str
    spec: MonitorSpec
    baseline: Baseline | None
    """None if the spec needs none, or if it is still in the file that `spec.baseline.path` names."""
    baseline_version: int = 0
    """Tells this request from a later one for the same monitor."""
    after: tuple[int, str | float | None] = (0, None)
    """The index and time of the last sample before the design takes effect."""


@dataclass
class Summary:
    """A monitor's condition, and its counts since it first started.

    `read` is the sum of `baseline`, `charted_samples`, `missing`, `paused`, `waiting` and `set_aside`.
    """

    status: Status
    samples: int
    """Those that were read, but for the late and the repeated."""
    missing: int = 0
    late: int = 0
    repeated: int = 0
    paused: int = 0
    charted: int = 0
    """Points scored against the limit."""
    signals: int = 0
    alarms: int = 0
    time: str | float | None = None
    value: float | None = None
    """The latest that was not missing."""
    alarm: str | None = None
    """The id of a `raised` event that has not been cleared: the chart's, if there are two."""
    stale: str | None = None
    warning: str | None = None
    error: str | None = None
    stale_reason: StaleReason | None = None
    open_events: list[str] = field(default_factory=list)
    """The ids of all its `raised` and `stale` events that have not ended."""
    alarm_size: float | None = None
    """How far the chart's open alarm is from the usual level now, in the data's units."""
    usual: float | None = None
    usual_lower: float | None = None
    usual_upper: float | None = None
    """The normal level and its band at the latest reading. An integrated process has none."""
    accepted: float | None = None
    """How far people have moved the normal level since the baseline."""
    out_of_tolerance: int = 0
    tolerance_alarms: int = 0
    """These are among `alarms`."""
    past_range: int = 0
    """Readings past the instrument's range: charted at their bound, or missing where they gave none."""
    range_alarms: int = 0
    """Of those that gave none. These are among `alarms`."""
    read: int = 0
    baseline: int = 0
    charted_samples: int = 0
    """More than `charted` where a point is a subgroup."""
    waiting: int = 0
    """For a design, or for the rest of their subgroup."""
    set_aside: dict[str, int] = field(default_factory=dict)
    first_set_aside: dict[str, str] = field(default_factory=dict)
    """For each reason, where it first applied."""
    contributors: list[dict[str, Any]] | None = None
    """For a joint monitor: the tags that its open alarm names now."""
