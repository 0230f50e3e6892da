"""Stepwise regression of many targets on one Gram matrix."""

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints

ENTER, STAY = 6.0, 12.0
"""The likelihood ratio statistics with which a term is added, and kept."""
MOST_TERMS = 30
_COLLINEAR = 1e-10
"""A candidate is skipped once this little of its sum of squares is left unexplained."""


def select(gram: Floats, rows: int, targets: Ints, allowed: Bools) -> list[Ints]:
    """For each target column of a centred Gram matrix, the columns chosen among those it is `allowed`."""
    chosen = _forward(gram, rows, targets, allowed)
    return [_backward(gram, rows, target, own[own >= 0]) for target, own in zip(targets, chosen, strict=True)]


def _forward(gram: Floats, rows: int, targets: Ints, allowed: Bools) -> Ints:
    """Every target takes its next term at once, by a step of its own Cholesky factorisation."""
    most, squares = min(MOST_TERMS, rows // 8), np.diag(gram)
    chosen, live = np.full((len(targets), most), -1), np.arange(len(targets))
    factor = np.empty((len(targets), most, len(gram)))
    left, cross, rss = np.tile(squares, (len(targets), 1)), gram[targets], squares[targets]
    for step in range(most):
        usable = allowed[live] & (left > _COLLINEAR * squares)
        gains = np.divide(cross**2, left, out=np.zeros(left.shape), where=usable)
        best = gains.argmax(axis=1)
        gain = gains[np.arange(len(live)), best]
        going = (gain > rss * -np.expm1(-ENTER / rows)) & (rss > _COLLINEAR * squares[targets[live]])
        if not going.any():
            break
        live, best, left, cross, rss = (array[going] for array in (live, best, left, cross, rss - gain))
        each, so_far = np.arange(len(live)), factor[live, :step]
        root = np.sqrt(left[each, best])[:, None]
        row = (gram[best] - (so_far[each, :, best][:, None] @ so_far)[:, 0]) / root
        cross, left = cross - cross[each, best, None] / root * row, left - row**2
        factor[live, step], chosen[live, step] = row, best
    return chosen


def _backward(gram: Floats, rows: int, target: int, terms: Ints) -> Ints:
    floor = _COLLINEAR * gram[target, target]
    while len(terms):
        inverse, cross = np.linalg.inv(gram[terms[:, None], terms]), gram[terms, target]
        coefficients = inverse @ cross
        rss, losses = (
            max(gram[target, target] - coefficients @ cross, floor),
            coefficients**2 / np.diag(inverse),
        )
        if rows * np.log1p(losses.min() / rss) >= STAY:
            break
        terms = np.delete(terms, losses.argmin())
    return terms
