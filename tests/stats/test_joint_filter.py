"""The sparse vector autoregression and its filter, against statsmodels and a plain Kalman filter."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from spcflow.core.baseline import Baseline
from spcflow.core.joint_process import SMOOTHING
from spcflow.models.joint import Var
from spcflow.stats.joint.channels import smoothed
from spcflow.stats.joint.filter import JointFilter

PHI = np.array([[0.7, 0.3, 0.0], [0.0, 0.5, 0.0], [0.0, -0.4, 0.9]])


@pytest.fixture(scope="module")
def fitted():
    x = np.random.default_rng(0).normal(size=(4000, 3)) @ [[1, 0.5, 0], [0, 1, 0.5], [0, 0, 1]]
    for row in range(1, len(x)):
        x[row] += x[row - 1] @ PHI
    process = Var().fit(Baseline(x[:, 0], inputs=dict(zip("abc", x.T, strict=True)))).model.process()
    return process, (x - process.means) / process.deviations


def filtered(process, z):
    kalman = JointFilter(process)
    return kalman.update(kalman.start(z[0]), z, np.ones(z.shape, bool))[1]


def test_it_forecasts_as_statsmodels_does(fitted):
    process, z = fitted
    theirs, ours = VAR(z).fit(1), filtered(process, z)
    assert process.covariance == pytest.approx(theirs.sigma_u, rel=0.02, abs=0.003)
    assert np.abs(ours.expected[20:] - theirs.fittedvalues[19:]).mean() < 0.02
    assert np.cov(ours.whitened[20:].T) == pytest.approx(np.eye(3), abs=0.02)


def test_missing_cells_are_bridged_as_by_a_full_kalman_filter(fitted):
    process, z = fitted[0], fitted[1][:300].copy()
    z[1:][np.random.default_rng(1).random((299, 3)) < 0.1] = np.nan
    z[100:200, 1] = np.nan
    level, *changes, _ = process.dynamics
    step = np.zeros((12, 12))
    step[:, :3] = np.vstack([np.eye(3) + level + sum(changes), *(-each for each in changes)])
    for place, weight in enumerate(SMOOTHING, 1):
        step[:3, 3 * place : 3 * place + 3] = weight * np.eye(3)
        step[3 * place : 3 * place + 3, 3 * place : 3 * place + 3] = (1 - weight) * np.eye(3)
    state, covariance, distances = np.tile(z[0], 4), np.zeros((12, 12)), []
    for row in z:
        state, covariance, seen = state @ step, step.T @ covariance @ step, np.flatnonzero(~np.isnan(row))
        state[:3] += process.intercept
        covariance[:3, :3] += process.covariance
        error, inverse = row[seen] - state[seen], np.linalg.inv(covariance[np.ix_(seen, seen)])
        distances.append(error @ inverse @ error)
        state = state + error @ inverse @ covariance[seen]
        covariance = covariance - covariance[:, seen] @ inverse @ covariance[seen]
    assert np.nansum(filtered(process, z).whitened ** 2, axis=1) == pytest.approx(
        distances, rel=2e-3, abs=1e-3
    )


@pytest.mark.parametrize("weight", [0.02, 0.1, 0.6, 1.0])
def test_an_average_stands_still_where_a_tag_has_no_reading(weight):
    random = np.random.default_rng(0)
    x = np.where(random.random((700, 2)) < 0.3, np.nan, random.normal(size=(700, 2)))
    average, expected = np.ones(2), []
    for row in x:
        expected.append(average := np.where(np.isnan(row), average, (1 - weight) * average + weight * row))
    assert smoothed(x, np.ones(2), weight) == pytest.approx(np.array(expected))
