"""Designs through specs: targets, tuning, the choice of engine, and what is said about them."""

import json
import math
import pickle
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from spcflow import design_chart
from spcflow.core.baseline import Baseline
from spcflow.core.engine import Engine
from spcflow.core.errors import DesignError
from spcflow.core.hooks import hookimpl
from spcflow.design import parallel
from spcflow.design.calibration import assess
from spcflow.design.pipeline import design_monitor
from spcflow.design.plan import Plan
from spcflow.design.tune.filter_descent import improve_filter
from spcflow.design.wording import describe
from spcflow.registry import default_registry
from spcflow.spec.loader import monitor_spec
from tests.design.designs import AR1, IID, QUICK, context_of, design, registry_with
from tests.servers.base import wait_until


def test_the_default_is_the_textbook_cusum():
    found = design("cusum")
    assert (found.plan.chart.k, found.plan.limit) == (0.5, pytest.approx(4.7738, abs=1e-4))
    assert (found.in_control.arl, found.shifted.arl) == (pytest.approx(370), pytest.approx(9.92, abs=0.01))


def test_a_design_survives_json_and_pickling():
    found = design("ewma", AR1, shift={"size": 2})
    assert Plan.from_json(json.loads(json.dumps(found.to_json())), default_registry()) == found.plan
    assert pickle.loads(pickle.dumps(found)).to_json() == found.to_json()


def test_a_target_can_be_a_probability():
    found = design("shewhart", false_alarm={"probability": 0.02, "within": 10})
    assert found.plan.limit == pytest.approx(norm.isf((1 - 0.98**0.1) / 2))
    assert found.in_control.p10 == pytest.approx(0.02)


def test_a_target_in_time_counts_subgroups():
    spec = {"model": IID, "chart": "shewhart", "every": "10s", "subgroup": {"size": 6}, "unit": "bar"}
    found = design_monitor(monitor_spec({**spec, "design": {"false_alarm_every": "30d"}}), None)
    assert found.in_control.arl == pytest.approx(30 * 24 * 60)
    assert "every 43,200 subgroups (30 days)" in describe(found.to_json(), "bar")


def test_a_target_in_time_takes_the_spacing_from_the_baseline_despite_gaps():
    spec = monitor_spec({"model": IID, "design": {"false_alarm_every": "1h"}})
    times = np.floor(2.5 * np.arange(401)) + 9999 * (np.arange(401) > 200)
    assert design_monitor(spec, Baseline(np.arange(401.0), times)).target.value == pytest.approx(
        1440, rel=0.002
    )
    with pytest.raises(DesignError, match="time between samples"):
        design_monitor(spec, None)


def test_tuning_finds_the_known_optima():
    assert design("cusum", shift={"size": 1.5}).plan.chart.k == pytest.approx(0.75, abs=0.01)
    ewma = design("ewma", arl0=500, shift={"size": 1.5})
    assert (ewma.plan.chart.lambda_, ewma.shifted.arl) == pytest.approx((0.242, 5.45), rel=0.02)


def test_the_second_order_filter_matches_the_published_optimum():
    found = design("second_order", AR1, arl0=500, shift={"size": 4, "unit": "innovation"})
    assert found.shifted.arl < 13.72
    assert found.in_control.arl == pytest.approx(500, rel=1e-3)


def test_the_general_filter_improves_on_a_second_order_one():
    """Chin and Apley's example 16, where their second-order filter gets 11.46 and the general one 10.61."""
    shift = {"type": "sinusoid", "size": 1.5, "period": 8}
    printed = {"type": "second_order", "alpha1": 1.024, "alpha2": -0.636, "beta": -1.07}
    context = context_of(printed, arl0=500, shift=shift, engine={"type": "simulation", "precision": 0.01})
    better = improve_filter(context.spec.chart.bind(context.criteria.setting).structure, context.criteria)
    chart = monitor_spec(
        {"chart": {"type": "linear_filter", "impulse": better.impulse_response(60).tolist()}}
    ).chart
    assert assess(chart, context.criteria).shifted[0].value.arl < 10.61 * 1.03


def test_given_parameters_are_kept_while_the_rest_are_tuned():
    chart = design({"type": "second_order", "alpha1": 1.2, "beta": 0}, shift={"size": 1}).plan.chart
    assert (chart.alpha1, chart.beta) == (1.2, 0)
    assert -1 < chart.alpha2 < -0.2


def test_with_a_given_limit_k_keeps_the_target():
    found = design({"type": "cusum", "limit": 4.7738}, shift={"size": 2})
    assert (found.plan.limit, found.plan.chart.k) == (4.7738, pytest.approx(0.5, abs=0.002))


def test_detect_within_and_weights_change_the_optimum():
    fastest = design("ewma", shift={"size": 0.5})
    surest = design("ewma", shift={"size": 0.5}, detect_within=5)
    assert surest.plan.chart.lambda_ > 3 * fastest.plan.chart.lambda_
    both = design("ewma", shift=[{"size": 0.5}, {"size": 3, "weight": 9}])
    assert both.plan.chart.lambda_ > 1.5 * fastest.plan.chart.lambda_
    small, large = (run for _, run in both.shifts)
    assert both.shifted.arl == pytest.approx(0.1 * small.arl + 0.9 * large.arl)
    second_moment = sum(w * (run.sdrl**2 + run.arl**2) for w, run in ((0.1, small), (0.9, large)))
    assert both.shifted.sdrl == pytest.approx(math.sqrt(second_moment - both.shifted.arl**2))


def test_a_matched_cusum_beats_the_papers_best_filter():
    found = design("matched_cusum", AR1, arl0=500, shift={"size": 4, "unit": "innovation"}, engine=QUICK)
    assert found.shifted.arl < 0.75 * 13.72


def test_the_snr_rule_whitens_when_the_first_point_can_be_relied_on():
    """Jiang's table 4 has phi -0.9 and theta 36.1 for this process."""
    model = {**AR1, "phi": [0.95], "theta": [-0.9]}
    chart = design("arma", model, method="snr", engine=QUICK).plan.chart
    assert (chart.phi, chart.theta) == pytest.approx((-0.9, 36.1), rel=0.02)


def test_the_snr_rule_works_from_data_and_otherwise_aims_for_a_steady_ratio_of_3():
    data = lfilter([1], [1, -0.475], np.random.default_rng(0).normal(size=3000))
    spec = {"model": "empirical", "chart": "arma", "design": {"method": "snr", "engine": QUICK}}
    chart = design_monitor(monitor_spec(spec), Baseline(data)).plan.chart
    statistic = lfilter([1 + chart.theta - chart.phi, -chart.theta], [1, -chart.phi], data - data.mean())
    assert data.std() / statistic.std() == pytest.approx(3, rel=0.1)
    with pytest.raises(DesignError, match="linear chart"):
        design("cusum", method="snr")


def test_a_lower_sided_chart_is_assessed_on_a_fall():
    lower, upper = (design({"type": "cusum", "sides": sides}) for sides in ("lower", "upper"))
    assert lower.shifted.arl == pytest.approx(upper.shifted.arl)
    assert "other side" in design({"type": "cusum", "sides": "lower", "k": 1}, shift={"size": 1}).notes[0]


def test_warnings():
    assert "all but undetectable" in design("cusum", {"type": "ima", "lambda": 0.9, "sigma": 1}).notes[0]
    assert "does not meet the target" in design({"type": "shewhart", "limit": 2}, arl0=500).notes[0]
    assert design({"type": "shewhart", "limit": 2}).notes == ()


def test_limits_are_given_back_in_the_datas_units_after_a_transform():
    spec = {
        "model": {**IID, "mean": 2, "sigma": 0.1},
        "chart": {"type": "shewhart", "limit": 3},
        "transform": "log",
    }
    limits = design_monitor(monitor_spec(spec), None).to_json()["limits"]
    assert limits == pytest.approx({"lower": math.exp(1.7), "center": math.exp(2), "upper": math.exp(2.3)})


class Stubborn(Engine):
    name, exactness = "stubborn", 1000

    def accepts(self, problem):
        return True

    def run_length(self, problem, limit):
        raise DesignError("it does not converge")


def test_an_engine_that_fails_gives_way_to_the_next_and_says_so():
    registry = registry_with(spcflow_engines=hookimpl(lambda: [Stubborn]))
    found = design_monitor(monitor_spec({"model": IID}), None, registry)
    assert found.in_control.engine == "integral"
    assert found.notes == ("The stubborn engine gave way to integral: it does not converge.",)


def test_a_named_engine_is_never_replaced():
    with pytest.raises(DesignError, match="closed_form engine cannot"):
        design("cusum", engine="closed_form")


def test_many_designs_come_in_order_with_their_faults_from_workers_too(monkeypatch):
    specs = [monitor_spec({"model": IID, "design": {"arl0": 100 + i}}) for i in range(6)]
    requests = [SimpleNamespace(spec=spec, baseline=None) for spec in (*specs, monitor_spec({}), specs[0])]
    here = []

    def slow(spec, baseline, registry):
        # The first design lasts until the process has taken all the others.
        here.append(spec)
        wait_until(lambda: not len(queue))
        return design_monitor(spec, baseline)

    monkeypatch.setattr(parallel, "try_design", slow)
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    monkeypatch.setattr(parallel.DesignQueue, "_can_share", lambda self: True)
    with closing(parallel.DesignQueue()) as queue:
        *designs, fault, again = queue.add(requests)
    assert [round(found.in_control.arl) for found in designs] == list(range(100, 106))
    assert "no baseline" in str(fault)
    assert again is designs[0]
    assert here == specs[:1]


def test_start_up_limits_do_not_drive_lambda_to_zero():
    options = {"model": {"type": "iid", "mean": 0, "sigma": 1}, "shift": {"size": 1}}
    plain, narrowed = (
        design_chart(chart={"type": "ewma", "startup": flag}, **options) for flag in (False, True)
    )
    assert (narrowed.plan.chart.lambda_, narrowed.plan.chart.startup) == (plain.plan.chart.lambda_, True)
    assert narrowed.in_control.arl == pytest.approx(370)
