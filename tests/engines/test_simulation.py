"""Expected values are closed forms, or from R spc."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from spcflow.core.chart import Chart, Scorer
from spcflow.core.engine import Problem, Target
from spcflow.core.errors import DesignError
from spcflow.core.process import Counts, Process, Setting
from spcflow.core.shift import Shift
from spcflow.engines.simulation import Simulation, study
from spcflow.registry import default_registry

IID = Setting(Process())
EWMA, CUSUM, SHEWHART = {"type": "ewma", "lambda": 0.1}, {"type": "cusum", "k": 0.5}, {"type": "shewhart"}
ENGINE = Simulation(precision=0.015)
RARE = Simulation().rough(0.012)


class Mapped(Scorer):
    """Scores each point by a function."""

    def __init__(self, function):
        self.function = function

    def start(self, lanes):
        return {}

    def update(self, state, x):
        return state, self.function(x)


def problem(chart, shift=None, start="zero", setting=IID):
    scorer = Mapped(chart) if callable(chart) else default_registry().validate(Chart, chart).bind(setting)
    return Problem(scorer, setting, shift, start)


def agrees(run, expected):
    return abs(run.arl - expected) < 3.5 * run.error < 0.5 * expected


@pytest.mark.parametrize(
    ("case", "limit", "expected"),
    [
        (problem(SHEWHART), 3, 370.398),
        (problem(EWMA, Shift()), 2.701, 9.735144),
        (problem(EWMA, Shift(), "steady"), 2.701, 9.528966),
        (problem(CUSUM), 4, 167.6838),
        (problem(SHEWHART, Shift(type="variance", size=4)), 3, 1 / (2 * norm.sf(1.5))),
    ],
)
def test_run_lengths_match_exact_ones_to_the_stated_precision(case, limit, expected):
    run = ENGINE.run_length(case, limit)
    assert agrees(run, expected)
    assert run.error / run.arl < 0.0155


def test_the_distribution_is_geometric_for_a_shewhart_chart():
    run, chance = Simulation(precision=0.005).run_length(problem(SHEWHART), 2), 2 * norm.sf(2)
    assert run.sdrl == pytest.approx(math.sqrt(1 - chance) / chance, rel=0.03)
    assert run.within(10) == pytest.approx(1 - (1 - chance) ** 10, abs=0.01)
    assert run.quantile(0.5) in (15, 16)


def test_the_steady_start_is_conditional_on_no_signal():
    slow = problem({"type": "ewma", "lambda": 0.02}, start="steady")
    assert agrees(ENGINE.run_length(slow, 1.2), 51.094241)
    assert ENGINE.find_limit(slow, Target(51.094241)) == pytest.approx(1.2, abs=0.03)


def test_the_stated_error_is_the_scatter_between_seeds():
    case = problem(EWMA, Shift(size=0.5), "steady")
    runs = [Simulation(precision=0.03, seed=seed).run_length(case, 2.7) for seed in range(40)]
    assert np.std([run.arl for run in runs]) == pytest.approx(np.mean([run.error for run in runs]), rel=0.35)


def test_limits_meet_their_targets():
    limit, run = ENGINE.calibrate(problem(EWMA), Target(370))
    assert limit == pytest.approx(2.7010, abs=0.02)
    assert run.arl == pytest.approx(370, rel=0.005)
    for engine in (Simulation(precision=0.03), ENGINE.rough()):
        limit = engine.find_limit(problem(SHEWHART), Target(0.02, within=10))
        assert limit == pytest.approx(norm.isf((1 - 0.98**0.1) / 2), abs=0.035)


def test_a_score_with_few_values_gets_the_narrowest_limit_that_meets_the_target():
    limit, run = ENGINE.calibrate(problem(lambda x: np.floor(np.abs(x))), Target(100))
    assert 2 < limit < 3
    assert agrees(run, 370.398)


def test_results_do_not_depend_on_the_number_of_cores(monkeypatch):
    results = []
    for count in (1, 3):
        monkeypatch.setattr(study, "cores", lambda count=count: count)
        limit, run = Simulation(precision=0.007).calibrate(problem(CUSUM, start="steady"), Target(40))
        results.append((limit, run.arl, run.error))
    assert results[0] == results[1]


def test_rough_runs_are_smooth_between_charts_and_fresh_ones_are_new():
    near = [problem({"type": "ewma", "lambda": weight}, Shift(size=0.5)) for weight in (0.1, 0.1001)]
    first, second = (ENGINE.rough().run_length(case, 2.7) for case in near)
    assert abs(first.arl - second.arl) < 0.05 * first.error
    engines = (ENGINE, ENGINE, ENGINE.rough(), ENGINE.fresh())
    assert len({engine.run_length(near[0], 2.7).arl for engine in engines}) == 3


@pytest.mark.parametrize(("chart", "limit", "arl"), [(SHEWHART, 5.326724, 1e7), (CUSUM, 12.65721, 1e6)])
def test_rare_signals_come_with_an_honest_error(chart, limit, arl):
    assert agrees(RARE.run_length(problem(chart), limit), arl)
    found, run = RARE.calibrate(problem(chart), Target(arl))
    assert found == pytest.approx(limit, rel=0.015)
    assert run.arl == pytest.approx(arl, rel=0.02)


def test_a_spike_that_is_missed_leaves_the_rare_in_control_tail():
    run = RARE.run_length(problem(SHEWHART, Shift(type="spike", size=5)), 5)
    assert agrees(run, 1 + 0.5 / (2 * norm.sf(5)))


def test_the_few_runs_that_miss_a_large_spike_are_not_overlooked():
    missed = norm.cdf(2.5 - 5.8)
    for seed in range(5):
        run = Simulation(precision=0.02, seed=seed).run_length(
            problem(SHEWHART, Shift(type="spike", size=5.8)), 2.5
        )
        assert agrees(run, 1 + missed / (2 * norm.sf(2.5)))


def test_a_tiny_chance_in_a_short_stretch():
    limit = RARE.find_limit(problem(SHEWHART), Target(1e-6, within=10))
    assert limit == pytest.approx(norm.isf(5e-8), abs=0.04)


def test_a_chart_that_never_signals_does_not_hang():
    assert RARE.run_length(problem(np.tanh), 2).arl == math.inf
    with pytest.raises(DesignError, match="no limit gives"):
        RARE.find_limit(problem(np.zeros_like), Target(370))


@pytest.mark.parametrize(
    ("case", "target", "message"),
    [
        (problem(lambda x: np.where(x > 2, np.nan, x)), 370, "not a number"),
        (problem(SHEWHART), 1e30, "so rare"),
        (problem({"type": "ewma", "lambda": 1e-4}), 1e8, "forgets too slowly"),
        (problem(np.abs, setting=Setting(Process(mean=1, counts=Counts("poisson", 1)))), 1e6, "these counts"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_advice(case, target, message):
    with pytest.raises(DesignError, match=message) as refusal:
        ENGINE.find_limit(case, Target(target))
    assert refusal.value.fault.cure
