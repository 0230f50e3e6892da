"""`sort`: holds all the rows of data that ends, and gives them in the order of their times."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.batch import Batch, joined, lengthened
from spcflow.core.errors import DataError
from spcflow.sources.files.reading.cursor import SORTED, Cursor
from spcflow.sources.files.reading.datafile import note_batch

MOST_CELLS = 10_000_000
"""Rows, times the columns that are read."""

_BATCH_CELLS = 200_000


def in_time_order(batches: Iterable[Batch], path: Path, cursor: Cursor | None) -> Iterator[Batch]:
    """The cursor has each series' latest time, its rows at that time, and its rows in all.

    So it holds wherever in the file new rows are put.
    """
    faults: list[DataError] = []

    def until_a_fault() -> Iterator[Batch]:
        try:
            yield from batches
        except DataError as error:
            faults.append(error)

    # As without sorting, what could be read is charted first.
    yield from _sorted(until_a_fault(), path, cursor)
    if faults:
        raise faults[0]


def _sorted(batches: Iterable[Batch], path: Path, cursor: Cursor | None) -> Iterator[Batch]:
    parts, cells = [], 0
    for batch in batches:
        yield replace(note_batch(*batch.notes), progress=batch.progress and batch.progress / 2)
        if batch.rows:
            parts.append(batch)
            cells += batch.rows * (1 + len(batch.values) + len(batch.labels) + (batch.tags is not None))
        if cells > MOST_CELLS:
            fault = (
                f"there is too much to sort: the limit is {MOST_CELLS:,} cells in the columns that are read"
            )
            raise DataError(
                fault, path, cure="Export it oldest first and remove 'sort', or watch fewer fields."
            )
    if not parts:
        return
    whole = _as_one(parts)
    del parts
    times, order = _order(whole)
    series = np.zeros(whole.rows, np.int64) if whole.tags is None else whole.tags + 1
    names = ["", *whole.fields]
    marks: dict[str, list[float]] = dict((cursor or {}).get(SORTED, {}))
    if marks:
        new, missed = _unread(times[order], series[order], names, marks)
        order = order[new]
        if missed:
            yield note_batch(
                f"{path}: {missed:,} new rows are older than some already charted, and were not read"
            )
    size = _BATCH_CELLS // max(1, len(whole.values)) + 1
    for start in range(0, len(order), size):
        rows = order[start : start + size]
        for code, its in _by_series(series[rows]):
            own = times[rows[its]]
            latest, tied, count = marks.get(names[code], (math.nan, 0, 0))
            tied = int(np.sum(own == own[-1])) + (tied if own[-1] == latest else 0)
            marks[names[code]] = [float(own[-1]), tied, count + len(own)]
        progress = (1 + (start + len(rows)) / len(order)) / 2
        yield replace(whole.take(rows), cursor={SORTED: dict(marks)}, progress=progress, notes=())


def _as_one(parts: list[Batch]) -> Batch:
    if all(part.tags is None and part.fields == parts[0].fields for part in parts):
        return joined(parts)
    return joined([lengthened(part) if part.tags is None else part for part in parts])


def _order(batch: Batch) -> tuple[Floats, Ints]:
    """Each row's time, or that of the row before if it has none; and the rows in the order of those."""
    assert batch.times is not None
    known = np.isfinite(batch.times)
    times = np.nan_to_num(
        batch.times[np.maximum.accumulate(np.where(known, np.arange(batch.rows), known.argmax()))]
    )
    by_series = np.arange(batch.rows) if batch.tags is None else np.argsort(batch.tags, kind="stable")
    steps = np.diff(times[by_series])
    if np.sum(steps < 0) <= np.sum(steps > 0):
        return times, np.argsort(times, kind="stable")
    # Where the newest is first, so is the newest of the rows that share a time.
    rows = np.arange(batch.rows) if batch.lines is None else batch.lines
    return times, np.lexsort((-rows, times))


def _by_series(series: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(series, kind="stable")
    codes, starts = np.unique(series[order], return_index=True)
    return zip(codes.tolist(), np.split(order, starts[1:]), strict=True)


def _unread(
    times: Floats, series: Ints, names: list[str], marks: dict[str, list[float]]
) -> tuple[Bools, int]:
    """Which of the sorted rows come after the marks, and how many more than were read come before them."""
    new, missed = np.ones(len(times), bool), 0
    for code, rows in _by_series(series):
        if names[code] in marks:
            latest, tied, count = marks[names[code]]
            done = int(np.sum(times[rows] < latest) + min(tied, np.sum(times[rows] == latest)))
            new[rows[:done]] = False
            missed += max(0, done - int(count))
            marks[names[code]] = [latest, tied, done]
    return new, missed
