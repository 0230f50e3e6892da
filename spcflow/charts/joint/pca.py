"""Principal components: T-squared inside the model's plane, and the squared prediction error off it."""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Verdict
from spcflow.core.errors import DesignError
from spcflow.core.joint_chart import JointChart, JointScorer
from spcflow.core.joint_process import LEAST_EIGENVALUE, JointPoints, JointProcess
from spcflow.core.points import Input


class Pca(JointChart):
    """T-squared of the leading principal components, and the squared prediction error (SPE) of the rest.

    Each is put on the scale of `-ln` of its tail probability, and the larger is the score. So the two share
    the false-alarm rate about equally. The design gives both limits on their own scales.
    """

    name: ClassVar[str] = "pca"

    components: int | None = Field(
        None, ge=1, description="How many to keep. By default, as `variance` needs."
    )
    variance: float = Field(0.9, gt=0, lt=1, description="The share of the variance that they must explain.")
    input: Input = Field("observations", description="Chart the model's forecast errors, or the samples.")

    def learn_joint(
        self, process: JointProcess, held_out: JointPoints | None, arl: float, distance: float | None
    ) -> JointChart:
        values = _components(process, self.input)[0]
        needed = int(np.searchsorted(values.cumsum() / values.sum(), self.variance)) + 1
        return self.model_copy(
            update={"components": self.components or max(min(needed, process.rank - 1), 1)}
        )

    def bind_joint(self, process: JointProcess) -> JointScorer:
        assert self.components is not None
        if self.components >= process.tags:
            raise DesignError(
                f"{self.components} components of {process.tags} tags leave nothing for the prediction error",
                cure="Lower 'components', or use the chart 't2'.",
            )
        return _Scorer(process, self.input, self.components)


def _components(process: JointProcess, input: Input) -> tuple[Floats, Floats]:
    """The variances and the loadings, largest first."""
    scale = np.sqrt(np.diag(process.covariance))
    matrix = process.correlation if input == "observations" else process.covariance / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1], LEAST_EIGENVALUE), vectors[:, ::-1]


class _Scorer(JointScorer):
    reasons = ("t2", "spe")
    reason_key = "member"

    def __init__(self, process: JointProcess, input: Input, components: int) -> None:
        self.input, (values, vectors) = input, _components(process, input)
        self._loadings, self._variances, rest = (
            vectors[:, :components],
            values[:components],
            values[components:],
        )
        # Box: the prediction error is close to a scaled chi-square.
        self._scales = np.array([1.0, (rest**2).sum() / rest.sum()])
        self._freedoms = np.array([components, rest.sum() ** 2 / (rest**2).sum()])

    def read_joint(self, points: JointPoints) -> Floats:
        return points.standardised if self.input == "observations" else points.errors

    def start(self, lanes: int) -> State:
        return {}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        return state, self.explain(state, x)[1].score

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        from scipy.special import log_ndtr

        inside = np.nan_to_num(x) @ self._loadings
        off = np.nansum((x - inside @ self._loadings.T) ** 2, axis=-1)
        statistics = np.stack([(inside**2 / self._variances).sum(axis=-1), off], axis=-1)
        variance = 2 / (9 * self._freedoms)
        normal = (np.cbrt(statistics / (self._scales * self._freedoms)) - 1 + variance) / np.sqrt(variance)
        return state, Verdict(-log_ndtr(-normal.max(axis=-1)), reason=normal.argmax(axis=-1))

    def describe(self, limit: float, baseline: JointPoints | None) -> tuple[dict[str, Any], list[str]]:
        from scipy.special import ndtri_exp

        variance = 2 / (9 * self._freedoms)
        root = 1 - variance - ndtri_exp(-limit) * np.sqrt(variance)
        t2, spe = (self._scales * self._freedoms * root**3).tolist()
        share = math.fsum(self._variances) / len(self._loadings)
        note = (
            f"{len(self._variances)} components explain {share:.0%} of the variance. The limit is "
            f"{t2:.4g} for T-squared, and {spe:.4g} for the prediction error."
        )
        return {"pca": {"t2_limit": t2, "spe_limit": spe, "explained": share}}, [note]
