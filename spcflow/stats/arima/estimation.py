"""Maximum-likelihood estimates of a model whose form is known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.errors import DataError
from spcflow.core.filter import polynomial
from spcflow.core.process import Process, WanderingMean
from spcflow.stats.arima.deviance import Shape, deviance_of
from spcflow.stats.arima.likelihood import Likelihood, polynomials
from spcflow.stats.arima.optimiser import minimise
from spcflow.stats.arima.sample import FitInput
from spcflow.stats.arima.screening import Pair, PreliminaryFit
from spcflow.stats.arima.stability import AR_RADIUS, MA_RADIUS, from_angles, to_angles
from spcflow.stats.arima.wandering import wandering_process

FINE, ROUGH = 1e-6, 0.05
"""Deviance that may be left ungained. 0.05 is a sixth of a standard error in the estimates."""


@dataclass(frozen=True)
class Form:
    """An ARIMA order, and the parameters that are given."""

    p: int = 0
    d: int = 0
    q: int = 0
    phi: tuple[float, ...] | None = None
    theta: tuple[float, ...] | None = None
    mean: float | None = None
    sigma: float | None = None

    def shape(self, angles: Floats) -> tuple[Floats, Floats, Floats | None]:
        def rows(given: tuple[float, ...] | None, free: Floats, radius: float) -> Floats:
            return from_angles(free, radius) if given is None else np.tile(polynomial(given), (len(free), 1))

        split = self.p if self.phi is None else 0
        ar, ma = rows(self.phi, angles[:, :split], AR_RADIUS), rows(self.theta, angles[:, split:], MA_RADIUS)
        return ar, ma, None if self.sigma is None else np.full(len(angles), self.sigma)

    def angles(self, pair: Pair) -> Floats:
        ar = to_angles(pair[0], AR_RADIUS) if self.phi is None else ()
        return np.append(ar, to_angles(pair[1], MA_RADIUS) if self.theta is None else ())


def maximise(
    likelihood: Likelihood,
    shape: Shape,
    starts: Sequence[Floats],
    tolerance: float = FINE,
    restricted: bool = False,
) -> tuple[Floats, float]:
    """The angles at the highest peak that the starts lead to, and the deviance there."""
    objective = deviance_of(likelihood, shape, restricted)
    if len(starts) > 1:
        peaks = [minimise(objective, start, max(tolerance, ROUGH)) for start in starts]
        starts = [min(peaks, key=lambda peak: peak[1])[0]]
    return minimise(objective, starts[0], tolerance)


def shape_at(shape: Shape, angles: Floats) -> tuple[Floats, Floats, float | None]:
    ar, ma, sigma = shape(angles[None])
    return ar[0], ma[0], None if sigma is None else float(sigma[0])


def process_at(likelihood: Likelihood, ar: Floats, ma: Floats, sigma: float | None) -> Process:
    """The process with these polynomials, and the mean and sigma that suit them best."""
    try:
        solution = likelihood.solve(ar, ma)
    except np.linalg.LinAlgError:
        raise DataError(
            "the baseline is too smooth for a model of this order", cure="Raise 'd', or lower the order."
        ) from None
    phi, theta = tuple((-ar[1:]).tolist()), tuple((-ma[1:]).tolist())
    return Process(phi, likelihood.d, theta, solution.level, sigma or likelihood.sigma(solution))


def estimate(data: FitInput, form: Form) -> Process:
    """The exact maximum-likelihood ARIMA process."""
    likelihood, near = Likelihood(data.values, form.d, form.mean, data.regressors), data.near
    pairs = [polynomials(near)] if near else PreliminaryFit(data.values, form.d).starts(form.p, form.q)
    starts = [form.angles(pair) for pair in pairs]
    if len(starts) > 1 and np.allclose(starts[0], starts[1], atol=0.02):
        starts.pop()
    if not near and form.q and likelihood.count < 400 + 2 * len(likelihood.missing):
        # Least squares misleads where samples are few, or many are filled in.
        starts.append(np.zeros_like(starts[0]))
    angles = maximise(likelihood, form.shape, starts, ROUGH if data.rough else FINE)[0]
    return process_at(likelihood, *shape_at(form.shape, angles))


def estimate_wandering(
    data: FitInput, phi: float | None, psi: float | None, mean: float | None, deviation: float | None
) -> Process:
    """The exact maximum-likelihood AR(1) mean plus noise. Parameters that are not None are kept."""

    def process(angles: Floats) -> Process:
        free = iter(np.sin(angles).tolist())
        wandering = WanderingMean(
            AR_RADIUS * next(free) if phi is None else phi, (1 + next(free)) / 2 if psi is None else psi
        )
        return wandering_process(wandering, 0.0, deviation or 1.0)

    def shape(angles: Floats) -> tuple[Floats, Floats, Floats | None]:
        trials = [process(row) for row in angles]
        ar, ma = np.array([polynomials(trial) for trial in trials]).transpose(1, 0, 2)
        return ar, ma, None if deviation is None else np.array([trial.sigma for trial in trials])

    likelihood = Likelihood(data.values, 0, mean, data.regressors)
    near = data.near.wandering if data.near else None
    guesses = [(near.phi, near.psi)] if near else [(0.95, 0.25), (0.6, 0.75), (-0.6, 0.5)]
    starts = np.arcsin([(0.999 * a, 0.99 * (2 * b - 1)) for a, b in guesses])[:, [phi is None, psi is None]]
    angles = maximise(likelihood, shape, list(starts), ROUGH if data.rough else FINE)[0]
    return replace(process_at(likelihood, *shape_at(shape, angles)), wandering=process(angles).wandering)


def estimate_boyles(values: Floats, form: Form) -> Process:
    """The AR(1) process of the common causes in a baseline whose level shifts.

    If `(1 - phi B) x` is white noise of deviation s plus a random walk, x is ARIMA(1, 1, 1) with
    `s^2 = theta sigma^2`. So that model is fitted and the walk left out (the idea of Boyles, "Phase I
    analysis for autocorrelated processes", 2000). Theta stays above 0.5, so that the level is the slow part.
    """

    def shape(angles: Floats) -> tuple[Floats, Floats, None]:
        ar, ma = np.ones((2, len(angles), 2))
        ar[:, 1] = -AR_RADIUS * np.sin(angles[:, -1]) if form.phi is None else -form.phi[0]
        ma[:, 1] = -MA_RADIUS * (3 + np.sin(angles[:, 0])) / 4
        return ar, ma, None

    likelihood = Likelihood(values, 1)
    starts = np.array([[0.8, 0.0], [1.2, 0.8]])[:, [True, form.phi is None]]
    wide = process_at(likelihood, *shape_at(shape, maximise(likelihood, shape, list(starts))[0]))
    mean = float(np.nanmean(values)) if form.mean is None else form.mean
    return Process(wide.phi, mean=mean, sigma=form.sigma or wide.sigma * math.sqrt(wide.theta[0]))
