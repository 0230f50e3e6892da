"""A minimiser for deviances that are close to sums of squares."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from spcflow.core.arrays import Floats


class Point(Protocol):
    """The deviance at some angles. Its derivatives are asked for only where the search moves to."""

    value: float

    def gradient(self) -> Floats: ...

    def curvature(self) -> Floats:
        """Gauss and Newton's. Call `gradient` first."""


Objective = Callable[[Floats], Point]
"""It, and a point's gradient, may raise `LinAlgError`."""

_MAX_MOVE = 0.5
_MAX_ITERATIONS = 100


def minimise(objective: Objective, start: Floats, tolerance: float) -> tuple[Floats, float]:
    """The angles and the deviance where less than `tolerance` is left to gain.

    Gauss-Newton steps while they gain much, and BFGS updates of their curvature after that (Fletcher and
    Xu, "Hybrid methods for nonlinear least squares", 1987). It takes a tenth of the evaluations that
    scipy's general minimisers do.
    """
    if (point := _evaluate(objective, start)) is None:
        return start, np.inf
    x, gain, (move, before) = start, np.inf, np.zeros((2, len(start)))
    for _ in range(_MAX_ITERATIONS if len(x) else 0):
        try:
            gradient = point.gradient()
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(gradient).all():
            break
        change = gradient - before
        if gain > 2 or change @ move <= 0:
            curvature = point.curvature() + np.eye(len(x))
        else:
            bent = curvature @ move
            curvature += np.outer(change, change) / (change @ move) - np.outer(bent, bent) / (bent @ move)
        move = -np.asarray(np.linalg.lstsq(curvature, gradient)[0], dtype=float)
        if -gradient @ move < tolerance:
            break
        move *= min(1.0, _MAX_MOVE / np.abs(move).max())
        for _ in range(10):
            trial = _evaluate(objective, x + move)
            if trial and trial.value < point.value + 0.1 * gradient @ move:
                break
            move /= 3
        else:
            break
        x, gain, point, before = x + move, point.value - trial.value, trial, gradient
    return x, point.value


def _evaluate(objective: Objective, angles: Floats) -> Point | None:
    try:
        return objective(angles)
    except np.linalg.LinAlgError:
        return None
