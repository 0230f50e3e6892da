"""CUSUMs of residuals that are not Gaussian, against the Gaussian engines and against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from spcflow.charts.mean.cusum import CusumChart
from spcflow.charts.mean.cusum_shewhart import CusumShewhart
from spcflow.core.engine import Problem, Target
from spcflow.core.process import Process, Setting
from spcflow.core.shift import Shift
from spcflow.design.fit.innovations import empirical_shocks
from spcflow.engines.exact.integral import Integral
from spcflow.engines.exact.resampled import Resampled
from spcflow.engines.simulation import Simulation

PROCESS = Process((0.7,), 0, (0.3,))


class Saturated:
    """A sixth of the residuals stand at an instrument's stop."""

    @staticmethod
    def rvs(size, random_state):
        return stats.norm.rvs(size=size, random_state=random_state).clip(max=1)


def problem_of(chart, shocks, shift=None, start="zero"):
    setting = Setting(replace(PROCESS, shocks=shocks))
    return Problem(chart.bind(setting), setting, shift, start)


def shocks_of(distribution):
    return empirical_shocks(distribution.rvs(400, random_state=1).astype(float))


@pytest.mark.parametrize("start", ["zero", "steady"])
@pytest.mark.parametrize("shift", [None, Shift(size=1), Shift(type="variance", size=2)])
@pytest.mark.parametrize(("k", "limit"), [(0.5, 4.8), (0.5, 15), (0.1, 14), (1.5, 1.6)])
def test_gaussian_quantiles_give_the_gaussian_run_lengths(k, limit, shift, start):
    tabled = problem_of(CusumChart(k=k), np.linspace(-8, 8, 2**13 + 1), shift, start)
    exact = Integral().run_length(problem_of(CusumChart(k=k), None, shift, start), limit)
    assert Resampled().run_length(tabled, limit).arl == pytest.approx(exact.arl, rel=0.003)


@pytest.mark.parametrize(
    ("distribution", "chart", "shift"),
    [
        (stats.t(3), CusumChart(k=0.5), Shift(size=1)),
        (stats.gamma(1), CusumChart(k=0.5), Shift(size=-1)),
        (Saturated, CusumChart(k=0.5), Shift(size=1)),
        (stats.gamma(1), CusumChart(k=0.25, sides="lower"), Shift(size=-1)),
        (stats.gamma(2), CusumShewhart(k=1), Shift(type="variance", size=2)),
        (stats.uniform(), CusumShewhart(k=0.5, sides="upper"), Shift(size=2)),
    ],
)
def test_it_agrees_with_simulation(distribution, chart, shift):
    in_control, simulation = problem_of(chart, shocks_of(distribution)), Simulation(precision=0.005)
    limit = Resampled().find_limit(in_control, Target(100))
    assert simulation.run_length(in_control, limit).arl == pytest.approx(100, rel=0.018)
    shifted = replace(in_control, shift=shift)
    assert Resampled().run_length(shifted, limit).arl == pytest.approx(
        simulation.run_length(shifted, limit).arl, rel=0.018
    )


def test_few_values_and_head_starts_are_left_to_simulation():
    smooth, lumpy = shocks_of(stats.t(4)), shocks_of(stats.binom(8, 0.5))
    assert Resampled().accepts(problem_of(CusumChart(k=0.5), smooth))
    assert not Resampled().accepts(problem_of(CusumChart(k=0.5), lumpy))
    assert not Resampled().accepts(problem_of(CusumChart(k=0.5, head_start=2), smooth))
    assert not Resampled().accepts(problem_of(CusumChart(k=0.5), None))
