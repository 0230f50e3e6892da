"""A baseline from a span of a monitor's recorded history."""

import math
from dataclasses import replace

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.errors import InputError
from spcflow.monitor.block import row_values
from spcflow.runtime.store.reader import History, StoreReader
from spcflow.spec.baseline import Span

SHORTEST_BASELINE = 20


def recorded_baseline(reader: StoreReader, name: str, span: Span) -> Baseline:
    if others := reader.entry(name).get("other_fields"):
        raise InputError(
            f"a baseline of '{name}' needs the field '{others[0]}', of which no history is kept",
            cure="Fit it to the next samples instead.",
        )
    history = reader.history(name, span)
    if not (tags := reader.tags_of(name)):
        return _spaced(name, history)
    index = history.index[last := history.last_count()]
    cells = np.full((len(history.index), len(tags)), math.nan)
    for column, tag in zip(cells[last].T, tags, strict=True):
        own = reader.history(f"{name}/{tag}", span)
        _, here, there = np.intersect1d(index, own.index[own.last_count()], return_indices=True)
        # A tag that an edit has removed still has the history of an earlier count.
        same = np.isclose(history.time[last][here], own.time[own.last_count()][there], 0, 0, equal_nan=True)
        column[here[same]] = own.unpaused()[own.last_count()][there[same]]
    baseline = _spaced(name, replace(history, value=row_values(cells)))
    spaced = np.full((len(baseline.values), len(tags)), math.nan)
    spaced[index - index[0]] = cells[last]
    inputs = {tag: column for tag, column in zip(tags, spaced.T, strict=True) if np.isfinite(column).any()}
    return replace(baseline, inputs=inputs)


def _spaced(name: str, history: History) -> Baseline:
    """The samples since the monitor last counted from 1, with any that were paused or not kept as missing."""
    last = history.last_count()
    index, found = history.index[last], history.unpaused()[last]
    if (count := int(np.isfinite(found).sum())) < SHORTEST_BASELINE:
        raise InputError(
            f"'{name}' has {count} values on record in that span, and a baseline needs {SHORTEST_BASELINE}",
            cure="Choose a longer or a more recent span.",
        )
    if np.nanmin(found) == np.nanmax(found):
        raise InputError(
            f"'{name}' reads {np.nanmin(found):g} all through that span, so nothing can be fitted to it",
            cure="Choose a span in which its sensor worked.",
        )
    values, times = np.full((2, index[-1] - index[0] + 1), math.nan)
    values[index - index[0]], times[index - index[0]] = found, history.time[last]
    dated = history.clock != "counter" and np.isfinite(times).any()
    return Baseline(values, times if dated else None, int(index[0]))
