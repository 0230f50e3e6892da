"""The deviance as a function of a model's free angles, for the optimiser."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.stats.arima.gradient import LeastSquares
from spcflow.stats.arima.likelihood import Likelihood
from spcflow.stats.arima.optimiser import Objective

Shape = Callable[[Floats], tuple[Floats, Floats, Floats | None]]
"""From rows of free angles to rows of `phi(B)`, `theta(B)` and, unless it is to be estimated, sigma."""

_STEP = 1e-6
_GAPPY_STEP = 1e-5
"""Longer, as `Likelihood.solve_for_search` has more rounding error."""
_FEW_ANGLES = 2
"""For so few, differences are as quick as the analytic gradient."""


def deviance_of(likelihood: Likelihood, shape: Shape, restricted: bool) -> Objective:
    def at(angles: Floats) -> _Analytic | _ByDifferences:
        step = _STEP if likelihood.is_dense(0) else _GAPPY_STEP
        ar, ma, sigma = shape(angles + step * np.eye(len(angles) + 1, len(angles), -1))
        is_small = len(angles) <= _FEW_ANGLES and not likelihood.has_regressors
        if not is_small and likelihood.is_dense(max(ar.shape[1], ma.shape[1])):
            return _Analytic(likelihood, ar, ma, sigma, restricted)
        return _ByDifferences(likelihood, ar, ma, sigma, restricted, step)

    return at


class _Analytic:
    """Takes the shape at the angles, and then at a small step in each."""

    def __init__(
        self, likelihood: Likelihood, ar: Floats, ma: Floats, sigma: Floats | None, restricted: bool
    ) -> None:
        self._fit = fit = LeastSquares(likelihood, ar[0], ma[0], restricted)
        given = None if sigma is None else float(sigma[0])
        self.value = likelihood.deviance_at(fit.squares, fit.log_determinant, given, restricted)
        count = likelihood.degrees_of_freedom(restricted)
        self._variance = (
            max(fit.squares, 1e-300) / count if given is None else (given / likelihood.scale) ** 2
        )
        coefficients = np.hstack([ar[:, 1:], ma[:, 1:]])
        self._slopes = (coefficients[1:] - coefficients[0]) / _STEP
        self._sigma_slopes = np.zeros(len(ar) - 1) if sigma is None else (sigma[1:] / sigma[0] - 1) / _STEP
        self._count = count

    def gradient(self) -> Floats:
        by_sigma = 2 * (self._count - self._fit.squares / self._variance) * self._sigma_slopes
        return np.asarray(self._slopes @ self._fit.gradient(self._variance) + by_sigma)

    def curvature(self) -> Floats:
        by_sigma = 4 * self._count * np.outer(self._sigma_slopes, self._sigma_slopes)
        return np.asarray(self._slopes @ self._fit.curvature() @ self._slopes.T / self._variance + by_sigma)


class _ByDifferences:
    """Takes a banded likelihood for each angle, but any number of missing samples."""

    def __init__(
        self,
        likelihood: Likelihood,
        ar: Floats,
        ma: Floats,
        sigma: Floats | None,
        restricted: bool,
        step: float,
    ) -> None:
        def evaluate(row: int, weights: Floats | None) -> tuple[float, Floats, Floats]:
            solution = likelihood.solve_for_search(ar[row], ma[row], weights)
            given = None if sigma is None else float(sigma[row])
            unit = (given or likelihood.sigma(solution)) / likelihood.scale or 1.0
            return (
                likelihood.deviance(solution, given, restricted),
                solution.residuals / unit,
                solution.weights,
            )

        self._evaluate, self._rows, self._step = evaluate, range(1, len(ar)), step
        self.value, self._residuals, self._weights = evaluate(0, None)

    def gradient(self) -> Floats:
        values, self._nearby, _ = zip(
            *(self._evaluate(row, self._weights) for row in self._rows), strict=True
        )
        return np.asarray(np.subtract(values, self.value) / self._step)

    def curvature(self) -> Floats:
        jacobian = (np.array(self._nearby) - self._residuals) / self._step
        return np.asarray(2 * jacobian @ jacobian.T)
