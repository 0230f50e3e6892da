"""The exact deviance with its gradient, for the cost of about two likelihoods whatever the order.

Write the differenced series as `v = theta(B) y`, where `phi(B) y = a`. Given the `r = max(p, q)` values `s`
of `y` before the first sample, the innovations are `a = (phi(B) v + Z s) / theta(B)`, filtered from rest. So
`s`, the missing samples and the regressors' weights are all unknowns of one least-squares problem (after
Ljung and Box, Biometrika 1979). `Z` and the precision of `s` are polynomials in the coefficients,
so they are simple to differentiate.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from spcflow.core.arrays import Floats
from spcflow.stats.arima.likelihood import Likelihood
from spcflow.stats.arima.presample import by_coefficient, cholesky, precision_root, toeplitz_and_hankel
from spcflow.stats.arima.screening import divided, lagged

_FLOOR = 1e-100
"""Keeps a response that dies away clear of subnormal numbers, which are slow."""


class LeastSquares:
    """That problem, solved for the polynomials `phi(B)` and `theta(B)`. May raise `LinAlgError`.

    Its rows are those of `s` and then `Likelihood.differenced`, so the data come last.
    """

    def __init__(self, likelihood: Likelihood, ar: Floats, ma: Floats, restricted: bool) -> None:
        self._ar, self._ma, self._series = ar, ma, likelihood.differenced
        self._lags = r = max(len(ar), len(ma), 2) - 1
        self._integrated = r + likelihood.integrated(restricted)
        length = self._series.shape[1]
        self._matrices = (ar_toeplitz, ar_hankel), (ma_toeplitz, ma_hankel) = [
            toeplitz_and_hankel(poly, r) for poly in (ar, ma)
        ]
        self._root = root = precision_root(ar_toeplitz, ar_hankel)
        precision = root @ root.T

        rows = np.full((r + len(self._series), length), _FLOOR)
        rows[:r, :r] = (ma_toeplitz @ ar_hankel - ar_toeplitz @ ma_hankel).T
        for row, series in zip(rows[r:], self._series, strict=True):
            row += np.convolve(series, ar)[:length]
        self._rows = rows = divided(ma, rows)
        gram = rows @ rows.T
        gram[:r, :r] += precision
        # Regressors may repeat each other, or be all zero.
        gram.ravel()[self._integrated * (len(gram) + 1) :: len(gram) + 1] *= 1 + 1e-13
        gram.ravel()[:: len(gram) + 1] += 1e-150
        whole_root = cholesky(gram[:-1, :-1])
        self._inverse_root = lapack.dtrtri(whole_root, lower=1)[0]
        self._weights = np.append(-(self._inverse_root @ gram[-1, :-1]) @ self._inverse_root, 1.0)
        self._innovations, before = self._weights @ rows, self._weights[:r]
        self.squares = float(self._innovations @ self._innovations + before @ precision @ before)
        pivots = np.log(whole_root.diagonal()[: self._integrated]).sum() - np.log(root.diagonal()).sum()
        self.log_determinant = 2 * float(pivots)

    def gradient(self, variance: float) -> Floats:
        """Of `squares / variance + log_determinant`, by the coefficients of `phi(B)` and then `theta(B)`.

        Each term changes as a sum of squares does with its unknowns held: the first at the solution, and
        the determinant at the rows of the inverse Cholesky factor.
        """
        r, count, p, q = self._lags, self._integrated, len(self._ar) - 1, len(self._ma) - 1
        cases = np.zeros((count + 1, len(self._rows)))
        cases[:count, :count], cases[-1] = self._inverse_root[:count, :count], self._weights / variance**0.5
        innovations, before = cases @ self._rows, cases[:, :r]
        adjoint = divided(self._ma, innovations[:, ::-1])[:, ::-1]
        by_ar = _lagged_products(adjoint[r:], cases[r:, r:] @ self._series, p)
        by_ma = -_lagged_products(adjoint, innovations, q)

        (ar_toeplitz, ar_hankel), (ma_toeplitz, ma_hankel) = self._matrices
        by_start = adjoint[:, :r].T @ before
        inverse = lapack.dtrtri(self._root, lower=1)[0]
        by_precision = before.T @ before - inverse.T @ inverse
        by_ar += by_coefficient(
            ar_toeplitz @ by_precision - by_start @ ma_hankel,
            ma_toeplitz.T @ by_start - ar_hankel @ by_precision,
        )[:p]
        by_ma += by_coefficient(by_start @ ar_hankel, -ar_toeplitz.T @ by_start)[:q]
        return 2 * np.append(by_ar, by_ma)

    def curvature(self) -> Floats:
        """Gauss and Newton's second derivatives of `squares`, in the gradient's order."""
        noise = self._weights[self._lags :] @ self._series
        by_ar, by_ma = divided(self._ma, np.array([noise, -self._innovations]))
        slopes = np.vstack([lagged(by_ar, len(self._ar))[1:], lagged(by_ma, len(self._ma))[1:]])
        absorbed = slopes @ self._rows[:-1].T @ self._inverse_root.T
        return np.asarray(2 * (slopes @ slopes.T - absorbed @ absorbed.T))


def _lagged_products(later: Floats, earlier: Floats, lags: int) -> Floats:
    """`sum later[:, t] earlier[:, t - k]`, for k from 1 to `lags`."""
    if not lags:
        return np.empty(0)
    padded = np.zeros((2, len(later), later.shape[1] + lags))
    padded[0, :, :-lags], padded[1, :, :-lags] = later, earlier
    return np.correlate(padded[0].ravel()[1:], padded[1].ravel()[:-lags], "valid")
