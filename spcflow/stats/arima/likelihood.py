"""The exact Gaussian likelihood of a regression with ARIMA errors, in time linear in the samples."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from spcflow.core.arrays import Floats, Ints
from spcflow.core.filter import polynomial
from spcflow.core.process import Process
from spcflow.stats.arima.gaps import Gaps
from spcflow.stats.arima.presample import MOST_VARIANCE

_FEW_MISSING = 40
_MOST_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Solution:
    """Generalised least squares for one set of ARMA coefficients."""

    residuals: Floats
    """Whitened, in the units of `Likelihood.scale`, over `Likelihood.span`."""
    level: float
    weights: Floats
    """Of the regressors, in the data's units."""
    log_determinant: float
    level_information: float
    """What integrating the mean out, rather than estimating it, adds to the determinant."""
    bridged: Floats
    """The expected value of each of `Likelihood.missing`, in the data's units."""


class Likelihood:
    """`x = level + regressors' weights + noise`, with `phi(B) (1 - B)^d noise = theta(B) a`.

    `w = phi(B) (1 - B)^d x` has a banded covariance, which LAPACK factors (Ansley, "An algorithm for the
    exact likelihood of a mixed autoregressive-moving average process", Biometrika 1979). Missing samples,
    and the unknown start of an integrated process, are integrated out.
    """

    def __init__(
        self, values: Floats, d: int = 0, mean: float | None = None, regressors: Floats | None = None
    ) -> None:
        if regressors is not None:
            values = np.where(np.isfinite(regressors).all(axis=0), values, np.nan)
        present = np.flatnonzero(np.isfinite(values))
        self.span = slice(int(present[0]), int(present[-1]) + 1)
        x = values[self.span]
        self.d, self.count = d, len(present) - d
        self.missing = np.flatnonzero(~np.isfinite(x))
        self._centre = float(x[0] if d else np.median(values[present]) if mean is None else mean)
        self.scale = float(np.abs(values[present] - self._centre).max()) or 1.0
        self._levels = d or int(mean is None)
        trends = np.linspace(0, 1, len(x)) ** np.arange(self._levels)[:, None]
        others = np.empty((0, len(x))) if regressors is None else regressors[:, self.span]
        self.has_regressors = len(others) > 0
        self._columns = np.vstack([(x - self._centre) / self.scale, trends, others])
        self._hidden = self._columns[1:, self.missing]
        self._columns[:, self.missing] = 0.0
        self._differences = np.array([(-1.0) ** k * math.comb(d, k) for k in range(d + 1)])
        self._gaps = Gaps(np.isfinite(x), d)
        self._layouts: dict[tuple[int, int], _BandLayout] = {}

    def solve(self, ar: Floats, ma: Floats) -> Solution:
        """For the polynomials `phi(B)` and `theta(B)`. Raises `LinAlgError` at the edge of stationarity."""
        return self._regress(*self.whiten(ar, ma))

    def solve_for_search(self, ar: Floats, ma: Floats, weights: Floats | None = None) -> Solution:
        """Good only for its deviance, but quick where many samples are missing.

        `weights` holds the regressors' at those of a solution, which does not change the gradient there.
        """
        if self.is_dense(0):
            return self.solve(ar, ma)
        columns = self._columns
        if weights is not None:
            columns = columns[: 1 + self._levels].copy()
            columns[0] -= weights / self.scale @ self._columns[1 + self._levels :]
        return self._regress(*self._gaps.whiten(columns, ar, ma))

    def _regress(self, white: Floats, log_determinant: float, filled: Floats | None = None) -> Solution:
        y, design = white[0], white[1:]
        gram = design @ design.T
        if len(design) == 1:
            weights = design @ y / gram[0]
        else:
            norms = np.sqrt(np.diag(gram)) + 1e-300
            weights = np.linalg.lstsq(gram / norms / norms[:, None], design @ y / norms, 1e-13)[0] / norms
        levels = self._levels
        information = math.log(gram[0, 0]) if levels == 1 else np.linalg.slogdet(gram[:levels, :levels])[1]
        bridged = np.empty(0)
        if filled is not None:
            bridged = self._centre + self.scale * (filled[0] + weights @ (self._hidden - filled[1:]))
        return Solution(
            y - np.dot(weights, design),
            self._centre + (self.scale * float(weights[0]) if levels else 0.0),
            self.scale * weights[levels:],
            log_determinant + (information if self.d else 0.0),
            0.0 if self.d else information,
            bridged,
        )

    def solve_for(self, process: Process) -> Solution:
        return self.solve(*polynomials(process))

    def deviance(self, solution: Solution, sigma: float | None = None, restricted: bool = False) -> float:
        """`-2 log L` in the data's units, at `sigma` or else at its estimate.

        The `restricted` likelihood integrates the mean out. It is that of the differences, so it can be
        compared between a stationary model and an integrated one.
        """
        information = solution.level_information if restricted else 0.0
        squares = float(solution.residuals @ solution.residuals)
        return self.deviance_at(squares, solution.log_determinant + information, sigma, restricted)

    def deviance_at(
        self, squares: float, log_determinant: float, sigma: float | None, restricted: bool
    ) -> float:
        count, squares = self.degrees_of_freedom(restricted), max(squares, 1e-300)
        deviation = math.sqrt(squares / count) if sigma is None else sigma / self.scale
        return (
            count * (math.log(2 * math.pi) + 2 * math.log(deviation * self.scale))
            + squares / deviation / deviation
            + log_determinant
        )

    def degrees_of_freedom(self, restricted: bool) -> int:
        return self.count - (self._levels - self.d if restricted else 0)

    def is_dense(self, lags: int) -> bool:
        """Whether each missing sample, and so many before the first, can have a regressor of its own."""
        length, missing = self._columns.shape[1], len(self.missing)
        return missing <= _FEW_MISSING and lags <= length <= _MOST_NUMBERS / max(missing + lags, 1)

    @cached_property
    def differenced(self) -> Floats:
        """The differences, from rest, of a spike at each missing sample, the trends, regressors and data."""
        rows = np.vstack([self._spikes(np.ones(1)), self._columns[1:], self._columns[:1]])
        return np.diff(rows, self.d, prepend=np.zeros((len(rows), self.d)))

    def integrated(self, restricted: bool) -> int:
        """How many of the first `differenced` rows have weights that are integrated out, not estimated."""
        return len(self.missing) + (self._levels if restricted else self.d)

    def _spikes(self, operator: Floats) -> Floats:
        """The operator's response to a spike at each missing sample."""
        length = self._columns.shape[1]
        rows = np.zeros((len(self.missing), length + len(operator)))
        rows[np.arange(len(rows))[:, None], np.add.outer(self.missing, np.arange(len(operator)))] = operator
        return rows[:, :length]

    def sigma(self, solution: Solution) -> float:
        return self.scale * math.sqrt(float(solution.residuals @ solution.residuals) / self.count)

    def whiten(self, ar: Floats, ma: Floats) -> tuple[Floats, float, Floats]:
        """The data, trends and regressors made white; the log determinant; and what filled their gaps."""
        length = self._columns.shape[1]
        operator = np.convolve(ar, self._differences) if self.d else ar
        w = np.array([np.convolve(column, operator)[:length] for column in self._columns])
        by_band = len(self.missing) > 0 and not self.is_dense(0)
        # Past its first rows a pure autoregression is white already.
        rows = length if len(ma) > 1 or by_band else min(len(ar), length)
        band = _covariance(ar, ma, rows)
        if by_band:
            log_determinant, filled = self._bridge(w, band, operator)
        elif len(self.missing):
            w = np.vstack([w, self._spikes(operator)])
        factor = _factor(band)
        w[:, :rows] = lapack.dtbtrs(factor, w[:, :rows].T, uplo="L")[0].T
        if by_band:
            return w, log_determinant, filled
        w, information, filled = _without_spikes(w[: len(self._columns)], w[len(self._columns) :])
        return w, 2 * float(np.log(factor[0]).sum()) + information, filled

    def influence(self, ar: Floats, ma: Floats, white: Floats) -> Floats:
        """The transpose of whitening: entry t is the product of `white` with a whitened spike at t."""
        factor = _factor(_covariance(ar, ma, len(white)))
        back = lapack.dtbtrs(factor, white, uplo="L", trans="T")[0]
        return np.convolve(back[::-1], np.convolve(ar, self._differences))[: len(white)][::-1]

    def _bridge(self, w: Floats, band: Floats, operator: Floats) -> tuple[float, Floats]:
        """Put each missing sample's conditional mean into `w`; return the log determinant and those means.

        With covariance S, and the operator's columns M at the missing samples, this solves
        `[[S, M], [M', 0]] [l, z] = [w, 0]`, which is banded once its unknowns are ordered by time.
        """
        key = (band.shape[1], len(operator))
        if key not in self._layouts:
            self._layouts[key] = _BandLayout(len(band), self.missing, *key)
        layout = self._layouts[key]
        system = np.zeros((layout.size, 3 * layout.width + 1))
        entries = np.concatenate([band.ravel(), operator])[layout.sources]
        system.ravel()[layout.below] = system.ravel()[layout.above] = entries
        right = np.zeros((len(w), layout.size))
        right[:, layout.samples] = w
        lu, _, solved, failed = lapack.dgbsv(layout.width, layout.width, system.T, right.T, 1, 1)
        if failed:
            raise np.linalg.LinAlgError("the missing samples cannot be bridged")
        filled = np.zeros_like(w)
        filled[:, self.missing] = -solved[layout.gaps].T
        w += [np.convolve(column, operator)[: len(band)] for column in filled]
        return float(np.log(np.abs(lu[2 * layout.width])).sum()), filled[:, self.missing]


def _without_spikes(white: Floats, spikes: Floats) -> tuple[Floats, float, Floats]:
    """What regression on whitened spikes leaves, what it adds to the log determinant, and their sizes."""
    if not len(spikes):
        return white, 0.0, white[:, :0]
    root, sizes, failed = lapack.dposv(spikes @ spikes.T, -spikes @ white.T)
    if failed:
        raise np.linalg.LinAlgError("the missing samples cannot be bridged")
    return white + sizes.T @ spikes, 2 * float(np.log(root.diagonal()).sum()), sizes.T


class _BandLayout:
    """Where the entries of the bridging system lie in LAPACK's band storage."""

    def __init__(self, length: int, missing: Ints, diagonals: int, taps: int) -> None:
        self.size = length + len(missing)
        self.samples = np.arange(length) + np.searchsorted(missing, np.arange(length))
        self.gaps = self.samples[missing] + 1
        t, lag = np.nonzero(np.add.outer(np.arange(length), np.arange(diagonals)) < length)
        gap, tap = np.nonzero(np.add.outer(missing, np.arange(taps)) < length)
        rows = self.samples[np.concatenate([t + lag, missing[gap] + tap])]
        columns = np.concatenate([self.samples[t], self.gaps[gap]])
        self.width = width = int(np.abs(rows - columns).max())
        self.sources = np.concatenate([t * diagonals + lag, length * diagonals + tap])
        self.below = columns * (3 * width + 1) + 2 * width + rows - columns
        self.above = rows * (3 * width + 1) + 2 * width + columns - rows


def polynomials(process: Process) -> tuple[Floats, Floats]:
    return np.array(polynomial(process.phi)), np.array(polynomial(process.theta))


def _factor(band: Floats) -> Floats:
    factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(factor)


@cache
def _structure(size: int) -> tuple[Ints, Ints]:
    """Indices into a padded vector that make its Toeplitz and its Hankel matrix."""
    i, j = np.indices((size, size))
    return i - j, i + j


def _covariance(ar: Floats, ma: Floats, rows: int) -> Floats:
    """`band[t, k] = cov(w[t], w[t + k])` for unit innovations, where `w = phi(B) x` from rest.

    That is the MA's autocovariance, but for a corner `P G P'`, with P the filter's Toeplitz matrix and G
    the process's covariance (Brockwell and Davis, Time Series: Theory and Methods, 3.3 and 5.3).
    """
    size = max(len(ar), len(ma))
    a, b = np.zeros((2, 2 * size))
    a[: len(ar)], b[: len(ma)] = ar, ma
    band = np.empty((max(rows, size), max(len(ar) - 1, len(ma))))
    band[:] = np.correlate(b, ma)[: band.shape[1]]
    if len(ar) > 1:
        differences, sums = _structure(size)
        toeplitz = a[differences]
        impulse = lapack.dtrtrs(toeplitz, b[:size], lower=1)[0]
        system = toeplitz + a[sums]
        system[:, 0] = a[:size]
        gamma = lapack.dgesv(system, b[sums] @ impulse)[2]
        if not 0 < gamma[0] < MOST_VARIANCE:
            raise np.linalg.LinAlgError("the process is all but integrated")
        corner = toeplitz @ gamma[np.abs(differences)] @ toeplitz.T
        for lag in range(band.shape[1]):
            band[: size - lag, lag] = corner.diagonal(lag)
    return band[:rows]
