"""The contract of a multivariate chart: its options (`JointChart`), and those bound to a process."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

from spcflow.core.arrays import Floats
from spcflow.core.chart import Chart, Scorer
from spcflow.core.errors import DesignError
from spcflow.core.joint_process import JointPoints, JointProcess
from spcflow.core.points import Sides
from spcflow.core.process import Setting
from spcflow.core.run_length import RunLength


class JointScorer(Scorer):
    """A `Scorer` whose `x` is `[lanes, time, tags]`. It must bear the NaN of a tag with no new reading.

    Only `start` and `update` are needed. The limit and the run lengths then come from simulation.
    """

    def read_joint(self, points: JointPoints) -> Floats:
        """The `x` of `update`. By default, the whitened residuals or observations that `input` names."""
        return points.residuals if self.input == "residuals" else points.observations

    def run_length(self, limit: float, distance: float) -> RunLength | None:
        """The run length after a step of this Mahalanobis distance, where it is known without simulation."""
        return None

    def describe(self, limit: float, baseline: JointPoints | None) -> tuple[dict[str, Any], list[str]]:
        """Further fields and notes for the design, such as limits in a textbook's terms."""
        return {}, []


class JointChart(Chart):
    """The options of a chart for a monitor with `joint: true`. It is registered as any other chart is."""

    @abstractmethod
    def bind_joint(self, process: JointProcess) -> JointScorer:
        """The scorer of a chart with all but its limit set. Raises `DesignError` if it does not suit."""

    def learn_joint(
        self, process: JointProcess, held_out: JointPoints | None, arl: float, distance: float | None
    ) -> JointChart:
        """Set the parameters that are left out.

        `held_out` is the baseline, if there is one, as fits to its other parts saw it. `arl` is the target,
        and `distance` the size of the shift to catch, if the spec gives one.
        """
        return self

    def guaranteed(self, guarantee: float) -> JointChart | None:
        """A finished chart, widened by a rule so that it keeps its promise with this probability.

        With no rule, the design simulates baselines to find the limit.
        """
        return None

    def bind(self, setting: Setting) -> JointScorer:
        if not isinstance(setting.process, JointProcess):
            raise self._needs_several_tags()
        return self.bind_joint(setting.process)

    @classmethod
    def for_comparison(cls, sides: Sides) -> Self:
        raise cls._needs_several_tags()

    @classmethod
    def _needs_several_tags(cls) -> DesignError:
        return DesignError(
            f"'{cls.name}' is a chart of several tags", cure="Give the monitor 'fields' and 'joint: true'."
        )
