"""The default chart of a joint monitor: three charts under one limit."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Verdict
from spcflow.core.errors import DesignError
from spcflow.core.joint_chart import JointChart, JointScorer
from spcflow.core.joint_process import JointPoints, JointProcess
from spcflow.core.options import Options
from spcflow.core.run_length import GeometricTail, RunLength
from spcflow.stats.joint.channels import (
    KNOWN,
    WEIGHT,
    calibrated,
    cautious,
    highest,
    known_levels,
    level_bounds,
    level_calibration,
    scored,
    smoothed,
)

_SPREAD_VARIANCE = 2 * WEIGHT / (2 - WEIGHT) / 9
"""Of the cube root of a smoothed squared residual, by Wilson and Hilferty."""
_JUMP_TAILS, _LEVEL_TAILS = 0.4, 0.12
"""How much of the residuals' heavy tails a jump and a smoothed level keep, in 1 / degrees of freedom."""
_MARGIN = 0.25
"""By this share the limit grows for a guarantee of 0.9. `benchmarks/joint_guarantee.py` checks all three."""

Table = list[list[float]]


class Calibration(Options):
    """For each channel of each chart: its mean, its standard deviation and its degrees of freedom."""

    jump: Table = Field(description="Three rows, of one channel.")
    spread: Table = Field(description="Three rows, with a channel for each tag.")
    level: Table = Field(description="Three rows, with a channel for each tag.")


class JumpSpreadLevel(JointChart):
    """Catches a sudden jump of many tags, a wider spread of any one, and a lasting shift of any level.

    The score is `-ln(3 P)`, where `P` is the smallest of the three charts' tail probabilities, each corrected
    for its number of tags. So at the limit `ln(arl0)`, at most one row in `arl0` signals.
    """

    name: ClassVar[str] = "jump_spread_level"

    fitted: Calibration | None = Field(None, description="What the baseline showed. The design sets it.")

    def learn_joint(
        self, process: JointProcess, held_out: JointPoints | None, arl: float, distance: float | None
    ) -> JointChart:
        if self.fitted is not None:
            return self
        least = np.array([[1 - _SPREAD_VARIANCE], [math.sqrt(_SPREAD_VARIANCE)], [0.0]])
        if held_out is None:
            jump, level = np.array([[0.0], [1.0], [KNOWN]]), known_levels(process.tags)
            spread = np.tile(np.maximum(least, [[0.0], [0.0], [KNOWN]]), process.tags)
        else:
            squares = held_out.residuals[0] ** 2
            jump = calibrated(_jump(squares[~np.isnan(squares).all(axis=1)])[:, None])
            spread = np.maximum(calibrated(np.cbrt(_spread(squares, np.ones(process.tags)))), least)
            level = level_calibration(held_out.levels[0])
            heavy = (process.tails > 0) / np.maximum(process.tails, 1)
            jump[2] = 1 / (1 / jump[2] + _JUMP_TAILS * heavy.mean())
            level[2] = 1 / (1 / level[2] + _LEVEL_TAILS * heavy)
        tables = Calibration(jump=jump.tolist(), spread=spread.tolist(), level=level.tolist())
        return self.model_copy(update={"fitted": tables})

    def guaranteed(self, guarantee: float) -> JointChart:
        from scipy.special import ndtri

        assert self.fitted is not None
        assert self.limit is not None
        margin = float(ndtri(guarantee) / ndtri(0.9))
        level = cautious(np.array(self.fitted.level), margin)
        fitted = self.fitted.model_copy(update={"level": level.tolist()})
        return self.model_copy(update={"fitted": fitted, "limit": self.limit * (1 + margin * _MARGIN)})

    def bind_joint(self, process: JointProcess) -> JointScorer:
        assert self.fitted is not None
        if np.shape(self.fitted.level) != (3, process.tags):
            raise DesignError("the chart's 'fitted' is for other fields", cure="Remove it.")
        return _Scorer(self.fitted, process.tags)


def _jump(squares: Floats) -> Floats:
    """The normal score of each row's sum of squares. A row with no new reading scores 0."""
    present = ~np.isnan(squares)
    fresh = np.count_nonzero(present, axis=-1)
    count = np.maximum(fresh, 1)
    root = np.cbrt(squares.sum(axis=-1, where=present) / count)
    return np.where(fresh > 0, (root - 1 + 2 / (9 * count)) * np.sqrt(4.5 * count), 0.0)


def _spread(squares: Floats, before: Floats) -> Floats:
    return smoothed(np.minimum(squares, 16.0), before)


class _Scorer(JointScorer):
    reasons = ("jump", "spread", "level")
    reason_key = "member"

    def __init__(self, fitted: Calibration, tags: int) -> None:
        self._tags = tags
        self._jump, self._spread, self._level = map(np.array, (fitted.jump, fitted.spread, fitted.level))
        self._bounds = level_bounds(self._level)

    def read_joint(self, points: JointPoints) -> Floats:
        return np.concatenate([points.residuals, points.levels], axis=-1)

    def start(self, lanes: int) -> State:
        return {"spread": np.ones((lanes, self._tags)), "level": np.zeros((lanes, self._tags))}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        state, verdict = self.explain(state, x)
        return state, verdict.score

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        from scipy.special import log_ndtr

        tags = self._tags
        squares = x[..., :tags] ** 2
        spread = _spread(squares, state["spread"])
        level = smoothed(x[..., tags:].clip(-self._bounds, self._bounds), state["level"])
        scores = np.stack(
            [
                scored(_jump(squares)[..., None], self._jump)[..., 0],
                highest(np.cbrt(spread), self._spread),
                highest(level, self._level, either_side=True),
            ],
            axis=-1,
        )
        surprise = -log_ndtr(-scores) - np.log([3, 3 * tags, 6 * tags])
        verdict = Verdict(np.maximum(surprise.max(axis=-1), 0.0), reason=surprise.argmax(axis=-1))
        return {"spread": spread[:, -1].copy(), "level": level[:, -1].copy()}, verdict

    def run_length(self, limit: float, distance: float) -> RunLength | None:
        return None if distance else GeometricTail(np.ones(1), math.exp(-limit))
