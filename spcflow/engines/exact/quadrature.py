"""Gauss-Legendre rules, and the Gaussian weights that go on them."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, roots_legendre

from spcflow.core.arrays import Floats

MOST_NODES = 3000


@lru_cache(maxsize=512)
def legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [-1, 1]."""
    nodes, weights = roots_legendre(count)
    return nodes, weights


def rule(low: float, high: float, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [low, high]."""
    nodes, weights = legendre(count)
    half = (high - low) / 2
    return nodes * half + (low + half), weights * half


def bell(z: Floats) -> Floats:
    """`exp(-z^2 / 2)`, in place. It stops short of 0, so that any sum of it can be divided by."""
    z *= z
    np.minimum(z, 600.0, out=z)
    z *= -0.5
    return np.exp(z, out=z)


def outside(low: Floats | None, high: Floats) -> Floats:
    """The probability that a standard normal falls outside the bounds, with small values kept exact."""
    exits: Floats = ndtr(-high) if low is None else ndtr(-high) + ndtr(low)
    return exits


def spread(centres: Floats, deviation: float, nodes: Floats, weights: Floats, totals: Floats) -> Floats:
    """`[centre, node]`: each normal density as masses on a rule's nodes, scaled to its exact total.

    Without the scaling, the rule's error would count as a chance of a signal, and swamp a small one.
    """
    masses = bell(nodes / deviation - (centres / deviation)[:, None])
    masses *= weights
    masses *= (totals / masses.sum(axis=1))[:, None]
    return masses


def node_count(width: float, level: int, tolerance: float) -> int:
    """An even number of nodes for normal densities over `width` standard deviations, at a level from 0.

    Nodes `h` deviations apart miss by about `exp(-2 pi^2 / h^2)`, and the widest gap is `pi width / 2n`.
    """
    digits = -math.log(tolerance)
    wanted = width * math.sqrt((digits + 3) / 8) + digits / 4
    return 2 * (math.ceil(wanted / 2 * 1.15**level) + level)
