"""Finds the parameters that a chart leaves out, at the design's false-alarm rate.

Effort is counted in evaluations, never in seconds, so that a design is the same on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.chart import Chart
from spcflow.core.errors import DesignError
from spcflow.core.search import Search
from spcflow.core.structure import Linear
from spcflow.design.criteria import DesignCriteria
from spcflow.design.tune.filter_descent import improve_filter
from spcflow.design.tune.objective import UNUSABLE, Objective

SEARCH_PRECISION = 0.02
DESCENTS = 3
"""How many of the best starts are improved, where run lengths are exact."""
GRADIENTS = 12
"""For all of those together."""
HOPELESS = 0.5
"""A start that is this far behind the best loss so far is left alone."""
FIRST_STEP = 0.4
SLIGHT = 1e-3
"""A gain in the loss that is not worth another step."""


def tune(chart: Chart, criteria: DesignCriteria) -> Chart:
    """The chart with every parameter set but perhaps its limit. A given limit must keep the target."""
    search = chart.search(criteria.setting, criteria.shifts)
    if search is None:
        return chart
    limit = None if search.from_filter else chart.limit
    point = search.starts[0] if not search.bounds and len(search.starts) == 1 else None
    tuned = search.build(best_point(search, criteria, limit) if point is None else point)
    if search.from_filter is None:
        return tuned
    structure = tuned.bind(criteria.setting).structure
    assert isinstance(structure, Linear)
    return search.from_filter(improve_filter(structure, criteria))


@lru_cache(maxsize=64)
def _found(starts: str, criteria: DesignCriteria, shocks: bytes) -> list[Sequence[float]]:
    """A cached list to hold a search's result, since several charts or tags may need the same one."""
    return []


def best_point(search: Search[Chart], criteria: DesignCriteria, limit: float | None) -> Sequence[float]:
    shocks = criteria.setting.process.shocks
    starts = repr((search.bounds, [search.build(start) for start in search.starts]))
    found = _found(starts, criteria, b"" if shocks is None else shocks.tobytes())
    if not found:
        found.append(_minimise(search, criteria, limit))
    return found[0]


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """A chart at the best of its starts."""

    chart: Chart
    loss: float
    """Minus infinity if the starts say little of the chart's best."""
    is_simulated: bool


def first_guess(chart: Chart, criteria: DesignCriteria, precision: float) -> FirstGuess:
    search = chart.search(criteria.setting, criteria.shifts) or Search([], [[]], lambda _: chart)
    if search.bounds and len(search.starts) == 1:
        return FirstGuess(chart, -math.inf, is_simulated=False)
    objective, exact = _screened(search, criteria, chart.limit, precision)
    return FirstGuess(search.build(objective.best), objective(objective.best), not exact)


def _screened(
    search: Search[Chart], criteria: DesignCriteria, limit: float | None, precision: float = SEARCH_PRECISION
) -> tuple[Objective, bool]:
    """The objective with every start tried, and whether it is exact."""
    # Exact and simulated losses are never mixed: a lucky simulation would win.
    rough = criteria.solver.rough(precision)
    for exact in (True, False):
        objective = Objective(search, criteria.using(rough.exact() if exact else rough), limit)
        if min(map(objective, search.starts)) < UNUSABLE:
            return objective, exact
    raise objective.failure or DesignError("no parameters suit this chart")


def _minimise(search: Search[Chart], criteria: DesignCriteria, limit: float | None) -> Sequence[float]:
    objective, exact = _screened(search, criteria, limit)
    starts = sorted(search.starts, key=objective)
    if len(search.bounds) == 1:
        _along_line(objective, (0.01 if exact else 0.2) / (1 if limit is None else 30), exact)
    elif search.bounds and exact and objective.has_gradient:
        steps = GRADIENTS
        for start in starts[:DESCENTS]:
            if objective(start) < objective(objective.best) + HOPELESS:
                steps -= _by_gradient(objective, np.array(start), steps)
    elif search.bounds:
        _by_simplex(objective, starts[0], exact)
    return objective.best


def _along_line(objective: Objective, tolerance: float, every_dip: bool) -> None:
    """Brent's method between the neighbours of the best start, or of each that beats its neighbours."""
    from scipy.optimize import minimize_scalar

    (low, high), tried = objective.search.bounds[0], sorted(objective.losses.items())
    places = [low, *(point[0] for point, _ in tried), high]
    losses = [math.inf, *(loss for _, loss in tried), math.inf]
    if len(tried) > 2 and np.ptp(losses[1:-1]) < 1e-9:
        return  # The parameter makes no difference on this process.
    for i in sorted(range(1, len(places) - 1), key=losses.__getitem__):
        near = losses[i - 1 : i + 2]
        if losses[i] < UNUSABLE and losses[i] == min(near if every_dip else losses):
            # A lesser dip is taken to be no deeper than its sides are high.
            depth = max(loss for loss in near if loss < math.inf) - losses[i]
            if losses[i] == min(losses) or losses[i] - depth < objective(objective.best) - SLIGHT:
                bounds = places[i - 1], places[i + 1]
                minimize_scalar(lambda x: objective([x]), bounds=bounds, options={"xatol": tolerance})


def _by_gradient(objective: Objective, point: Floats, most: int) -> int:
    """BFGS within the box. Returns how many gradients it took.

    Unlike scipy's, it takes a gradient only where it has moved to, and backs away from unusable points.
    """
    low, high = np.array(objective.search.bounds).T
    inverse, step, before, slight = np.eye(len(point)), np.zeros(len(point)), np.zeros(len(point)), 0
    for taken in range(1, most + 1):
        gradient = objective.gradient(point)
        gradient[((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0))] = 0
        if not gradient.any():
            return taken
        if taken == 1:
            inverse *= FIRST_STEP / np.linalg.norm(gradient)
        elif (curvature := (gradient - before) @ step) > 0:
            turn = np.eye(len(point)) - np.outer(step, gradient - before) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        else:
            inverse *= 2
        if (moved := _downhill(objective, point, -inverse @ gradient)) is None:
            return taken
        slight = slight + 1 if objective(point) - objective(moved) < SLIGHT else 0
        if slight == 2:
            return taken
        point, step, before = moved, moved - point, gradient
    return most


def _downhill(objective: Objective, point: Floats, aim: Floats) -> Floats | None:
    """A better point in that direction, at most 1 away."""
    for share in (1, 0.3, 0.08):
        trial = np.clip(
            point + aim * share / max(1.0, math.hypot(*aim)), *np.array(objective.search.bounds).T
        )
        if objective(trial) < objective(point):
            return np.asarray(trial)
        if objective(trial) == UNUSABLE and share < 1:
            break  # At the edge of what the engine can do, even refusals are costly.
    return None


def _by_simplex(objective: Objective, start: Sequence[float], exact: bool) -> None:
    from scipy.optimize import minimize

    low, high = np.array(objective.search.bounds).T
    steps = np.minimum(0.5, (high - low) / 4) * np.where(np.array(start) > (low + high) / 2, -1, 1)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(steps)]),
        "maxfev": len(start) * (40 if exact else 10),
        "xatol": 0.02 if exact else 0.15,
        "fatol": SLIGHT if exact else 0.01,
    }
    minimize(objective, start, method="Nelder-Mead", bounds=objective.search.bounds, options=options)
