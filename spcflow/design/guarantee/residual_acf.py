"""Dependence that a chosen order may have left in the residuals, too faint to earn a coefficient."""

from __future__ import annotations

import math

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.filter import Filter, polynomial
from spcflow.core.process import Process

LAGS = 40
DECAY = 0.8
"""Of the further root. Slow terms are the ones that charts of the mean feel most."""


class ResidualAcf:
    """A bootstrap of one further coefficient, by its first-order theory rather than by refitting.

    A further root `r` would give the residuals autocorrelations along `r^k`, less the part that the fitted
    coefficients have absorbed (Box and Pierce, JASA 1970). The residuals' own autocorrelations estimate
    how much of that pattern there is, with variance `1 / n`.
    """

    def __init__(self, process: Process, residuals: Floats) -> None:
        pattern = DECAY ** np.arange(LAGS) * math.sqrt(1 - DECAY**2)
        if absorbed := [*_effects(process.phi), *_effects(process.theta)]:
            basis = np.transpose(absorbed)
            pattern -= basis @ np.linalg.lstsq(basis, pattern)[0]
        # A pattern that the model has all but absorbed adds no uncertainty.
        self._pattern = pattern / math.sqrt(pattern @ pattern + 0.02)
        centred, n = residuals - residuals.mean(), len(residuals)
        correlations = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, LAGS + 1)]) / (
            centred @ centred
        )
        # Taking out the mean lowers each autocorrelation by 1 / n.
        self._size, self._error = float(self._pattern @ (correlations + 1 / n)), 1 / math.sqrt(n)

    def trace(self, shocks: Floats) -> Floats:
        """What a coefficient of size 1 adds to white noise, whose rows follow each other."""
        return np.convolve(shocks.ravel(), np.append(0.0, self._pattern))[: shocks.size].reshape(shocks.shape)

    def draw_size(self, random: np.random.Generator) -> tuple[float, float]:
        """The coefficient as it may truly be, and the factor that it puts on the residuals' slow part."""
        size = float(random.normal(self._size, self._error))
        return size, 1 + size * float(self._pattern.sum())


def _effects(coefficients: tuple[float, ...]) -> list[Floats]:
    """How a change in each coefficient moves the autocorrelations at lags 1 to `LAGS`."""
    response = Filter(denominator=polynomial(coefficients)).impulse_response(LAGS)
    return [np.pad(response, (lag, 0))[:LAGS] for lag in range(len(coefficients))]
