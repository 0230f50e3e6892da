"""When a change most likely began, and how large it is, from the residuals up to a signal."""

from functools import lru_cache

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.filter import Filter
from spcflow.core.process import Process


@lru_cache(maxsize=64)
def _signatures(whitening: Filter, length: int) -> Floats:
    """Column `age` holds the residuals' mean after a unit step that many samples before the window's end."""
    response = whitening.apply(np.ones(length))
    lags = np.arange(length)[:, None] - np.arange(length)[::-1]
    return np.where(lags >= 0, response[lags], 0.0)


def step_in_mean(windows: Floats, process: Process, sides: Floats) -> tuple[Ints, Floats]:
    """The age, in samples, and the size, in innovation deviations, of the likeliest step.

    A step leaves its signature `f` in the residuals `e`. Its size is `sum(f e) / sum(f^2)`, and the likeliest
    start maximises `sum(f e)^2 / sum(f^2)` (Vander Wiel 1995, the likelihood-ratio chart). Only steps that
    could have pushed the chart to its side are considered; a side of 0 allows all.
    """
    signatures, present = _signatures(process.whitening, windows.shape[1]), ~np.isnan(windows)
    match = np.where(present, windows, 0.0) @ signatures
    energy = (signatures**2).sum(axis=0) if present.all() else present @ signatures**2
    sizes = match / np.maximum(energy, 1e-12)
    pushes = sizes * sides[:, None]
    possible = present[:, ::-1] & ((pushes >= 0) | (signatures[-1] < 0))
    ages = np.where(possible, match * sizes, -1.0).argmax(axis=1)
    return ages, sizes[np.arange(len(ages)), ages]


def step_in_spread(windows: Floats, sides: Floats) -> tuple[Ints, Floats]:
    """The age of the likeliest change of variance, and the new standard deviation over the old.

    For the last `n` residuals, with mean square `v`, twice the log-likelihood ratio is `n (v - 1 - ln v)`.
    """
    backwards = windows[:, ::-1]
    present = ~np.isnan(backwards)
    counts = np.maximum(present.cumsum(axis=1), 1)
    ratios = np.maximum(np.nancumsum(backwards**2, axis=1) / counts, 1e-4)
    possible = present & ((ratios - 1) * sides[:, None] >= 0)
    ages = np.where(possible, counts * (ratios - 1 - np.log(ratios)), -1.0).argmax(axis=1)
    return ages, np.sqrt(ratios[np.arange(len(ages)), ages])
