"""An example engine for spcflow. Install it, and write `engine: siegmund` in a spec's `design`."""

import math

import numpy as np

from spcflow import Cusum, Engine, GeometricTail, Problem, RunLength, hookimpl


def one_sided_arl(drift: float, limit: float) -> float:
    """`(exp(-2 d b) + 2 d b - 1) / (2 d^2)`, where `d` is the sum's drift and `b` is the limit plus 1.166.

    Both are in standard deviations of the input (Siegmund, Sequential Analysis, 1985).
    """
    b = limit + 1.166
    x = 2 * drift * b
    return b * b if abs(x) < 1e-6 else (math.expm1(min(-x, 600.0)) + x) / (2 * drift * drift)


class Siegmund(Engine):
    """Siegmund's approximation to the ARL of a CUSUM of residuals whose mean is constant.

    It gives only the mean, so quantiles are those of a geometric run length: fair in control, rough after
    a shift.
    """

    name = "siegmund"
    exactness = 5  # Below simulation's 10, so it is used only when named.

    def accepts(self, problem: Problem) -> bool:
        chart, process, shift = problem.scorer.structure, problem.setting.process, problem.shift
        return (
            isinstance(chart, Cusum)
            and (chart.input == "residuals" or process.independent)
            and chart.head_start == 0
            and problem.start == "zero"
            and process.gaussian
            and (shift is None or (shift.type == "step" and process.independent))
        )

    def run_length(self, problem: Problem, limit: float) -> RunLength:
        chart, setting = problem.scorer.structure, problem.setting
        assert isinstance(chart, Cusum)
        mean = problem.shift.height(setting.process) / setting.process.sigma if problem.shift else 0.0
        mean *= math.sqrt(setting.sampling.subgroup or 1)
        signs = {"both": (1, -1), "upper": (1,), "lower": (-1,)}[chart.sides]
        drifts = [sign * mean - chart.k for sign in signs]
        rate = min(sum(1 / one_sided_arl(drift, limit) for drift in drifts), 1.0)
        # Against exact ARLs, the error grows with the drift.
        return GeometricTail(np.ones(1), rate, error=(0.01 + 0.1 * max(drifts) ** 2) / rate)


@hookimpl
def spcflow_engines() -> list[type[Engine]]:
    return [Siegmund]
