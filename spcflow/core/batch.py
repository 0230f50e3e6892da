"""Samples on their way from a source to the monitors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spcflow.core.arrays import Bools, Floats, Ints, Texts

Clock: TypeAlias = Literal["utc", "local", "counter"]
"""What times are: seconds since 1970; the same for dates with no zone, read as UTC; or plain numbers."""
Sides: TypeAlias = NDArray[np.int8]
"""1 for a reading above the instrument's range, -1 for one below it, and otherwise 0."""

_EPOCH = datetime(1970, 1, 1)
_YEAR_1, _YEAR_10000 = -62_135_596_800, 253_402_300_799


def format_time(time: float, clock: Clock, zone: tzinfo = UTC) -> str | float | None:
    """A time as events carry it: ISO 8601, in the source's `zone`, with no offset if the data has no zone."""
    if not math.isfinite(time):
        return None
    if clock == "counter" or not _YEAR_1 <= time < _YEAR_10000:
        return int(time) if time == int(time) else time
    if clock == "utc" and zone is not UTC and _YEAR_1 + 86400 < time < _YEAR_10000 - 86400:
        return (_EPOCH + timedelta(0, time)).replace(tzinfo=UTC).astimezone(zone).isoformat()
    return (_EPOCH + timedelta(0, time)).isoformat() + ("+00:00" if clock == "utc" else "")


def format_times(times: Floats, clock: Clock, zone: tzinfo = UTC) -> list[str | float | None]:
    """`format_time` of each, and far quicker for many whole seconds."""
    if np.isnan(times).all():
        return [None] * len(times)
    is_plain = clock == "local" or (clock == "utc" and zone is UTC)
    if not (is_plain and ((times >= _YEAR_1) & (times < _YEAR_10000) & (times == times.round())).all()):
        return [format_time(time, clock, zone) for time in times.tolist()]
    texts = np.datetime_as_string(times.astype(np.int64).view("datetime64[s]")).tolist()
    return [f"{text}+00:00" for text in texts] if clock == "utc" else list(texts)


@dataclass(frozen=True)
class Batch:
    """Rows in the order of their arrival. A missing value is NaN.

    Wide: `values[fields, rows]`, a sample of every field in every row.
    Long: `values[1, rows]`, and `tags[rows]` indexes each row's field, or is -1 in a row of labels only.
    """

    fields: tuple[str, ...]
    values: Floats
    times: Floats | None = None
    """For each row; NaN where one row has none."""
    clock: Clock = "utc"
    tags: Ints | None = None
    labels: Mapping[str, Texts] = field(default_factory=dict)
    """The wanted text fields, for each row. None means that the last value holds."""
    distinct: bool = False
    """Whether the source makes sure that no row is a repeat, so that each is a sample whatever its time."""
    cursor: Any = None
    """JSON from which the source can resume just after this batch. None keeps the last cursor."""
    acknowledge: Callable[[], None] | None = None
    """Called, from another thread, once the batch is durable."""
    progress: float | None = None
    """The share of a finite source that has been read."""
    notes: tuple[str, ...] = ()
    """What a person should know of how the data was read."""
    file: str | None = None
    lines: Ints | None = None
    """With `file`: where each row was read, so that a message about a sample can name its line."""
    beyond: Sides | None = None
    """Shaped as `values`: readings past the range. Their values are the bound, or NaN if none was given."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the fields whose unit the data states."""
    dates_only: bool = False
    """Whether the times are bare dates, which separate samples may well share."""
    offered: tuple[str, ...] = ()
    """Names that are new in the data, wanted or not, to suggest to a monitor whose field never comes."""
    offline: str | None = None
    """Why the rows, which are all missing values, will have no sequel for now. Their monitors go stale."""
    continues: Bools | None = None
    """In a long batch: the rows that came in one message with the row before."""

    @property
    def rows(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: NDArray[Any] | slice) -> Batch:
        """Some of the rows, chosen as in an array."""
        return replace(
            self,
            values=self.values[:, rows],
            times=None if self.times is None else self.times[rows],
            tags=None if self.tags is None else self.tags[rows],
            labels={name: texts[rows] for name, texts in self.labels.items()},
            lines=None if self.lines is None else self.lines[rows],
            beyond=None if self.beyond is None else self.beyond[:, rows],
            continues=None if self.continues is None else self.continues[rows],
        )


def lengthened(batch: Batch, present: Bools | None = None, times: Floats | None = None) -> Batch:
    """A wide batch as a long one, with the values that are `present`, each at its time: `[fields, rows]`."""
    present = np.ones(batch.values.shape, bool) if present is None else present
    # A row with no wanted value may still carry labels.
    rows, columns = np.nonzero(np.vstack((~present.any(axis=0), present)).T)
    long = replace(batch, values=batch.values[:0], beyond=None).take(rows)
    if not batch.fields:
        return replace(long, values=np.full((1, len(rows)), math.nan), tags=columns - 1)
    at = np.maximum(columns - 1, 0), rows
    return replace(
        long,
        values=np.where(columns > 0, batch.values[at], math.nan)[None],
        times=long.times if times is None else times[at],
        tags=columns - 1,
        beyond=None if batch.beyond is None else batch.beyond[at][None],
        continues=np.diff(rows, prepend=-1) == 0,
    )


def joined(batches: Sequence[Batch]) -> Batch:
    """The rows of long batches, or of wide ones with the same fields. They must have the same labels."""
    first = batches[0]
    if len(batches) == 1:
        return first
    fields, tags = first.fields, None
    if first.tags is not None:
        codes: dict[str, int] = {}
        recoded = [[codes.setdefault(name, len(codes)) for name in batch.fields] for batch in batches]
        tags = np.hstack(
            [np.array([*new, -1])[batch.tags] for new, batch in zip(recoded, batches, strict=True)]
        )
        fields = tuple(codes)
    times = [batch.times for batch in batches if batch.times is not None]
    lines = [batch.lines for batch in batches if batch.lines is not None and batch.file == first.file]
    continues = [np.zeros(b.rows, bool) if b.continues is None else b.continues for b in batches]
    beyond = None
    if any(batch.beyond is not None for batch in batches):
        beyond = np.hstack(
            [np.zeros(b.values.shape, np.int8) if b.beyond is None else b.beyond for b in batches]
        )
    return Batch(
        fields,
        np.hstack([batch.values for batch in batches]),
        np.hstack(times) if times else None,
        first.clock,
        tags,
        {name: np.hstack([batch.labels[name] for batch in batches]) for name in first.labels},
        first.distinct,
        offline=first.offline,
        file=first.file if len(lines) == len(batches) else None,
        lines=np.hstack(lines) if len(lines) == len(batches) else None,
        beyond=beyond,
        dates_only=first.dates_only,
        continues=None if tags is None else np.hstack(continues),
        units={name: unit for batch in batches for name, unit in batch.units.items()},
    )


def coalesced(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The same rows, with neighbouring wide batches of one layout joined: a batch has a fixed cost."""

    def layout(batch: Batch) -> object:
        if batch.tags is not None:
            return object()
        origin = batch.file, tuple(batch.units.items()), batch.dates_only
        return batch.fields, batch.times is None, batch.clock, batch.distinct, tuple(batch.labels), origin

    for _, alike in groupby((batch for batch in batches if batch.rows), layout):
        yield joined(list(alike))


class BatchBuilder:
    """Gathers messages, each with its own fields, into a long batch."""

    def __init__(self) -> None:
        self._fields: dict[str, int] = {}
        self._rows: list[tuple[int, float, float]] = []
        self._labels: dict[str, dict[int, str]] = {}
        self._starts: list[int] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, time: float, values: Mapping[str, float], labels: Mapping[str, str] | None = None) -> None:
        """Add one message. Its labels apply to its own values and to later ones."""
        if values or labels:
            self._starts.append(len(self._rows))
        for name, text in (labels or {}).items():
            self._labels.setdefault(name, {})[len(self._rows)] = text
        for name, value in values.items():
            self._rows.append((self._fields.setdefault(name, len(self._fields)), time, value))
        if labels and not values:
            self._rows.append((-1, time, math.nan))

    def build(self, **details: Any) -> Batch:
        """The batch, with `details` as its other attributes."""
        tags, times, values = np.array(self._rows, dtype=float).reshape(-1, 3).T.copy()
        labels = {name: np.full(len(self), None, dtype=object) for name in self._labels}
        for name, texts in self._labels.items():
            labels[name][list(texts)] = list(texts.values())
        continues = np.ones(len(self), bool)
        continues[self._starts] = False
        details = {"tags": tags.astype(np.int64), "labels": labels, "continues": continues} | details
        return Batch(tuple(self._fields), values[None], times, **details)
