"""Capability of data that is not normal, against scipy's distributions."""

import numpy as np
import pytest
from scipy import stats

from spcflow.core.baseline import Baseline
from spcflow.core.errors import DesignError
from spcflow.design.advice.capability import capability, monitored_capability
from spcflow.design.fit.fitting import fit_monitor
from spcflow.design.pipeline import design_monitor
from spcflow.spec.loader import monitor_spec
from spcflow.stats.distributions import FAMILIES, Classes, DistributionFit

CHART = {"model": "iid", "chart": {"type": "shewhart", "limit": 3}, "baseline": {"first": 3000}}
LOGNORMAL = stats.lognorm(0.5, scale=3)


def study(values, tolerance, **keys):
    spec = monitor_spec(CHART | {"tolerance": tolerance} | keys)
    return capability(spec.tolerance, fit_monitor(spec, Baseline(np.asarray(values, dtype=float))))


def true_ppk(truth, upper):
    return (upper - truth.median()) / (truth.ppf(0.99865) - truth.median())


@pytest.mark.parametrize(
    ("name", "truth", "side"),
    [
        ("lognormal", LOGNORMAL, "upper"),
        ("lognormal", stats.lognorm(1.0), "lower"),
        ("weibull", stats.weibull_min(1.5, scale=1e-4), "upper"),
        ("weibull", stats.weibull_min(8, scale=500), "lower"),
        ("folded_normal", stats.foldnorm(0), "upper"),
        ("folded_normal", stats.foldnorm(1.3), "upper"),
    ],
)
def test_expected_ppm_is_within_a_factor_of_two_on_every_seed(name, truth, side):
    limit = truth.isf(0.002) if side == "upper" else truth.ppf(0.002)
    found = [study(truth.rvs(3000, random_state=seed), {side: limit})[0] for seed in range(15)]
    assert [each["distribution"]["name"] for each in found] == [name] * 15
    assert all(1000 < each["ppm"] == each["expected_ppm"]["total"] < 4000 for each in found)


@pytest.mark.parametrize(
    ("name", "truth", "parameters"),
    [
        ("lognormal", LOGNORMAL, lambda location, scale: stats.lognorm(scale, scale=np.exp(location))),
        (
            "weibull",
            stats.weibull_min(2, scale=7),
            lambda shape, scale: stats.weibull_min(shape, scale=scale),
        ),
        ("gamma", stats.gamma(3, scale=2), lambda shape, scale: stats.gamma(shape, scale=scale)),
        ("folded_normal", stats.foldnorm(1.2), lambda mean, sigma: stats.foldnorm(mean / sigma, scale=sigma)),
        ("lognormal_3", stats.lognorm(0.4, loc=-9), lambda m, s, at: stats.lognorm(s, at, np.exp(m))),
        ("weibull_3", stats.weibull_min(2, loc=5), lambda k, scale, at: stats.weibull_min(k, at, scale)),
        ("johnson_su", stats.johnsonsu(-1, 2, 3, 4), stats.johnsonsu),
        ("johnson_sb", stats.johnsonsb(1, 1.2, 3, 4), stats.johnsonsb),
    ],
)
def test_each_family_finds_its_member_and_names_it_as_scipy_does(name, truth, parameters):
    fitted = DistributionFit(FAMILIES[name], Classes(truth.rvs(100_000, random_state=1))).distribution
    theirs, shares = parameters(*fitted.parameters.values()), np.array([0.002, 0.5, 0.998])
    x = theirs.ppf(shares)
    assert fitted.quantile(shares) == pytest.approx(x, rel=1e-6)
    assert (fitted.below(x), fitted.above(x)) == (pytest.approx(shares), pytest.approx(1 - shares))
    assert [truth.cdf(x[0]), truth.cdf(x[1]), truth.sf(x[2])] == pytest.approx([0.002, 0.5, 0.002], rel=0.2)


def test_intervals_of_percentile_indices_cover_the_truth():
    upper, tolerance = 12, {"upper": 12, "distribution": "lognormal"}
    found = [study(LOGNORMAL.rvs(300, random_state=seed), tolerance)[0]["ppk"] for seed in range(100)]
    assert 89 <= sum(each["lower"] < true_ppk(LOGNORMAL, upper) < each["upper"] for each in found) <= 99


def test_normal_data_stays_normal_though_it_is_correlated_rounded_or_has_an_outlier():
    from scipy.signal import lfilter

    names = []
    for seed in range(10):
        x = 20 + lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=1000))
        spiked = np.r_[x[:500], 90, x[501:]]
        for values in (x, x.round(), spiked):
            found = study(values, {"upper": 30}, model={"type": "arima", "order": [1, 0, 0]})[0]
            names.append(found["distribution"]["name"])
        assert found["ppk"]["value"] == pytest.approx((30 - spiked.mean()) / 3 / spiked.std(ddof=1))
    assert names == ["normal"] * 30


def test_rounding_zeros_and_a_slip_of_the_pen_do_not_spoil_a_fit():
    truth = stats.foldnorm(0.5, scale=0.02)
    values = truth.rvs(3000, random_state=2).round(3)
    values[77] = 41
    found = study(values, {"upper": truth.isf(0.002)})[0]
    assert found["distribution"]["name"] == "folded_normal"
    assert 1000 < found["ppm"] < 4000
    assert found["observed_ppm"]["above"] == pytest.approx(1e6 * np.mean(values > truth.isf(0.002)))
    bars = found["histogram"]
    assert (sum(bars["counts"]), bars["beyond"]) == (2999, [0, 1])
    assert bars["width"] / 0.001 == pytest.approx(round(bars["width"] / 0.001))


def test_a_long_lower_tail_is_mirrored():
    found = study(100 - LOGNORMAL.rvs(3000, random_state=3), {"lower": 100 - LOGNORMAL.isf(0.002)})[0]
    assert found["distribution"]["words"] == "mirrored 3-parameter lognormal"
    assert 1000 < found["ppm"] < 4000


def test_a_transform_is_used_and_named_unless_it_leaves_the_data_skewed():
    values = LOGNORMAL.rvs(3000, random_state=4)
    found, notes = study(values, {"upper": float(values.max())}, transform="log")
    assert "normal after a log transform" in notes[0]
    logs = np.log(values)
    assert found["ppk"]["value"] == pytest.approx((logs.max() - logs.mean()) / 3 / logs.std(ddof=1))
    assert found["outside"] == 0
    assert study(values, {"upper": 12}, transform="sqrt")[0]["distribution"]["name"] == "lognormal"


def test_two_streams_fit_nothing_and_it_says_so():
    rng = np.random.default_rng(0)
    values = rng.normal(10, 1, 3000) + 7 * (rng.random(3000) < 0.3)
    found, notes = study(values, {"lower": 5, "upper": 21})
    assert found["method"] == "sample percentiles"
    assert found["pp"]["value"] == pytest.approx(16 / np.ptp(np.quantile(values, [0.00135, 0.99865])))
    assert notes[1].startswith("Warning")


def test_a_named_distribution_is_obeyed_or_refused():
    values = LOGNORMAL.rvs(3000, random_state=5)
    found, notes = study(values, {"upper": 12, "distribution": "normal"})
    assert found["ppk"]["value"] == pytest.approx((12 - values.mean()) / 3 / values.std(ddof=1))
    assert "Go by the observed ppm" in notes[1]
    with pytest.raises(DesignError, match="no values below 0"):
        study(values - 2, {"upper": 12, "distribution": "weibull"})


@pytest.mark.parametrize("values", [[], [5.0], [5.0] * 50, [4.0, 5.0] * 40, [-1.0, 0.0, 2.0, 20.0] * 30])
def test_any_monitored_samples_give_a_study(values):
    spec = monitor_spec(CHART | {"tolerance": {"upper": 12, "distribution": "lognormal"}})
    design = design_monitor(spec, Baseline(LOGNORMAL.rvs(25, random_state=0)))
    found = monitored_capability(design.extras["capability"], design.plan, np.array([*values, np.nan]))
    if not values:
        assert found is None
    else:
        assert (found["samples"], found["outside"]) == (len(values), values.count(20))
        assert sum(found["histogram"]["counts"]) == len(values)
