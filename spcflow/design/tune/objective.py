"""How good each point of a chart's search is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.chart import Chart, Scorer
from spcflow.core.errors import DesignError
from spcflow.core.process import Setting
from spcflow.core.search import Search
from spcflow.core.shift import Shift
from spcflow.design.criteria import DesignCriteria

UNUSABLE = 1e3
"""The loss of a point whose chart cannot be bound, calibrated or computed."""
PENALTY = 20.0
"""With a given limit: the loss for each unit of log by which false alarms are too frequent."""
NUDGE = 1e-6


class Objective:
    """The design's loss at the limit that meets its target. It remembers the best point so far."""

    def __init__(self, search: Search[Chart], criteria: DesignCriteria, limit: float | None) -> None:
        self.search, self.criteria, self.given_limit = search, criteria, limit
        self.losses: dict[tuple[float, ...], float] = {}
        self.failure: DesignError | None = None
        self._limits: dict[tuple[float, ...], float] = {}

    @property
    def best(self) -> tuple[float, ...]:
        return min(self.losses, key=self.losses.__getitem__)

    def __call__(self, point: Sequence[float] | Floats) -> float:
        key = tuple(map(float, point))
        if key not in self.losses:
            try:
                self.losses[key] = self._loss(key)
            except DesignError as error:
                self.losses[key], self.failure = UNUSABLE, self.failure or error
        return self.losses[key]

    def _scorer(self, point: Sequence[float]) -> Scorer:
        return self.search.build(point).bind(self.criteria.setting)

    def _loss(self, point: tuple[float, ...]) -> float:
        criteria, scorer, shortfall = self.criteria, self._scorer(point), 0.0
        if (limit := self.given_limit) is None:
            limit = criteria.solver.find_limit(
                criteria.problem(scorer), criteria.target, self._near(point)
            ).value
        else:
            in_control = criteria.solver.run_length(criteria.problem(scorer), limit).value
            shortfall = max(0.0, -criteria.target.excess(in_control))
        self._limits[point] = limit
        return criteria.loss(criteria.mixed(criteria.shifted(scorer, limit))) + PENALTY * shortfall

    def _near(self, point: tuple[float, ...]) -> float | None:
        """The limit of a close point. With one parameter limits are cheap, and better shared by tags."""
        if len(point) < 2 or not self._limits:
            return None
        return self._limits[min(self._limits, key=lambda other: math.dist(point, other))]

    @property
    def has_gradient(self) -> bool:
        return self.given_limit is None and not self.criteria.detect_within

    def gradient(self, point: Floats) -> Floats:
        """Of the loss at a usable point, with the limit moving so that the in-control ARL stays put.

        `dARL1/dx - dARL1/dL (dARL0/dx) / (dARL0/dL)`, over ARL1, for the limit L. For a target that is a
        probability, that is exact from a steady start, and a good direction from a zero start.
        """
        criteria, limit = self.criteria, self._limits[tuple(point.tolist())]
        scorers = [
            self._scorer((point + step).tolist()) for step in NUDGE * np.eye(len(point) + 1, len(point), -1)
        ]
        cases = [*((scorer, limit) for scorer in scorers), (scorers[0], limit + NUDGE)]
        try:
            in_control, *shifted = (
                np.array(criteria.solver.nearby_arls([(criteria.problem(s, shift), at) for s, at in cases]))
                for shift in (None, *criteria.shifts)
            )
        except DesignError:
            return np.zeros(len(point))
        mean = np.array([shift.weight for shift in criteria.shifts]) @ np.array(shifted)
        rise, in_control_rise = (mean[1:] / mean[0] - 1) / NUDGE, in_control[1:] - in_control[0]
        return np.asarray(np.nan_to_num(rise[:-1] - rise[-1] * in_control_rise[:-1] / in_control_rise[-1]))


def first_draft(chart: Chart, setting: Setting) -> Scorer:
    """The chart with any values for the parameters left out, to learn what kind of chart it is."""

    def drafted(chart: Chart, share: float = 1.0) -> Chart:
        chart = chart.design_parts(drafted).all_round()
        search = chart.search(setting, [Shift()])
        chart = search.build(search.starts[0]) if search else chart
        return chart if chart.limit else chart.model_copy(update={"limit": 1.0})

    return drafted(chart).bind(setting)
