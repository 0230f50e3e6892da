"""Stable polynomials as free angles, so that a search cannot leave them.

A polynomial is stable where its partial autocorrelations lie in (-1, 1) (Barndorff-Nielsen and Schou,
1973). We search over their arcsines, on which an autoregression's information is about constant.
"""

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.filter import largest_root

AR_RADIUS = 1 - 1e-6
MA_RADIUS = 1 - 1e-4
"""The largest inverse roots of a fitted model. The likelihood often peaks at an MA root of exactly 1."""


def from_angles(angles: Floats, radius: float) -> Floats:
    """The polynomials with these partial autocorrelations' arcsines, their roots scaled by `radius`."""
    order = angles.shape[-1]
    poly = np.ones((order + 1, *angles.shape[:-1]))
    poly[1:] = -np.sin(angles.T)
    for lag in range(2, order + 1):
        poly[1:lag] += poly[lag] * poly[lag - 1 : 0 : -1]
    return np.asarray(poly.T * radius ** np.arange(order + 1))


def to_angles(poly: Floats, radius: float) -> Floats:
    """The inverse of `from_angles`, kept just off the edge, where the slope is zero."""
    return np.arcsin(_partials([c / radius**power for power, c in enumerate(poly.tolist())], 1 - 1e-5))


def is_stable(poly: Floats) -> bool:
    edge = 1 - 1e-6
    return all(abs(partial) < edge for partial in _partials(poly.tolist(), edge))


def stabilised(poly: Floats) -> Floats:
    """The polynomial, with its roots drawn in if it is not stable."""
    return poly if is_stable(poly) else poly * (0.995 / largest_root(poly)) ** np.arange(len(poly))


def _partials(poly: list[float], edge: float) -> list[float]:
    tail, partials = poly[1:], []
    while tail:
        partial = min(max(-tail.pop(), -edge), edge)
        partials.append(partial)
        tail = [(c + partial * m) / (1 - partial**2) for c, m in zip(tail, reversed(tail), strict=True)]
    return partials[::-1]
