import numpy as np
import pytest

from spcflow.stats.arima import likelihood as likelihood_module
from spcflow.stats.arima.deviance import deviance_of
from spcflow.stats.arima.estimation import Form, shape_at
from spcflow.stats.arima.likelihood import Likelihood
from tests.models.series import arma


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("gaps", [[], [1, 3, 20, 21, 22, 58]])
@pytest.mark.parametrize(
    "form",
    [
        Form(1),
        Form(0, 1, 2),
        Form(3, 0, 1, mean=1.0),
        Form(1, 2, 3, sigma=1.5),
        Form(9),
        Form(2, 0, 1, theta=(0.4,)),
    ],
)
def test_the_deviance_and_its_gradient_are_those_of_the_banded_likelihood(
    form, gaps, restricted, monkeypatch
):
    random = np.random.default_rng(0)
    x, regressors = arma(1, 80, [0.7], [0.2], form.d), random.standard_normal((2, 80))
    x[gaps] = np.nan
    likelihood = Likelihood(x, form.d, form.mean, np.vstack([regressors, np.zeros(80), regressors[0]]))
    angles = random.uniform(-0.8, 0.8, form.p + form.q * (form.theta is None))
    point = deviance_of(likelihood, form.shape, restricted)(angles)
    monkeypatch.setattr(likelihood_module, "_FEW_MISSING", -1)

    def banded(at):
        ar, ma, sigma = shape_at(form.shape, at)
        return likelihood.deviance(likelihood.solve(ar, ma), sigma, restricted)

    slopes = [(banded(angles + step) - banded(angles - step)) / 2e-5 for step in 1e-5 * np.eye(len(angles))]
    assert point.value == pytest.approx(banded(angles), abs=1e-6)
    assert point.gradient() == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    by_differences = deviance_of(likelihood, form.shape, restricted)(angles)
    assert by_differences.value == pytest.approx(point.value, rel=1e-4)
    assert by_differences.gradient() == pytest.approx(slopes, rel=1e-3, abs=0.05)


def test_rounding_does_not_swamp_the_gradient_of_a_long_series_with_many_gaps():
    x, form = arma(2, 3000, [1.66, -0.74], [0.99]), Form(2, 0, 1)
    x[np.arange(3000) % 12 > 4] = np.nan
    likelihood, angles = Likelihood(x), form.angles((np.array([1, -1.66, 0.74]), np.array([1, -0.99])))

    def exact(at):
        return likelihood.deviance(likelihood.solve(*shape_at(form.shape, at)[:2]))

    slopes = [(exact(angles + step) - exact(angles - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert deviance_of(likelihood, form.shape, False)(angles).gradient() == pytest.approx(slopes, abs=0.25)
