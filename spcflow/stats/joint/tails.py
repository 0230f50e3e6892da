"""Tells residuals with heavy tails from normal ones."""

import math

import numpy as np

from spcflow.core.arrays import Floats

FREEDOMS = (3, 4, 6, 10)
_MARGIN = 3.0
"""In log-likelihood, by which a t distribution must beat the normal."""
_NARROWEST = 0.1
"""The least scale, against the root mean square. A tag that mostly stands still would drive it to 0."""


def fit_tails(u: Floats) -> tuple[Floats, Floats]:
    """For each column: the degrees of freedom of a zero-mean t distribution, 0 for normal; and its scale."""
    counts, squares = np.maximum((~np.isnan(u)).sum(axis=0), 1), np.nan_to_num(u) ** 2
    variance = np.maximum(squares.sum(axis=0) / counts, 1e-12)
    best = _MARGIN - counts / 2 * (np.log(2 * math.pi * variance) + 1)
    tails, scales = np.zeros(u.shape[1]), np.ones(u.shape[1])
    for freedom in FREEDOMS:
        width = variance * (freedom - 2) / freedom
        for _ in range(12):
            width = ((freedom + 1) * squares / (freedom + squares / width)).sum(axis=0) / counts
            width = np.maximum(width, _NARROWEST**2 * variance)
        constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
        likelihood = counts * (constant - np.log(math.pi * freedom * width) / 2)
        likelihood -= (freedom + 1) / 2 * np.log1p(squares / (freedom * width)).sum(axis=0)
        # Columns that are all but zero belong to copied tags, and show only rounding.
        better = (likelihood > best) & (variance > 1e-4)
        tails[better], scales[better], best = freedom, np.sqrt(width[better]), np.maximum(best, likelihood)
    return tails, scales
