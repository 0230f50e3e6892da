import numpy as np
import pytest
from pydantic import ValidationError
from statsmodels.tsa.arima.model import ARIMA

from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError
from tests.models.series import arma, model, table

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")


def test_the_gas_furnace_gets_box_and_jenkins_transfer_function():
    data = table("boxjenkins/series_j.csv")
    baseline = Baseline(data["co2_pct"], inputs={"gas_rate": data["gas_rate"]})
    fitted = model("auto", inputs="gas_rate").fit(baseline).model
    term = fitted.inputs["gas_rate"]
    assert term.lags == (3, 4, 5)
    # Their figures are least-squares estimates, with standard errors of 0.05 to 0.2.
    assert [*term.weights, term.decay] == pytest.approx([-0.53, -0.37, -0.51, 0.57], abs=0.025)
    assert fitted.phi == pytest.approx([1.53, -0.63], abs=0.01)
    assert fitted.sigma**2 == pytest.approx(0.0561, rel=0.03)


def test_season_and_regression_agree_with_statsmodels():
    angle, u = 2 * np.pi * np.arange(1, 401) / 24, arma(1, 400, [0.7])
    x = 10 + 2 * np.cos(angle) - np.sin(angle) + 0.8 * u + arma(2, 400, [0.8], [0.3])
    x[[5, 100, 101]] = np.nan
    asked = model(
        "arima",
        order=[1, 0, 1],
        season={"period": 24, "harmonics": 1},
        inputs={"u": {"lags": 0, "center": 0}},
    )
    got = asked.fit(Baseline(x, inputs={"u": u})).model
    theirs = ARIMA(x, np.c_[np.cos(angle), np.sin(angle), u], order=(1, 0, 1)).fit().params
    season = got.season[0]
    ours = [
        got.mean,
        *season.cos,
        *season.sin,
        *got.inputs["u"].weights,
        *got.phi,
        -got.theta[0],
        got.sigma**2,
    ]
    assert ours == pytest.approx(theirs, abs=2e-3)


def test_a_daily_cycle_follows_the_dates_and_gets_its_harmonics():
    times = 1.7e9 + 1800 * np.arange(600)
    angle = 2 * np.pi * times / 86400
    x = 3 * np.sin(angle) + 1.5 * np.cos(3 * angle) + arma(3, 600, [0.5])
    got = model("auto", season="1d").fit(Baseline(x, times)).model
    assert [*got.season[0].cos, *got.season[0].sin] == pytest.approx([0, 0, 1.5, 3, 0, 0], abs=0.3)
    assert [*got.phi, got.sigma] == pytest.approx([0.5, 1], abs=0.08)


def test_the_catalysts_gain_is_found_under_feedback():
    """Vander Wiel's viscosity: a gain on the last adjustment, and an IMA disturbance."""
    random = np.random.default_rng(4)
    disturbance, (viscosity, catalyst) = arma(5, 1000, theta=[0.2], d=1), np.zeros((2, 1000))
    for t in range(1, 1000):
        viscosity[t] = 1.5 * catalyst[t - 1] + disturbance[t]
        catalyst[t] = catalyst[t - 1] - 0.4 * viscosity[t] + 0.4 * random.standard_normal()
    asked = model("ima", inputs={"catalyst": {"lags": 1}})
    baseline = Baseline(viscosity, inputs={"catalyst": catalyst})
    assert "If a controller sets it" in model("ima", inputs="catalyst").fit(baseline).notes[0]
    got = asked.fit(baseline).model
    assert [*got.inputs["catalyst"].weights, got.weight, got.sigma] == pytest.approx([1.5, 0.8, 1], abs=0.12)


def test_given_weights_are_kept():
    u = arma(6, 400)
    x = np.convolve(u, 2 * 0.6 ** np.arange(60))[:400] + 0.1 * arma(7, 400)
    got = model("iid", inputs={"u": {"weights": 2, "decay": "auto"}}).fit(Baseline(x, inputs={"u": u})).model
    assert got.inputs["u"].weights == (2,)
    assert got.inputs["u"].decay == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize("batch", [1, 7, 100])
def test_effects_equal_a_plain_loop_in_any_batches(batch):
    term = {"lags": [1, 3], "weights": [2, -1], "decay": 0.5, "center": 1}
    effects = model("iid", season={"period": 10, "cos": 1, "sin": 2}, inputs={"u": term}).effects()
    u, index = arma(8, 100), np.arange(1, 101)
    u[[0, 40]] = np.nan
    expected, level, held = np.full(100, np.nan), None, None
    for t in range(4, 100):
        drive = 2 * (u[t - 1] - 1) - (u[t - 3] - 1)
        held = held if np.isnan(drive) else drive
        level = 2 * held if level is None else 0.5 * level + held
        expected[t] = level + 0 * drive + np.cos(0.2 * np.pi * (t + 1)) + 2 * np.sin(0.2 * np.pi * (t + 1))
    state, parts = effects.start(), []
    for start in range(0, 100, batch):
        rows = slice(start, start + batch)
        state, part = effects.update(state, index[rows], index[rows] * np.nan, {"u": u[rows]})
        parts.append(part)
    np.testing.assert_allclose(np.concatenate(parts), expected, atol=1e-12)
    whole = effects.update(effects.start(), index, index * np.nan, {"u": u})[1]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": "1d"}, "needs samples with dates"),
        ({"season": 500}, "whole cycle"),
        ({"inputs": "flat"}, "does not vary"),
        ({"inputs": "flatt"}, "Did you mean 'flat'"),
        ({"inputs": {"copy": {"lags": 0}}}, "explains the baseline exactly|constant"),
        ({"inputs": {"copy": {"lags": 200}}}, "too short"),
    ],
)
def test_terms_that_the_baseline_cannot_bear(options, message):
    x = arma(9, 100)
    with pytest.raises(DataError, match=message):
        model("iid", **options).fit(Baseline(x, inputs={"flat": np.ones(100), "copy": 2 * x}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": "daily"}, "duration"),
        ({"season": "1"}, "2 or more"),
        ({"season": {"period": 24, "cos": 1}}, "both"),
        ({"inputs": {"u": {"lags": [1, 1]}}}, "only once"),
        ({"inputs": {"u": {"lags": [1, 2], "weights": 1}}}, "for each"),
    ],
)
def test_faulty_terms_are_explained(options, message):
    with pytest.raises(ValidationError, match=message):
        model("auto", **options)


def test_a_week_leaves_the_days_harmonics_to_the_day():
    angle = 2 * np.pi * np.arange(1, 1001) / 168
    x = 2 * np.sin(angle) + 5 * np.sin(7 * angle) + arma(10, 1000)
    day, week = model("iid", season=[24, 168]).fit(Baseline(x)).model.season
    assert [*day.sin, *week.sin] == pytest.approx([5, 2], abs=0.15)
