"""Capability, economic design, variable intervals and feedback."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from spcflow import DesignError, Filter, Process, design_chart
from spcflow.design.advice.indices import effective_sizes
from spcflow.design.advice.intervals import at_spacing
from tests.monitor.rig import IID, Rig, wide
from tests.support import shared, spcflow_json, write_spec

SHEWHART = {"type": "shewhart", "limit": 3}


def ar1(phi, length, seed=0):
    return Filter((1,), (1, -phi)).apply(np.random.default_rng(seed).standard_normal(length + 200))[200:]


def test_capability_of_the_piston_rings_is_that_of_qcc(tmp_path):
    spec = f"""
        sources: {{s: {{type: csv, path: "{shared("data/qcc/pistonrings.csv")}"}}}}
        monitors:
          diameter:
            baseline: {{where: {{trial: true}}}}
            subgroup: {{by: sample}}
            model: iid
            chart: {{type: xbar, limit: 3}}
            tolerance: {{lower: 73.95, upper: 74.05}}
        """
    found = spcflow_json("design", write_spec(tmp_path, spec))["monitors"]["diameter"]["capability"]
    assert found["cp"] == pytest.approx({"value": 1.703, "lower": 1.491, "upper": 1.915}, abs=1e-3)
    assert found["cpk"] == pytest.approx({"value": 1.663, "lower": 1.448, "upper": 1.878}, abs=1e-3)
    rings = np.loadtxt(shared("data/qcc/pistonrings.csv"), delimiter=",", skiprows=1, usecols=0)[:125]
    assert found["pp"]["value"] == pytest.approx(0.1 / 6 / rings.std(ddof=1))


def test_effective_sizes_are_those_of_the_matrices():
    process = Process(phi=(0.8,), theta=(0.3,))
    correlation = process.autocorrelation(39)[np.abs(np.subtract.outer(range(40), range(40)))]
    centred = (np.eye(40) - 1 / 40) @ correlation
    expected = 1600 / correlation.sum(), np.trace(centred) ** 2 / np.trace(centred @ centred)
    assert effective_sizes(process, 40) == pytest.approx(expected)


def test_capability_intervals_cover_the_truth_despite_autocorrelation():
    options = {"model": {"type": "arima", "order": [1, 0, 0]}, "chart": SHEWHART, "innovations": "gaussian"}
    truth, hits = {"cp": 1.2, "cpk": 1.0, "pp": 1.2, "ppk": 1.0}, np.zeros(4)
    for seed in range(100):
        design = design_chart(0.6 * ar1(0.8, 300, seed), tolerance={"lower": -4.2, "upper": 3}, **options)
        found = design.extras["capability"]
        hits += [found[key]["lower"] < value < found[key]["upper"] for key, value in truth.items()]
    assert hits.min() >= 89  # 95, less three standard errors


def test_a_wandering_process_has_no_cp_and_one_bound_no_width():
    walk = ar1(0.0, 300).cumsum()
    found = design_chart(walk, model="ima", chart=SHEWHART, tolerance={"upper": 99}).extras["capability"]
    assert found.keys() & {"cp", "cpk", "pp", "ppk"} == {"ppk"}


COSTS = {"upset_every": "20h", "upset_per_hour": 100, "false_alarm": 50, "search": 25, "search_time": "1h"}
COSTS |= {"per_subgroup": 1, "per_sample": 0.1, "sample_time": "0.0167h"}


def duncan(n, h, k, phi):
    """The thesis's formulas, with the signs of the exponents put right."""
    inflation = math.sqrt((phi ** np.abs(np.subtract.outer(range(n), range(n)))).sum() / n)
    alpha, mean = 2 * norm.sf(k), 2 * math.sqrt(n) / inflation
    power, decay = norm.sf(k - mean) + norm.cdf(-k - mean), np.exp(-0.05 * h)
    upset = h / power - (1 - (1 + 0.05 * h) * decay) / (0.05 * (1 - decay)) + 0.0167 * n + 1
    return (1 + 0.1 * n) / h + (100 * upset + 25 + 50 * alpha * decay / (1 - decay)) / (20 + upset)


@pytest.mark.parametrize("phi", [0.0, 0.6])
def test_the_economic_design_is_the_least_on_a_grid_of_duncans_cost(phi):
    model = {"type": "arima", "phi": [phi], "mean": 0, "sigma": 1}
    found = design_chart(model=model, chart="xbar", shift={"size": 2}, costs=COSTS).extras["costs"]
    hours, limits = np.meshgrid(np.arange(0.3, 1.5, 0.01), np.arange(1.5, 4, 0.01))
    least, size = min((duncan(n, hours, limits, phi).min(), n) for n in range(1, 16))
    assert (found["subgroup"], found["per_hour"]) == (size, pytest.approx(least, rel=1e-4))
    assert duncan(size, found["interval"] / 3600, found["limit"], phi) == pytest.approx(least, rel=1e-4)


def test_a_monitor_forms_the_subgroups_that_the_costs_chose():
    monitor = {"field": "x", "model": IID, "chart": "xbar", "design": {"shift": {"size": 2}}, "costs": COSTS}
    batch = wide(x=np.r_[np.zeros(20), np.full(7, 2.0)])
    rig = Rig(m=monitor | {"baseline": {"first": 5}}).feed(batch, cuts=[3, 8, 22], restarts=True).finish()
    assert (rig.story(), rig.summary().charted) == ([("raised", 25)], 5)


@pytest.mark.parametrize("process", [Process(phi=(0.8,), theta=(0.4,)), Process(d=1, theta=(0.6,), sigma=2)])
def test_every_tenth_step_of_the_fine_process_is_the_usual_one(process):
    def variogram(process, lag):
        change = Filter((1.0, *[0.0] * (lag - 1), -1.0)) * process.shaping
        return process.sigma**2 * (change.impulse_response(5000) ** 2).sum()

    for lag in (1, 2, 5):
        assert variogram(at_spacing(process, 0.1), 10 * lag) == pytest.approx(variogram(process, lag))


def test_time_to_signal_of_independent_data_is_reynolds_formula():
    found = design_chart(model=IID, chart=SHEWHART, intervals={"usual": 1}).extras["intervals"]
    calm, power = (
        norm.cdf(found["threshold"] - 1) - norm.cdf(-found["threshold"] - 1),
        norm.sf(2) + norm.sf(4),
    )
    expected = 1 + (1.9 * calm + 0.1 * (1 - calm - power)) / power
    assert (found["threshold"], found["mean"]) == pytest.approx((norm.ppf(0.75), 1), abs=0.01)
    assert found["shifted"]["ats"] == pytest.approx(expected, abs=3 * found["shifted"]["error"])


def test_a_model_with_nothing_between_its_samples_is_refused():
    with pytest.raises(DesignError, match="ar1_noise"):
        design_chart(model={"type": "arima", "phi": [-0.5], "mean": 0, "sigma": 1}, intervals={"usual": 1})


def test_residuals_stay_standard_at_uneven_intervals_and_the_station_asks_for_the_next():
    random = np.random.default_rng(0)
    steps = random.choice([1, 19], 3000).cumsum()
    x = ar1(0.7**0.1, steps[-1] + 1)[steps] * math.sqrt((1 - 0.7**0.2) / (1 - 0.49))
    model = {"type": "arima", "phi": [0.7], "mean": 0, "sigma": 1}
    monitor = {
        "field": "x",
        "model": model,
        "chart": {"type": "shewhart", "limit": 2},
        "intervals": {"usual": 10},
    }
    rig = Rig(m=monitor | {"design": {"shift": {"size": 4}}}).feed(
        wide(steps, x=x), cuts=[1000], restarts=True
    )
    residuals, soon = rig.traced("statistic")[1:], np.diff(steps) == 1
    assert (residuals[soon].std(), residuals[~soon].std()) == pytest.approx((1, 1), abs=0.06)
    advice = [event for event in rig.events if event.type == "interval"]
    assert all(
        event.details["interval"] == (1 if event.score > 0.675 else 19)
        for event in advice
        if abs(event.score - 0.675) > 0.02
    )
    assert rig.monitor_set.interval() == advice[-1].details["interval"]


def close_loop(adjust, length, step_at=None):
    """An IMA disturbance, and an operator who follows every piece of advice at once."""
    shocks = np.random.default_rng(4).standard_normal(length)
    disturbance = (
        50 + Filter((1, -0.6), (1, -1)).apply(shocks) + 8 * (np.arange(length) >= (step_at or length))
    )
    model = {"type": "ima", "lambda": 0.4, "sigma": 1}
    adjust = adjust | {"target": 50, "gain": -2}
    rig = Rig(m={"field": "x", "model": model, "chart": {"type": "shewhart", "limit": 5}, "adjust": adjust})
    setting, effect, inertia, outputs = 0.0, 0.0, adjust.get("inertia", 0), []
    for value in disturbance:
        outputs.append(value + effect)
        seen = len(rig.events)
        setting += sum(
            e.details["adjustment"]
            for e in rig.feed(wide(x=outputs[-1:])).events[seen:]
            if e.type == "adjust"
        )
        effect = inertia * effect + (1 - inertia) * -2 * setting
    return rig, np.array(outputs) - 50, shocks


@pytest.mark.parametrize("adjust", [{"type": "integral"}, {"type": "pi", "inertia": 0.5}])
def test_following_the_advice_leaves_only_the_innovations_and_a_step_still_alarms(adjust):
    rig, errors, shocks = close_loop(adjust, 620, step_at=600)
    assert np.mean(errors[:600] ** 2) == pytest.approx(np.mean(shocks[:600] ** 2), rel=0.02)
    assert [(e.index, e.direction) for e in rig.events if e.type == "raised"] == [(601, "up")]


def test_bounded_adjustment_is_rare_and_the_chart_still_sees_the_innovations():
    rig, errors, shocks = close_loop({"type": "bounded"}, 1500)
    assert 1500 / sum(event.type == "adjust" for event in rig.events) == pytest.approx(20, rel=0.25)
    assert np.mean(errors**2) < 2
    np.testing.assert_allclose(rig.traced("statistic")[30:], shocks[30:], atol=1e-4)
