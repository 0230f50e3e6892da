"""The two charts against plain loops, and against tables 5 and 6 of Jiang, Tsui and Woodall."""

import numpy as np
import pytest

from spcflow import DesignError, design_chart
from spcflow.core.engine import Problem
from spcflow.core.process import Process, Setting
from spcflow.core.shift import Shift
from spcflow.engines.simulation import Simulation
from spcflow.testing import check_chart
from tests.charts.mean.test_statistics import ARMA, IID, IMA, X, chart, scores

AR1 = Setting(Process((0.9,)))


@pytest.mark.parametrize(("sides", "score"), [("both", abs), ("upper", float), ("lower", np.negative)])
def test_a_run_sum_starts_again_where_the_sign_changes(sides, score):
    total, expected = 0.0, []
    for x in (data := [*X, 0.0, 1.0]):
        total = total + x if total * x > 0 else x
        expected.append(score(total))
    assert scores(chart("run_sum", sides=sides).bind(AR1), data) == pytest.approx(expected)


def test_a_wild_value_does_not_blind_later_runs():
    found = scores(chart("run_sum", sides="upper").bind(AR1), [-1e38, 1.5, 2.0])
    assert found[1:] == pytest.approx([1.5, 3.5])


def test_run_sums_need_a_mean():
    with pytest.raises(DesignError, match="integrated"):
        chart("run_sum").bind(IMA)


@pytest.mark.parametrize("setting", [IID, ARMA, IMA], ids=["iid", "arma", "ima"])
@pytest.mark.parametrize("statistic", ["largest", "mean"])
def test_level_shifts_are_least_squares_estimates_over_their_standard_errors(setting, statistic):
    step, padded, expected = setting.process.whitening.apply(np.ones(7)), np.r_[np.zeros(6), X], []
    for end in range(7, len(padded) + 1):
        z = [padded[end - n : end] @ step[:n] / np.linalg.norm(step[:n]) for n in range(1, 8)]
        expected.append(np.abs(z).max() if statistic == "largest" else abs(np.mean(z)))
    assert scores(chart("level_shift", statistic=statistic, window=7).bind(setting)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("options", [{}, {"window": 1}, {"sides": "lower"}])
def test_the_mean_conforms(options):
    check_chart(chart("level_shift", statistic="mean", **options))


LARGEST, MEAN = chart("level_shift", window=200), chart("level_shift", statistic="mean", window=200)


@pytest.mark.parametrize(
    ("scorer", "limit", "published"),
    [
        (chart("run_sum").bind(AR1), 106 / AR1.process.deviation, {0: 380, 1: 80, 2: 28, 3: 17}),
        (LARGEST.bind(IID), 3.41, {0: 373, 0.5: 31.4, 1: 9.87, 2: 3.26, 3: 1.83}),
        (MEAN.bind(IID), 1.64, {0: 377, 0.5: 30.0, 1: 14.3, 2: 7.14, 3: 4.78}),
    ],
    ids=["run_sum", "largest", "mean"],
)
def test_published_run_lengths(scorer, limit, published):
    setting = AR1 if scorer.restarts else IID
    for size, arl in published.items():
        problem = Problem(scorer=scorer, setting=setting, shift=Shift(size=size) if size else None)
        engine = Simulation().rough(0.03 if size and scorer.lead_in else 0.02)
        assert engine.run_length(problem, limit).arl == pytest.approx(arl, rel=0.05)


def test_a_designed_run_sum_has_the_published_limit():
    model = {"type": "arima", "phi": 0.9, "mean": 0, "sigma": 1}
    design = design_chart(
        model=model, chart="run_sum", arl0=380, engine={"type": "simulation", "precision": 0.015}
    )
    assert design.plan.limit * AR1.process.deviation == pytest.approx(106, rel=0.03)
