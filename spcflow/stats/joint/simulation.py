"""Draws in-control rows of a joint process, as a chart would read them."""

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.joint_process import JointPoints, JointProcess, inverse_root
from spcflow.stats.joint.filter import ADVANCE, JointFilter

LONGEST_BASELINE = 1000
"""Rows that are drawn for each lane's own estimates. A longer baseline is taken to be no better."""
_WARM_UP = 200
_WIDEST = 10.0
"""Standard deviations of the baseline. A fit that wanders further is drawn back, as it may be explosive."""


def root_of(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


class JointSampler:
    """With `estimated`, each lane's levels are standardised by a baseline of its own.

    They are then what new data look like through a fit, with the error that such a fit has.
    Without `levels`, only the errors are drawn, which is several times as quick.
    """

    def __init__(
        self, process: JointProcess, lanes: int, seed: int, estimated: bool = False, levels: bool = True
    ) -> None:
        self._process, self._lanes = process.gaussian_twin(), lanes
        self._filter, self._random = JointFilter(self._process), np.random.default_rng(seed)
        self._root, self._row, self._levels = root_of(process.covariance), 0, levels
        self._memory, tags = np.zeros((lanes, 4, process.tags)), process.tags
        self._centre = np.zeros(tags)
        self._colour: Floats | None = None
        if levels and not process.independent:
            self._rows(_WARM_UP)
            self._standardise(estimated)

    def _standardise(self, estimated: bool) -> None:
        rows = min(self._process.rows or LONGEST_BASELINE, LONGEST_BASELINE) if estimated else _WARM_UP
        z = self._rows(rows)[0]
        if not estimated:
            z = z.reshape(1, -1, z.shape[-1])
        self._centre, target = z.mean(axis=1, keepdims=True), root_of(self._process.correlation)
        colours = []
        for lane in z:
            scale = lane.std(axis=0, ddof=1)
            colours.append(inverse_root(np.corrcoef(lane.T)) / scale[:, None] @ target)
        self._colour = np.array(colours)

    def readings(self, rows: int) -> tuple[Floats, Bools]:
        """`[lanes, time, tags]` as the process gives them, and which of them are new."""
        z, _, due = self._rows(rows)
        return z, due

    def draw(self, rows: int) -> JointPoints:
        z, errors, due = self._rows(rows)
        z = z if self._colour is None else (z - self._centre) @ self._colour
        if self._process.independent:
            return JointPoints(self._process, z @ self._process.whitener, z, z)
        deviation, whitened = self._filter.whitened(errors, due)
        return JointPoints(self._process, whitened, errors / deviation, z)

    def _rows(self, count: int) -> tuple[Floats, Floats, Bools]:
        """The readings, their errors, and which are new."""
        process = self._process
        errors = self._random.standard_normal((self._lanes, count, process.tags)) @ self._root
        due = np.arange(self._row - 1, self._row + count)[:, None] % process.beats == 0
        self._row += count
        if process.independent or not self._levels:
            return errors, errors, due[1:]
        z = np.empty_like(errors)
        for row in range(count):
            expected = self._filter.forecast(self._memory, due[row], due[row + 1])
            z[:, row] = (expected + errors[:, row] * due[row + 1]).clip(-_WIDEST, _WIDEST)
            self._memory = ADVANCE @ np.concatenate([self._memory, z[:, row, None]], axis=1)
        return z, errors, due[1:]
