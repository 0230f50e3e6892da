"""Run lengths of charts whose state is a shrunken vector plus a standard normal one, by quadrature.

In control only the state's length matters, so the integral equation has one dimension (Rigdon 1995). After a
step it has two: the component along the step, and the length of the rest.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.run_length import GeometricTail

_NODES_A_UNIT = 2.2
"""The kernels are about one unit wide."""
_LONGEST_HEAD = 3000


def _nodes(low: float, high: float) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    x, weights = roots_legendre(min(16 + math.ceil(_NODES_A_UNIT * (high - low)), 600))
    return low + (high - low) * (x + 1) / 2, weights * (high - low) / 2


def _length_density(length: Floats, centre: Floats, dimension: int) -> Floats:
    """Of the length of a standard normal vector, plus one of the length `centre`: the noncentral chi."""
    from scipy.special import gammaln, hyp0f1, ive

    order, (length, centre) = dimension / 2 - 1, np.broadcast_arrays(length, centre)
    product, logs = length * centre, np.empty(length.shape)
    # The Bessel function underflows where its order is far above its argument; its series does not.
    small = product <= max(order, 1.0)
    logs[small] = (
        np.log(hyp0f1(order + 1, product[small] ** 2 / 4)) - gammaln(order + 1) - order * math.log(2)
    )
    large = product[~small]
    logs[~small] = np.log(ive(order, large)) + large - order * np.log(large)
    return np.asarray(np.exp(logs + (dimension - 1) * np.log(length) - (length**2 + centre**2) / 2))


def in_control(dimension: int, shrink: Callable[[Floats], Floats], edges: Sequence[float]) -> GeometricTail:
    """The length must stay below the last of the `edges`, between which `shrink` is smooth."""
    from scipy.special import chndtr

    lengths, weights = np.hstack([_nodes(low, high) for low, high in pairwise(edges)])
    centres = np.append(shrink(lengths), 0.0)
    kernel = _length_density(lengths, centres[:, None], dimension) * weights
    # Each row is given its exact total, or the quadrature's error would swamp a rare signal's chance.
    kernel *= (chndtr(edges[-1] ** 2, dimension, centres**2) / np.maximum(kernel.sum(axis=1), 1e-300))[
        :, None
    ]
    arl = 1 + float(kernel[-1] @ np.linalg.solve(np.eye(len(lengths)) - kernel[:-1], np.ones(len(lengths))))
    run = _survival(lambda alive: kernel @ alive[:-1], np.ones(len(centres)), lambda alive: float(alive[-1]))
    rest = (arl if 0 < arl < 1e14 else math.inf) - float(run.head[:-1].sum())
    return GeometricTail(run.head, min(float(run.head[-1]) / rest, 1.0) if rest > 0 else run.hazard)


def shifted(dimension: int, keep: float, radius: float, distance: float) -> GeometricTail:
    """For a state that keeps this share of itself, and must stay within the radius.

    The chance of survival is smooth on the whole rectangle around the half disc, so it is held at Chebyshev
    lengths, and interpolated to each chord's own nodes.
    """
    turn, weights = _nodes(0.0, math.pi * radius)
    along, chords = -radius * np.cos(turn / radius), radius * np.sin(turn / radius)
    weights, (unit, unit_weights) = weights * np.sin(turn / radius), _nodes(0.0, radius)
    forward = np.exp(-((along - keep * np.append(along, 0.0)[:, None] - distance) ** 2) / 2) * weights
    forward /= math.sqrt(2 * math.pi)
    grid = np.cos(np.linspace(math.pi, 0, len(unit)))
    lengths = chords[:, None] * unit / radius
    basis = np.polynomial.chebyshev.chebvander
    interpolate = basis(2 * lengths / radius - 1, len(grid) - 1) @ np.linalg.inv(basis(grid, len(grid) - 1))
    centres = keep * radius * (grid[:, None] + 1) / 2
    if dimension == 1:
        across = np.tile(np.eye(len(grid)), (len(along), 1, 1))
    else:
        density = _length_density(lengths[:, None], centres, dimension - 1)
        across = (density * (chords[:, None] * unit_weights / radius)[:, None]) @ interpolate
    return _survival(
        lambda alive: forward @ (across @ alive[:-1, :, None])[..., 0],
        np.ones((len(forward), len(grid))),
        lambda alive: float(alive[-1, 0]),
    )


def _survival(
    step: Callable[[Floats], Floats], alive: Floats, at_rest: Callable[[Floats], float]
) -> GeometricTail:
    """Follows the chance of no signal from every state, until it falls at a steady rate."""
    head, hazard = [1.0], 0.0
    while len(head) < _LONGEST_HEAD:
        alive, before = step(alive), hazard
        head.append(min(max(at_rest(alive), 0.0), head[-1]))
        hazard = 1 - head[-1] / head[-2]
        if head[-1] < 1e-12 or (hazard > 1e-13 and abs(hazard - before) < 1e-7 * hazard):
            break
    return GeometricTail(np.array(head), hazard)
