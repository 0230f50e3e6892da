"""Cells of the tables in Papaleonida's thesis (2001)."""

import math

import pytest

from spcflow.charts.spread.mean_square import degrees_of_freedom
from spcflow.core.shift import Shift
from tests.charts.everyday.cases import ar1, design, first_signals, problem, run_length, simulation, wandering

LOG_VARIANCE = {"type": "ewma_log_variance", "lambda": 0.2}


def upper_limit(chart, phi, n, **options):
    chart, subgroup = {"type": chart, "sides": "upper"}, {"size": n, "apart": True}
    return design(chart, ar1(phi), subgroup=subgroup, design={"arl0": 200, **options}).limits.upper


@pytest.mark.parametrize(("phi", "n", "limit"), [(0.5, 5, 11.95), (-0.5, 5, 20.87), (0.8, 10, 19.37)])
def test_table_a4_variance_limits(phi, n, limit):
    assert (n - 1) * upper_limit("variance", phi, n) == pytest.approx(limit, abs=0.01)


@pytest.mark.parametrize(("phi", "n", "limit"), [(0.5, 5, 4.26), (-0.5, 5, 5.53), (0.8, 10, 4.24)])
def test_table_a5_range_limits(phi, n, limit):
    assert upper_limit("range", phi, n, engine=simulation(0.01)) == pytest.approx(limit, abs=0.02)


@pytest.mark.parametrize(("phi", "noise", "freedom"), [(0.9, 0.5, 14.6), (0.75, 0.1, 13.6), (0.5, 1.0, 39.0)])
def test_table_6_1_degrees_of_freedom(phi, noise, freedom):
    from scipy.stats import chi2, norm

    case = problem({"type": "ewrms", "r": 0.05}, wandering(phi, 1 - noise))
    assert degrees_of_freedom(0.05, case.setting.process.shaping) == pytest.approx(freedom, abs=0.05)
    limits = case.scorer.limits(3.0)
    roots = [math.sqrt(chi2.ppf(norm.cdf(z), freedom) / freedom) for z in (-3, 3)]
    assert [limits.lower, limits.upper] == pytest.approx(roots, rel=0.003)


@pytest.mark.parametrize(("z", "lower", "upper"), [(1.96, 0.68, 1.08), (2.576, 0.63, 1.14)])
def test_table_6_2_moving_variance_limits(z, lower, upper):
    limits = problem({"type": "ewmv", "lambda": 0.05}, wandering(0.9, 0.5)).scorer.limits(z)
    assert [limits.lower**0.5, limits.upper**0.5] == pytest.approx([lower, upper], abs=0.02)


def test_table_a12_in_control():
    found = design({**LOG_VARIANCE, "limit": 0.944}, wandering(0.4, 0.9), design={"start": "steady"})
    assert found.in_control.engine == "chain"
    assert found.in_control.arl == pytest.approx(370, rel=0.01)


@pytest.mark.parametrize(
    ("through", "phi", "psi", "ratio", "arl"),
    [
        ("mean", 0.4, 0.9, 2, 26.84),
        ("mean", 0.8, 0.9, 2, 35.18),
        ("mean", 0.8, 0.1, 3, 16.21),
        ("noise", 0.4, 0.9, 2, 18.65),
        ("noise", 0.8, 0.9, 2, 7.91),
    ],
)
def test_tables_a12_and_a13_log_variance(through, phi, psi, ratio, arl):
    shift = {"type": "variance", "size": ratio, "through": through}
    case = problem(LOG_VARIANCE, wandering(phi, psi), shift, "steady")
    assert run_length(simulation(0.005), case, 0.944).arl == pytest.approx(arl, rel=0.03)


@pytest.mark.parametrize(("phi", "limit"), [(0.0, 4.219), (0.4, 3.388), (0.8, 2.242)])
def test_table_a12_moving_range_limits(phi, limit):
    options = {"arl0": 370.4, "engine": simulation(0.01)}
    found = design("moving_range", wandering(phi, 0.9), design=options)
    assert found.limits.upper == pytest.approx(limit, rel=0.005)


# At psi 0.9. Rows are shifts of the mean of 0 to 3, and columns are ratios of variances of 1, 2, 3 and 10.
TABLE_A6 = {
    ("residuals", 0.4): """370.9 31.16 12.87 3.15   22.78 12.47 8.32 2.96
                           5.43 4.78 4.23 2.58      2.25 2.32 2.30 2.11""",
    ("residuals", 0.8): """375.5 38.51 16.12 3.66   83.40 22.40 12.08 3.36
                           12.05 7.55 5.83 2.71     1.75 2.13 2.28 2.06""",
    ("observations", 0.4): """363.4 31.88 12.62 3.19   21.63 12.64 8.66 2.97
                              5.37 4.81 4.31 2.58      2.34 2.38 2.38 2.08""",
    ("observations", 0.8): """366.0 42.88 18.33 3.88   59.03 24.69 13.49 3.55
                              9.62 8.23 6.39 2.88      1.83 2.26 2.48 2.17""",
}


@pytest.mark.parametrize(("input", "phi"), TABLE_A6)
def test_table_a6_schemes_a_and_b(input, phi):
    chart = {"type": "combined", "charts": ["shewhart", {"type": "ewma", "lambda": 0.2, "input": input}]}
    options = {"arl0": 370.4, "start": "steady", "engine": simulation(0.01)}
    plan = design(chart, wandering(phi, 0.9), design=options).plan
    printed = [float(cell) for cell in TABLE_A6[input, phi].split()]
    shifts = [
        [Shift(size=step), Shift(type="variance", size=ratio, through="mean")]
        for step in (0, 1, 2, 3)
        for ratio in (1, 2, 3, 10)
    ]
    arls = [
        first_signals(plan, 15_000 if 20 < cell < 100 else 4000, both, after=24).mean()
        for both, cell in zip(shifts, printed, strict=True)
    ]
    # In control, the printed cells scatter by 2% about the 370.4 that they were designed for.
    assert arls == pytest.approx([370.4, *printed[1:]], rel=0.06)
