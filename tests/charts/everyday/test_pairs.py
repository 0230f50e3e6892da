"""I-MR, X-bar and R, X-bar and S, and the cures for other tools' names."""

import numpy as np
import pytest

from spcflow import monitor_array
from spcflow.core.errors import SpcflowError
from spcflow.spec.loader import monitor_spec
from tests.charts.everyday.cases import IID, IMA, design, first_signals, problem, run_length, simulation

QUICK = {"engine": simulation(0.03)}


def test_a_pair_signals_just_where_either_of_its_charts_would():
    values = np.random.default_rng(0).standard_t(4, 1000)
    options = {"model": IID, "subgroup": {"size": 5}, **QUICK}
    xbar, stdev, pair = (
        monitor_array(values, chart={"type": name, "limit": 3}, **options).signal
        for name in ("xbar", "stdev", "xbar_s")
    )
    assert (xbar & ~stdev).any() and (stdev & ~xbar).any()
    assert (pair == xbar | stdev).all()


def test_a_designed_pair_shares_its_false_alarms_equally():
    plan = design("xbar_r", subgroup={"size": 5}, design={"arl0": 100, **QUICK}).plan
    # Independent charts that each signal once in 199.5 points: the normal and the range's 99.5% points.
    (xbar, at_level), (ranges, at_spread) = plan.scorer.parts(plan.limit).values()
    assert xbar.limits(at_level).upper == pytest.approx(2.806 / 5**0.5, rel=0.01)
    assert ranges.limits(at_spread).upper == pytest.approx(4.885, rel=0.01)
    assert first_signals(plan, 2000).mean() == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("shift", [None, {"size": 0.7}, {"type": "variance", "size": 2}])
@pytest.mark.parametrize("name", ["xbar_r", "xbar_s"])
def test_the_exact_run_lengths_of_a_pair_agree_with_simulation(name, shift):
    case = problem({"type": name, "spread_factor": 1.1}, shift=shift, subgroup=8)
    simulated = run_length(simulation(0.02), case, 2.3)
    assert run_length("geometric", case, 2.3).arl == pytest.approx(simulated.arl, abs=4 * simulated.error)


def test_a_jump_is_told_as_a_change_of_level_and_a_swing_as_one_of_spread():
    def first_alarm(*ending):
        found = monitor_array([0, 0.5, *ending], model=IID, chart={"type": "i_mr", "limit": 3}, **QUICK)
        return found.alarms[0].details["member"]

    assert (first_alarm(-30), first_alarm(2.5, -2.5)) == ("shewhart", "moving_range")


def test_an_integrated_process_has_its_residuals_charted():
    assert design({"type": "i_mr", "limit": 3}, IMA, design=QUICK).plan.chart.input == "residuals"


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"chart": "xbar_r"}, "or use i_mr"),
        ({"chart": "i_mr", "subgroup": {"size": 5}}, "or use xbar_r"),
    ],
)
def test_the_wrong_pair_names_the_right_one(keys, cure):
    with pytest.raises(SpcflowError, match=cure):
        design(**keys)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"chart": "individuals"}, "Use 'i_mr'"),
        ({"chart": {"type": "I-MR"}}, "Use 'i_mr'"),
        ({"chart": "Xbar-R chart"}, "Use 'xbar_r'"),
        ({"chart": "R"}, "Use 'range'"),
        ({"chart": "cusm"}, "Did you mean 'cusum'"),
        ({"usl": 5}, "tolerance: {lower"),
        ({"chart": {"type": "xbar", "LSL": 5}}, "tolerance: {lower"),
        ({"tolerance": {"usl": 5}}, "Call it 'upper'"),
        ({"chart": {"type": "i_mr", "ucl": 5}}, "come from the baseline"),
        ({"chart": {"type": "i_mr", "nsigmas": 3}}, "Call it 'limit'"),
        ({"chart": {"type": "i_mr", "limit": 3, "warning": 4}}, "inside the limit"),
        ({"subgroup_size": 5}, "subgroup: {size"),
    ],
)
def test_other_tools_words_get_a_pointer_to_ours(keys, cure):
    with pytest.raises(SpcflowError, match=cure):
        monitor_spec(keys)
