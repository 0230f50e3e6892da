"""Which cells are new readings, where analysers hold their values or write only now and then."""

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State

FEWEST_CHANGES = 10
"""A tag that changes no more often than this shows no beat."""


def start(tags: int) -> State:
    """`since_value` and `since_change` count rows; the second is -1 until a change has been seen."""
    return {
        "last": np.full(tags, np.nan),
        "since_value": np.zeros(tags, np.int64),
        "since_change": np.full(tags, -1),
    }


def ages(flags: Bools, before: Ints) -> Ints:
    """For each row, the rows since each column's last flag. `before` is that of the row before the first."""
    steps = np.arange(1, len(flags) + 1)[:, None]
    return np.asarray(steps - np.maximum.accumulate(np.where(flags, steps, -before), axis=0))


def latest(x: Floats, before: Floats) -> Floats:
    """`[time + 1, tags]`: `before`, then at each row every tag's latest value."""
    padded = np.vstack([before, x])
    if not (missing := np.isnan(x)).any():
        return padded
    places = np.vstack([np.zeros(x.shape[1], np.intp), ~missing * np.arange(1, len(x) + 1)[:, None]])
    return np.take_along_axis(padded, np.maximum.accumulate(places, axis=0), axis=0)


def follow(state: State, x: Floats, beats: Ints, carries: Ints) -> tuple[State, Floats, Bools]:
    """The new state; `x[time, tags]` with carried values filled in; and where a new reading is due.

    A held tag is due on its beat, counted from its last change. So a beat that slips is found again.
    """
    due = np.ones(x.shape, dtype=bool)
    if not (slow := (beats > 1) | (carries > 0)).any():
        return state, x, due
    own = {key: column[slow] for key, column in state.items()}
    values, since_value = latest(x[:, slow], own["last"]), ages(~np.isnan(x[:, slow]), own["since_value"])
    present = np.vstack([own["since_value"], since_value]) <= carries[slow]
    # After a missing cell, a change does not show on which row it came.
    changed = present[1:] & present[:-1] & (values[1:] != values[:-1]) & ~np.isnan(values[:-1])
    begun = np.logical_or.accumulate(changed, axis=0) | (own["since_change"] >= 0)
    since_change = np.where(begun, ages(changed, np.maximum(own["since_change"], 0)), -1)
    due[:, slow] = (beats[slow] == 1) | (begun & (since_change % beats[slow] == 0))
    x, state = x.copy(), {key: column.copy() for key, column in state.items()}
    x[:, slow] = np.where(present[1:], values[1:], np.nan)
    for key, column in {"last": values, "since_value": since_value, "since_change": since_change}.items():
        state[key][slow] = column[-1]
    return state, x, due


def find_carries(x: Floats) -> Ints:
    """For a tag whose cells are mostly empty, three times its usual spacing; else 0."""
    carries, rows = np.zeros(x.shape[1], np.int64), x[~np.isnan(x).all(axis=1)]
    for tag in np.flatnonzero(np.isnan(rows).mean(axis=0) > 0.4).tolist():
        gaps = np.diff(np.flatnonzero(~np.isnan(rows[:, tag])))
        if len(gaps) >= FEWEST_CHANGES and np.median(gaps) > 1:
            carries[tag] = 3 * int(np.median(gaps))
    return carries


def find_beats(x: Floats, carries: Ints) -> Ints:
    """A tag is held if the gaps between its changes are nearly all multiples of one beat, or close to it."""
    ones = np.ones(x.shape[1], np.int64)
    x = follow(start(x.shape[1]), x, ones, carries)[1]
    steps = np.diff(x, axis=0)
    for tag in np.flatnonzero((steps == 0).mean(axis=0) > 0.25).tolist():
        changes = np.flatnonzero(np.abs(steps[:, tag]) > 0)
        unbroken = np.diff(np.cumsum(np.isnan(steps[:, tag]))[changes]) == 0
        gaps = np.diff(changes)[unbroken]
        if len(gaps) >= FEWEST_CHANGES and (beat := int(np.bincount(gaps).argmax())) > 1:
            regular = (gaps % beat == 0).mean() >= 0.8
            jittery = (np.abs(gaps - beat) <= max(beat // 4, 1)).mean() >= 0.8 and (gaps == 1).mean() < 0.05
            ones[tag] = beat if regular or jittery or carries[tag] else 1
    return ones
