"""A long history in few points, with its shape and its signals kept."""

import math
from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.runtime.store.reader import History


def thin(history: History, points: int) -> Ints:
    return thin_rows((history.value, history.statistic), history.signal, points)


def thin_rows(columns: Sequence[Floats], signal: Bools, points: int) -> Ints:
    """The rows to draw: about `points` of them, and as many again for signals.

    Each bucket of rows keeps the least and the greatest of each column. Every signal
    is kept; if they alone outnumber `points`, each bucket keeps its first and its last.
    """
    count = len(signal)
    if count <= points:
        return np.arange(count)
    width = math.ceil(2 * len(columns) * count / points)
    signals = np.flatnonzero(signal)
    if len(signals) > points:
        edges = np.diff(signals // width) > 0
        signals = signals[np.r_[True, edges] | np.r_[edges, True]]
    # A bucket with no statistic at all offers its first row, which is as good as any.
    extremes = [_greatest(sign * column, width) for column in columns for sign in (1, -1)]
    return np.unique(np.concatenate([[0, count - 1], signals, *extremes]))


def _greatest(values: Floats, width: int) -> Ints:
    padded = np.full(math.ceil(len(values) / width) * width, -np.inf)
    np.copyto(padded[: len(values)], values, where=np.isfinite(values))
    return np.arange(0, len(padded), width) + np.asarray(padded.reshape(-1, width).argmax(axis=1), np.int64)


def trimmed(values: Floats, like: Floats | None = None) -> list[float | None]:
    """JSON numbers, cut five digits below the usual change from one of `like` to the next."""
    like = values if like is None else like
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(like[np.isfinite(like)]))
        if len(steps := steps[(steps > 0) & (steps < 1e300)]):
            short = values.round(4 - math.floor(math.log10(np.median(steps))))
            values = np.where(np.isfinite(short), short, values)
    return [value if math.isfinite(value) else None for value in values.tolist()]
