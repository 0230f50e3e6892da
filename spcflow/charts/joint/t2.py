"""Hotelling's T-squared."""

from typing import Any, ClassVar

import numpy as np

from spcflow.charts.common.options import InputOption
from spcflow.charts.joint.whitened import WhitenedScorer
from spcflow.core.arrays import Floats, State
from spcflow.core.joint_chart import JointChart, JointScorer
from spcflow.core.joint_process import JointPoints, JointProcess
from spcflow.core.run_length import GeometricTail, RunLength


class T2(JointChart):
    """Hotelling's T-squared: each row's squared Mahalanobis distance. Good for large, sudden changes.

    On independent rows its limit is the textbook's for Phase II, from the F distribution, and the design
    also gives Phase I, from the beta distribution (Tracy, Young and Mason).
    """

    name: ClassVar[str] = "t2"

    input: InputOption = "residuals"

    def bind_joint(self, process: JointProcess) -> JointScorer:
        return _Scorer(process, self.input)


class _Scorer(WhitenedScorer):
    def start(self, lanes: int) -> State:
        return {}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        score, absent = np.nansum(x**2, axis=-1), np.isnan(x).sum(axis=-1)
        if absent.any():
            # Wilson and Hilferty: the score that a whole row with the same tail probability would have.
            whole, part = self.dimension, np.maximum(np.minimum(x.shape[-1] - absent, self.dimension), 1)
            normal = (np.cbrt(score / part) - 1 + 2 / (9 * part)) * np.sqrt(part / whole)
            score = np.where(absent > 0, whole * np.maximum(normal + 1 - 2 / (9 * whole), 0) ** 3, score)
        return state, score

    def run_length(self, limit: float, distance: float) -> RunLength | None:
        if not self.is_white or (distance and not self.process.independent):
            return None
        return GeometricTail(np.ones(1), self._chance(limit, distance))

    def _chance(self, limit: float, distance: float = 0.0) -> float:
        from scipy.special import chdtrc, chndtr, fdtrc, ncfdtr

        tags, rows = self.dimension, self.process.rows
        if rows is None or not self.process.independent:
            return float(1 - chndtr(limit, tags, distance**2) if distance else chdtrc(tags, limit))
        ratio = limit * rows * (rows - tags) / (tags * (rows + 1) * (rows - 1))
        if not distance:
            return float(fdtrc(tags, rows - tags, ratio))
        return float(1 - ncfdtr(tags, rows - tags, distance**2 * rows / (rows + 1), ratio))

    def describe(self, limit: float, baseline: JointPoints | None) -> tuple[dict[str, Any], list[str]]:
        from scipy.special import betaincinv

        if baseline is None or not self.process.independent:
            return {}, []
        scores, tags = (baseline.observations[0] ** 2).sum(axis=1), self.dimension
        rows = len(scores)
        first = (
            (rows - 1) ** 2
            / rows
            * float(betaincinv(tags / 2, (rows - tags - 1) / 2, 1 - self._chance(limit)))
        )
        above = (np.flatnonzero(scores > first) + 1).tolist()
        notes = [
            f"The limit is {first:.5g} in Phase I, for the baseline's own rows, and {limit:.5g} in Phase II."
        ]
        if above:
            notes.append(
                f"Warning: {len(above):,} of the baseline's rows exceed the Phase I limit, first its row "
                f"{above[0]}. Where a special cause is found, set the row aside with 'baseline.exclude'."
            )
        return {"phase1": {"limit": first, "scores": scores.tolist(), "signals": above}}, notes
