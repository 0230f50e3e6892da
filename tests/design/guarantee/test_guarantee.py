import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from spcflow.core.baseline import Baseline
from spcflow.core.errors import DesignError
from spcflow.core.process import Process
from spcflow.design.fit.innovations import departures, empirical_shocks
from spcflow.design.guarantee.drift import Drift
from spcflow.design.guarantee.residual_acf import ResidualAcf
from spcflow.design.pipeline import design_monitor
from spcflow.spec.loader import monitor_spec
from spcflow.stats.noise import shocks_from

SHEWHART = {"type": "shewhart"}


def design(values, model="iid", chart="cusum", sizes=None, size=None, **asked):
    block = {
        "baseline": {"first": len(values), "outliers": False},
        "model": model,
        "chart": chart,
        "size": size,
    }
    return design_monitor(
        monitor_spec({**block, "design": asked}), Baseline(np.asarray(values, float), sizes=sizes)
    )


def normals(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize(
    ("distribution", "word"),
    [
        (stats.t(4), "heavy-tailed"),
        (stats.gamma(4), "skewed"),
        (stats.uniform(), "light-tailed"),
        (stats.binom(8, 0.5), "coarsely rounded"),
    ],
)
def test_residuals_that_are_not_gaussian_are_named(distribution, word):
    assert word in departures(distribution.rvs(500, random_state=1).astype(float))


@pytest.mark.parametrize("count", [40, 500])
def test_gaussian_residuals_seldom_are(count):
    assert sum(bool(departures(normals(count, seed))) for seed in range(1000)) <= 15


@pytest.mark.parametrize("distribution", [stats.t(5), stats.gamma(2)])
def test_the_resampled_distribution_reaches_past_the_largest_residual(distribution):
    tables = [empirical_shocks(distribution.rvs(1000, random_state=seed)) for seed in range(30)]
    scores = stats.norm.ppf([0.1, 0.5, 0.99, 0.9999])
    quantiles = np.median([shocks_from(scores, table) for table in tables], axis=0)
    assert quantiles == pytest.approx(
        (distribution.ppf([0.1, 0.5, 0.99, 0.9999]) - distribution.mean()) / distribution.std(),
        rel=0.12,
        abs=0.03,
    )
    assert all((np.diff(table) >= 0).all() for table in tables)


@pytest.mark.parametrize("arl", [370, 1e5])
def test_heavy_tails_get_a_limit_that_holds(arl):
    distribution = stats.t(5)
    found = design(distribution.rvs(20_000, random_state=2), chart=SHEWHART, arl0=arl)
    true_arl = 1 / (distribution.cdf(found.limits.lower) + distribution.sf(found.limits.upper))
    assert found.extras["innovations"] == "resampled"
    assert arl / 3 < true_arl < 3 * arl if arl > 1000 else true_arl == pytest.approx(arl, rel=0.2)


def test_the_spec_can_settle_the_innovations():
    heavy = stats.t(4).rvs(500, random_state=1)
    assert design(heavy, innovations="gaussian").plan.limit == pytest.approx(4.774, abs=0.001)
    named = design(heavy, engine="integral")
    assert named.plan.limit == pytest.approx(4.774, abs=0.001)
    assert any("not Gaussian" in note and "design.engine" in note for note in named.notes)
    assert design(normals(500), innovations="resampled").in_control.engine == "resampled"
    with pytest.raises(DesignError, match="at least 30 residuals"):
        design(normals(25), innovations="resampled")


def test_the_guarantee_is_the_exact_tolerance_limit_for_a_shewhart_chart():
    # Howe's factor for a two-sided normal tolerance interval with 90% confidence.
    n = 60
    howe = 3 * np.sqrt((n - 1) * (1 + 1 / n) / stats.chi2.ppf(0.1, n - 1))
    factors = []
    for seed in range(12):
        values = normals(n, seed)
        limits = design(values, chart=SHEWHART, guarantee=0.9, innovations="gaussian").limits
        factors.append((limits.upper - limits.center) / values.std(ddof=1))
    assert np.mean(factors) == pytest.approx(howe, rel=0.025)


def test_the_design_shows_the_range_and_the_cost():
    found = design(lfilter([1], [1, -0.5], normals(300)), "auto", guarantee=0.9)
    section, plain = found.to_json()["guarantee"], found.extras["guarantee"]["without"]
    assert plain["limit"] == pytest.approx(4.774, abs=0.001)
    assert plain["limit"] < found.plan.limit < 10
    assert plain["chance"] < 0.6 < 0.88 < section["chance"] < 0.92
    assert plain["true_arl"]["low"] < section["true_arl"]["low"] < 370 < section["true_arl"]["median"]
    assert plain["shifted_arl"] < section["shifted_arl"] == found.shifted.arl


def test_the_margin_shrinks_with_the_baseline_and_ignores_units():
    limits = [design(normals(count), guarantee=0.9).plan.limit for count in (150, 500, 50_000)]
    assert limits[0] > limits[1] > limits[2] == pytest.approx(4.8, abs=0.04)
    assert design(1e6 + 0.01 * normals(500), guarantee=0.9).plan.limit == pytest.approx(limits[1], rel=1e-3)


def test_the_error_in_a_fitted_season_is_allowed_for():
    seasonal = {"type": "iid", "season": {"period": 50, "harmonics": 10}}
    plain, with_season = (design(normals(200), m, SHEWHART, guarantee=0.9) for m in ("iid", seasonal))
    assert with_season.plan.limit / plain.plan.limit == pytest.approx((220 / 180) ** 0.5, rel=0.02)


def test_a_hopeless_baseline_gets_a_warning_and_a_chart_that_still_sees():
    found = design(normals(50) + np.linspace(0, 4, 50), guarantee=0.9)
    assert found.plan.limit == pytest.approx(5 * 4.774, rel=0.001)
    assert found.extras["guarantee"]["chance"] < 0.9
    assert any(note.startswith("Warning: no useful limit") for note in found.notes)


def test_what_is_given_is_kept():
    limited = design(normals(100), chart={"type": "cusum", "limit": 4}, guarantee=0.9)
    assert limited.plan.limit == 4
    assert limited.extras["guarantee"]["chance"] < 0.2
    known = design(normals(100), {"type": "iid", "mean": 0, "sigma": 1}, guarantee=0.9)
    assert known.in_control.arl == pytest.approx(370)
    assert any("given, not fitted" in note for note in known.notes)


@pytest.mark.parametrize(
    ("chart", "asked"),
    [
        ({"type": "ewma", "input": "observations"}, {}),
        ({"type": "ewma_log_variance"}, {}),
        ({"type": "ewma"}, {"false_alarm": {"probability": 0.02, "within": 10}}),
        ({"type": "cusum"}, {"arl0": 1e7, "start": "steady"}),
    ],
)
def test_any_chart_and_target_can_be_guaranteed(chart, asked):
    values, model = lfilter([1], [1, -0.5], normals(1000)), {"type": "arima", "order": [1, 0, 0]}
    found = design(values, model, chart, guarantee=0.9, **asked)
    assert 1.01 < found.plan.limit / found.extras["guarantee"]["without"]["limit"] < 1.35


def test_counts_are_guaranteed_against_the_error_in_their_rate():
    random, met = np.random.default_rng(0), []
    for counts in random.poisson(100, (30, 15)):
        limits = design(counts, "poisson", "c", guarantee=0.9).limits
        distribution = stats.poisson(100)
        met.append(
            1 / (distribution.cdf(np.ceil(limits.lower) - 1) + distribution.sf(np.floor(limits.upper))) >= 370
        )
    assert 0.8 <= np.mean(met) < 1


def test_drift_is_seen_only_where_it_is():
    assert sum(Drift.seen_in(normals(500, seed)) is not None for seed in range(100)) <= 2
    drift = Drift.seen_in(normals(2000) + 0.03 * normals(2000, 1).cumsum())
    assert drift.weight @ drift.step == pytest.approx(0.03, rel=0.5)
    assert drift.weight @ drift.white == pytest.approx(1, rel=0.05)


def test_a_changing_spread_widens_the_guarantee():
    steady = design(normals(2000), guarantee=0.9)
    changing = design(normals(2000) * np.linspace(0.8, 1.2, 2000), guarantee=0.9)
    assert changing.plan.limit > 1.1 * steady.plan.limit
    assert any("vary in spread" in note for note in changing.notes)


def test_an_order_that_is_too_small_leaves_a_trace_in_the_residuals():
    # AR(1) fitted to ARMA(1, 1): the residuals' long-run deviation is (1 - rho) * 3 / 1.04 = 1.38.
    # The estimate is right only to first order.
    x, rho = lfilter([1, -0.4], [1, -0.8], normals(50_000)), 0.523
    residual_acf = ResidualAcf(Process((rho,)), x[1:] - rho * x[:-1])
    assert residual_acf.draw_size(np.random.default_rng(0))[1] == pytest.approx(1.38, rel=0.15)
    right = ResidualAcf(Process((0.8,), 0, (0.4,)), normals(50_000))
    assert right.draw_size(np.random.default_rng(0))[1] == pytest.approx(1, abs=0.03)
