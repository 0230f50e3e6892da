"""The values of an autoregression before its first sample: how they reach later ones, and how they vary."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from spcflow.core.arrays import Floats, Ints

MOST_VARIANCE = 1e11
"""Over the innovation's. Beyond this, several roots crowd the unit circle and rounding takes over."""


def toeplitz_and_hankel(poly: Floats, size: int) -> Floats:
    """How a polynomial acts on the first `size` samples, and on as many before them, latest first."""
    padded = np.zeros(2 * size + 1)
    padded[: len(poly)] = poly
    return np.asarray(padded[_places(size)])


def by_coefficient(toeplitz: Floats, hankel: Floats) -> Floats:
    """From a gradient by the entries of those matrices to one by the coefficients, from the first lag."""
    sums = np.bincount(_places(len(hankel)).ravel(), np.append(toeplitz, hankel), len(hankel) + 1)
    return np.asarray(sums[1:], dtype=float)


def precision_root(toeplitz: Floats, hankel: Floats) -> Floats:
    """The Cholesky factor of the inverse covariance of consecutive values (Gohberg and Semencul, 1972)."""
    root = cholesky(toeplitz.T @ toeplitz - hankel @ hankel)
    if not root[-1, -1] ** 2 * MOST_VARIANCE > 1:
        raise np.linalg.LinAlgError("the process is all but integrated")
    return root


def cholesky(matrix: Floats) -> Floats:
    """numpy's takes several times as long on a small matrix."""
    root, failed = lapack.dpotrf(matrix, lower=1, clean=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(root)


@cache
def _places(size: int) -> Ints:
    """Which coefficient is at each entry of the Toeplitz and the Hankel matrix; past `size` for none."""
    i, j = np.indices((size, size))
    return np.array([(i - j) % (2 * size + 1), i + j + 1])
