"""Every everyday chart keeps the contract, and its designed false-alarm rate."""

import pytest

from spcflow.testing.charts import check_chart
from tests.charts.everyday.cases import IMA, ar1, design, first_signals, simulation, wandering

FIVES = {"subgroup": {"size": 5}}
MEAN_AND_SPREAD = [{"type": "shewhart", "rules": "nelson_5", "warning": 1.5}, "cusum", "ewma_log_variance"]
CASES = {
    "ewms": ("ewms", wandering(0.9, 0.5), {}),
    "ewms of residuals": ({"type": "ewms", "input": "residuals", "lambda": 0.3}, IMA, {}),
    "ewrms": ({"type": "ewrms", "sides": "lower"}, ar1(-0.5), {}),
    "ewmv": ("ewmv", IMA, {}),
    "ewma_log_variance": ("ewma_log_variance", ar1(0.8), {}),
    "moving_range": ("moving_range", ar1(0.8), {}),
    "xbar": ("xbar", ar1(0.8), FIVES),
    "xbar with rules": ({"type": "xbar", "rules": "western_electric_2"}, ar1(0.5), FIVES),
    "range": ("range", IMA, FIVES),
    "stdev": ("stdev", ar1(0.8), FIVES),
    "variance": ("variance", ar1(0.8), {"subgroup": {"size": 5, "apart": True}}),
    "p": ("p", {"type": "binomial", "p": 0.3}, {"size": 50_000}),
    "np": ("np", {"type": "binomial", "p": 0.3, "dispersion": 3}, {"size": 20_000}),
    "c": ("c", {"type": "poisson", "rate": 9000}, {}),
    "u": ("u", {"type": "poisson", "rate": 900, "dispersion": 2}, {"size": 7.5}),
    "western_electric": ({"type": "shewhart", "rules": "western_electric"}, ar1(0.8), {}),
    "nelson": ({"type": "shewhart", "rules": "nelson"}, IMA, {}),
    "batch_means": ("batch_means", ar1(0.5), {}),
    "weighted batch_means": ({"type": "batch_means", "weighted": True, "size": 7}, ar1(0.9), {}),
    "combined": ({"type": "combined", "charts": MEAN_AND_SPREAD}, ar1(0.5), {}),
    "combined subgroups": ({"type": "combined", "charts": ["xbar", "range"]}, ar1(0.5), FIVES),
}


@pytest.mark.parametrize(("chart", "model", "monitor"), CASES.values(), ids=CASES)
def test_a_designed_chart_conforms_and_signals_at_its_rate(chart, model, monitor):
    plan = design(chart, model, design={"arl0": 60, "engine": simulation(0.015)}, **monitor).plan
    check_chart(plan.chart, plan.setting)
    assert first_signals(plan, 5000).mean() == pytest.approx(60, rel=0.07)
