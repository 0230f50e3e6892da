"""Quick, rough ARMA estimates by least squares, from which the exact likelihood is maximised."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from spcflow.core.arrays import Floats
from spcflow.core.lfilter import recurse
from spcflow.stats.arima.stability import is_stable, stabilised

Pair = tuple[Floats, Floats]
"""The polynomials `phi(B)` and `theta(B)`."""

MAX_SAMPLES = 10_000


def latest(values: Floats) -> Floats:
    """The end of a long baseline, which is enough to choose an order by."""
    return values[np.flatnonzero(np.isfinite(values))[-MAX_SAMPLES:][0] :]


class PreliminaryFit:
    """The differences of a series, scaled, with its gaps filled by straight lines."""

    def __init__(self, values: Floats, d: int) -> None:
        values = latest(values)
        present = np.flatnonzero(np.isfinite(values))
        # Long gaps are shortened, so that straight lines do not outweigh the data.
        places = np.concatenate([[0], np.minimum(np.diff(present), 3).cumsum()])
        x = np.diff(np.interp(np.arange(places[-1] + 1), places, values[present] - values[present[0]]), d)
        x = x / (np.abs(x).max() or 1.0)
        self.x = x if d else x - x.mean()

    def autoregression(self, p: int) -> Floats:
        """`phi(B)` by least squares."""
        lags = lagged(self.x, p + 1)[:, p:]
        return np.concatenate([[1.0], -_regress(lags[1:], lags[0])])

    def nested_squares(self, longest: int) -> Floats:
        """The residual sums of squares of the autoregressions of order 0 to `longest`."""
        lags = np.roll(lagged(self.x, longest + 1)[:, longest:], -1, axis=0)
        explained = np.asarray(np.linalg.qr(lags.T, mode="r"))[:, -1] ** 2
        return np.asarray(np.maximum(explained[::-1].cumsum()[::-1], 1e-300))

    @cached_property
    def shocks(self) -> Floats:
        """The residuals of a long autoregression, with zeros for its first samples."""
        p = min(len(self.x) // 4, 20)
        return np.concatenate([np.zeros(p), np.convolve(self.x, self.autoregression(p), "valid")])

    @property
    def deterministic(self) -> bool:
        """Whether the past foretells every sample, to within rounding."""
        squares = self.nested_squares(min(len(self.x) // 4, 20))
        return bool(squares[-1] <= 1e-24 * squares[0])

    def starts(self, p: int, q: int) -> list[Pair]:
        """Estimates from different beginnings, since a mixed model's likelihood may have several peaks."""
        if not q:
            return [(stabilised(self.autoregression(p)), np.ones(1))]
        beginnings = [self._two_stage(p, q)]
        if p:
            # A slow, faint drift is a pair of roots that nearly cancel, which regression seldom finds.
            ar, ma = self._two_stage(p - 1, q - 1)
            beginnings.append((np.convolve(ar, [1, -0.95]), np.convolve(ma, [1, -0.85])))
        return [self.descend(*pair) for pair in beginnings]

    def _two_stage(self, p: int, q: int) -> Pair:
        """Regress on past samples and past shocks (Hannan and Rissanen, Biometrika 1982)."""
        design = np.vstack([lagged(self.x, p + 1)[1:], lagged(self.shocks, q + 1)[1:]])
        weights = _regress(design[:, p:], self.x[p:])
        return stabilised(np.append(1.0, -weights[:p])), stabilised(np.append(1.0, weights[p:]))

    def descend(self, ar: Floats, ma: Floats) -> Pair:
        """Gauss-Newton steps on the conditional sum of squares."""
        p, q = len(ar) - 1, len(ma) - 1
        errors = divided(ma, np.convolve(self.x, ar, "valid"))
        squares, both = errors @ errors, np.array([-self.x, np.zeros(len(self.x))])
        for _ in range(12):
            both[1, p:] = errors
            by_ar, by_ma = divided(ma, both)
            slopes = np.concatenate([lagged(by_ar, p + 1)[1:, p:], lagged(by_ma[p:], q + 1)[1:]])
            step = _regress(slopes, errors)
            for share in (1.0, 0.4, 0.1, 0.02):
                new_ar, new_ma = ar.copy(), ma.copy()
                new_ar[1:] += share * step[:p]
                new_ma[1:] += share * step[p:]
                if is_stable(new_ar) and is_stable(new_ma):
                    trial = divided(new_ma, np.convolve(self.x, new_ar, "valid"))
                    if trial @ trial < squares:
                        break
            else:
                break
            before, squares, errors, ar, ma = squares, trial @ trial, trial, new_ar, new_ma
            if len(errors) * (before - squares) < 0.05 * squares:
                break
        return ar, ma


def divided(poly: Floats, x: Floats) -> Floats:
    """`x / poly(B)` along the last axis, from rest."""
    if len(poly) == 1:
        return x
    return recurse([1.0] + [0.0] * (len(poly) - 1), poly, x, np.zeros((*x.shape[:-1], len(poly) - 1)))[0]


def lagged(x: Floats, count: int) -> Floats:
    """Row k is `x` delayed by k samples, from rest."""
    rows = np.zeros((count, len(x)))
    for lag in range(min(count, len(x))):
        rows[lag, lag:] = x[: len(x) - lag]
    return rows


def _regress(design: Floats, y: Floats) -> Floats:
    if not len(design):
        return np.empty(0)
    gram = design @ design.T
    gram.ravel()[:: len(gram) + 1] *= 1 + 1e-13
    _, weights, failed = lapack.dposv(gram, design @ y)
    return np.asarray(np.linalg.lstsq(design.T, y)[0] if failed else weights)
