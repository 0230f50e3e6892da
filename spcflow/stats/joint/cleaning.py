"""Gets a baseline of several tags ready for a fit: what to leave out, and what to set aside."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError
from spcflow.core.names import listed
from spcflow.stats.joint import readings
from spcflow.stats.joint.tails import fit_tails

MOST_ROWS, MOST_INCOMPLETE = 50_000, 4000
"""A fit takes the latest rows, up to so many, and up to so many with a missing cell, which cost far more."""
MOST_TAGS = 500
LONGEST_BRIDGE = 5
"""Empty rows in a row. After more, the series starts afresh."""
_SPIKE = 6.0
"""Robust standard deviations from its neighbours, for a tag with normal tails."""
_RAREST = 5e-5
"""With heavy tails, the chance in one tail that a spike must lie beyond."""


@dataclass
class CleanBaseline:
    """`values[rows, tags]` has the tags that can be modelled, without their spikes and long gaps."""

    fields: tuple[str, ...]
    values: Floats
    starts: Ints
    """The rows at which the series starts afresh."""
    due: Bools
    beats: Ints
    carries: Ints
    longest_gaps: Ints
    longest_repeats: Ints
    steady: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def stretches(self, first: int = 0, end: int | None = None) -> list[slice]:
        """The unbroken runs of rows in a span."""
        end = len(self.values) if end is None else end
        edges = [first, *self.starts[(self.starts > first) & (self.starts < end)].tolist(), end]
        return [slice(*edges[place : place + 2]) for place in range(len(edges) - 1)]


def clean(baseline: Baseline, in_order: bool = True) -> CleanBaseline:
    """Without `in_order`, rows are taken as independent, so no tag is held and none has spikes."""
    names, notes = list(baseline.inputs), list[str]()
    if len(names) < 2:
        cure = "Check its 'fields' against the data, or remove 'joint'."
        raise DataError(
            f"a joint monitor needs two fields or more, and its baseline has {len(names)}", cure=cure
        )
    if len(names) > MOST_TAGS:
        raise DataError(
            f"a joint monitor takes at most {MOST_TAGS} fields", cure="Give each unit a monitor of its own."
        )
    x = np.column_stack(list(baseline.inputs.values()))
    x[np.isnan(baseline.values)] = np.nan
    usable, steady = _usable(x, names, notes)
    names, x = [name for name, own in zip(names, usable, strict=True) if own], x[:, usable]
    if len(names) < 2:
        message = "fewer than two of its fields vary in the baseline, so there is nothing to chart jointly"
        raise DataError(message, cure="Take a longer baseline, or other fields.")
    carries = readings.find_carries(x) if in_order else np.zeros(len(names), np.int64)
    beats = readings.find_beats(x, carries) if in_order else np.ones(len(names), np.int64)
    empty = np.asarray(np.isnan(x).all(axis=1))
    gaps = readings.ages(~np.isnan(x[~empty]), np.zeros(len(names), np.int64)).max(axis=0)
    _, x, due = readings.follow(readings.start(len(names)), x, beats, carries)
    moved = np.diff(readings.latest(x[~empty], np.full(len(names), np.nan)), axis=0) != 0
    repeats = readings.ages(moved, np.zeros(len(names), np.int64)).max(axis=0) + 1
    if in_order and (spikes := _spikes(x, due)).any():
        x = np.where(spikes, np.nan, x)
        notes.append(_spike_note(spikes & due, names, baseline.index))
    kept = _kept_rows(x, empty, notes)
    starts = np.flatnonzero(np.diff(kept, prepend=-2) > 1)
    return CleanBaseline(
        tuple(names), x[kept], starts, due[kept], beats, carries, gaps, repeats, steady, notes
    )


def _usable(x: Floats, names: list[str], notes: list[str]) -> tuple[Bools, dict[str, tuple[float, float]]]:
    rows, counts = int((~np.isnan(x)).any(axis=1).sum()), (~np.isnan(x)).sum(axis=0)
    changes = (np.abs(np.diff(readings.latest(x, np.full(len(names), np.nan)), axis=0)) > 0).sum(axis=0)
    # A tag that was dead for most of the baseline has values enough, but not spread through it.
    fifths = np.array(
        [(~np.isnan(part)).any(axis=0) for part in np.array_split(x[~np.isnan(x).all(axis=1)], 5)]
    )
    scarce = (counts < min(2 * readings.FEWEST_CHANGES, rows / 2)) | (fifths.sum(axis=0) < min(3, rows))
    steady = ~scarce & (changes <= min(readings.FEWEST_CHANGES, rows // 10))
    for flags, why in ((scarce, "has too few values of"), (steady, "shows little or no movement in")):
        if flags.any():
            left_out = listed([names[tag] for tag in np.flatnonzero(flags)])
            notes.append(f"Warning: the baseline {why} {left_out}, which the chart therefore leaves out.")
    ranges = {
        names[tag]: (float(np.nanmin(x[:, tag])), float(np.nanmax(x[:, tag])))
        for tag in np.flatnonzero(steady)
    }
    return ~scarce & ~steady, ranges


def _spikes(x: Floats, due: Bools) -> Bools:
    """Readings that stand out from those on both sides, by more than the tag's own tails explain."""
    spikes = np.zeros(x.shape, dtype=bool)
    for tag in range(x.shape[1]):
        rows = np.flatnonzero(due[:, tag] & ~np.isnan(x[:, tag]))
        for place in _spikes_of(x[rows, tag]).tolist() if len(rows) >= 30 else ():
            spikes[rows[place] : rows[place + 1] if place + 1 < len(rows) else None, tag] = True
    return spikes


def _spikes_of(values: Floats) -> Ints:
    threes = sliding_window_view(np.pad(values, 3, "reflect"), 3)
    medians = threes.sum(axis=1) - threes.max(axis=1) - threes.min(axis=1)
    before, after = values - medians[:-4], values - medians[4:]
    height = (before + after) / 2
    bulk = np.sort(np.abs(height))[: len(height) * 97 // 100]
    scale = 1.1 * float(np.sqrt(np.mean(bulk**2)))
    out = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > np.abs(height) / 2)
    out &= (np.abs(height) > _SPIKE * scale) & (scale > 1e-9 * np.abs(values).max())
    if out.any():
        from scipy.special import stdtrit

        (tail,), (width,) = fit_tails(height[~out, None] / scale)
        out &= np.abs(height) > (-stdtrit(tail, _RAREST) * width * scale if tail else 0)
    return np.flatnonzero(out)


def _spike_note(spikes: Bools, names: list[str], index: Ints) -> str:
    rows, tags = np.nonzero(spikes)
    places = [f"{names[tag]} at sample {index[row]}" for row, tag in zip(rows, tags, strict=True)]
    count = "an outlier" if len(places) == 1 else f"{len(places):,} outliers"
    return f"Set aside {count} in the baseline: {listed(places)}."


def _kept_rows(x: Floats, empty: Bools, notes: list[str]) -> Ints:
    none = np.array([LONGEST_BRIDGE + 1])
    gap = readings.ages(~empty[:, None], none) + readings.ages(~empty[::-1, None], none)[::-1]
    kept = np.flatnonzero(gap[:, 0] <= LONGEST_BRIDGE + 1)
    affordable = int(np.searchsorted(np.isnan(x[kept[::-1]]).any(axis=1).cumsum(), MOST_INCOMPLETE, "right"))
    if (most := min(affordable, MOST_ROWS)) < len(kept):
        notes.append(f"The model is fitted to the latest {most:,} of the baseline's {len(kept):,} rows.")
    return kept[-most:]
