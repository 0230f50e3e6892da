"""A quick whitening of series with many gaps, for searches.

Write a series as `theta(B) y`, where `phi(B) (1 - B)^d y = a`. If the samples had a trace of noise of their
own, all of `y` would have a banded precision given the samples, whatever the gaps. Its Cholesky factor takes
a fifth of the time of the exact bridge. The noise moves the deviance by about 1e-5 for each sample, or ten
times that for a long autoregression.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from spcflow.core.arrays import Bools, Floats
from spcflow.stats.arima.presample import precision_root, toeplitz_and_hankel

NOISE = 1e-5
"""Its variance, over the innovations'. With less, rounding would swamp a gradient by differences."""


class Gaps:
    """Which samples are present, of series that are differenced `d` times."""

    def __init__(self, present: Bools, d: int) -> None:
        self._present, self._d = present, d
        self._differences = np.array([(-1.0) ** k * math.comb(d, k) for k in range(d + 1)])
        self._windows: dict[int, Floats] = {}

    def whiten(self, columns: Floats, ar: Floats, ma: Floats) -> tuple[Floats, float]:
        """Rows with the products of the whitened columns, which are 0 in the gaps; and the log determinant.

        An integrated series starts from `d` values of unit variance. Its trends' weights absorb those.
        """
        d, lags = self._d, max(len(ar), len(ma), 2) - 1
        before, operator = lags + d, np.convolve(ar, self._differences)
        root = precision_root(*toeplitz_and_hankel(ar, lags))
        start = np.vstack([np.eye(d, before), root.T @ np.diff(np.eye(before), d, axis=0)])
        taps = np.zeros((2, before + 1))
        taps[0, : len(operator)], taps[1, : len(ma)] = operator, ma
        products = [tap[:, None] * toeplitz_and_hankel(tap, before + 1)[0] for tap in taps]
        band, corner = self._weights(before) @ np.vstack(products), start.T @ start
        for lag in range(before):
            band[: before - lag, lag] += corner.diagonal(lag)
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the missing samples cannot be bridged")
        right = np.array([np.convolve(column, taps[1, ::-1] / NOISE) for column in columns])
        white = [
            np.concatenate(
                [
                    start @ y[:before],
                    np.convolve(y, taps[0], "valid"),
                    (column - np.convolve(y, taps[1], "valid"))[self._present] / math.sqrt(NOISE),
                ]
            )
            for column, y in zip(columns, lapack.dpbtrs(factor, right.T, lower=1)[0].T, strict=True)
        ]
        pivots = float(np.log(factor[0]).sum() - np.log(root.diagonal()).sum())
        return np.array(white), 2 * pivots + int(self._present.sum()) * math.log(NOISE)

    def _weights(self, before: int) -> Floats:
        """For each value of `y`: the precisions of the innovations that it enters, then the samples'."""
        if before not in self._windows:
            precisions = np.pad(
                [np.ones(len(self._present)), self._present / NOISE], ((0, 0), (before, before))
            )
            self._windows[before] = np.hstack(list(sliding_window_view(precisions, before + 1, axis=1)))
        return self._windows[before]
