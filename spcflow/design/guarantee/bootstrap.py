"""What the truth may be, given a baseline: a bootstrap of the fit.

In each replicate the fitted process is the truth, and the chart rests on a fit to a baseline drawn from it
(Gandy and Kvaløy, "Guaranteed conditional performance of control charts via bootstrap methods", 2013).
Where the order was chosen from the data, the truth may have a further coefficient. Where the real
residuals drift, they go on drifting in every replicate.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcflow.core.arrays import Floats, Ints
from spcflow.core.errors import DataError
from spcflow.core.filter import Filter, largest_root, polynomial
from spcflow.core.process import Process
from spcflow.design.fit.fitting import Fitted
from spcflow.design.fit.innovations import SURPRISING, empirical_shocks
from spcflow.design.guarantee.drift import Drift
from spcflow.design.guarantee.residual_acf import ResidualAcf
from spcflow.stats.linear import memory_length
from spcflow.stats.noise import shocks_from

LONGEST_REFIT = 2000
"""A longer baseline is stood in for by this many samples, with their errors scaled down."""
LONGEST_DRIFT = 20_000


class RunNoise(NamedTuple):
    """Runs of random numbers that the replicates share, `[runs, length]`."""

    normals: Floats
    shocks: Floats
    """The true innovations that they stand for."""
    trace: Floats | None
    """What a further coefficient of size 1 would add to those."""


class Replicate(NamedTuple):
    """The residuals that a design expects and those that it gets, on the same `rows` of the noise."""

    rows: Ints
    expected: Floats | None
    """None if they are the normal numbers themselves."""
    actual: Floats


class Bootstrap:
    """Draws bootstrap replicates, each as the residuals that a chart would then be given."""

    def __init__(self, fitted: Fitted, process: Process) -> None:
        self._fitted, self._truth = fitted, process
        noise, residuals = fitted.noise(), fitted.residuals()
        residuals = residuals[np.isfinite(residuals)]
        present = int(np.isfinite(noise).sum())
        self._missing = np.isnan(noise[-LONGEST_REFIT:])
        if self._missing.mean() > 0.2:
            self._missing = np.zeros(min(present, LONGEST_REFIT), dtype=bool)
        self._lead = min(memory_length(process.shaping, 1e-2), 5000) if process.stationary else 0
        self._shrink = math.sqrt(np.sum(~self._missing) / present)
        # A fixed seed would give every design the same simulation error. Ranks do not depend on units.
        order = np.argsort(noise[:64], kind="stable").astype("<i8")
        self._random = np.random.default_rng(zlib.crc32(order.tobytes()))

        recent = residuals[-LONGEST_DRIFT:]
        sizes = np.abs(recent - recent.mean())
        self._past = len(recent)
        self._level, self._spread = Drift.seen_in(recent), Drift.seen_in(sizes / (sizes.mean() or 1.0))
        chosen = fitted.asked is not None and fitted.asked.independent is None
        self._residual_acf = ResidualAcf(process, residuals) if chosen and not self._level else None
        # A trend, a given parameter or a textbook estimator can leave residuals off centre or off scale.
        mean, deviation, root = float(residuals.mean()), float(residuals.std()), math.sqrt(len(residuals))
        self._bias = mean if abs(mean) * root > SURPRISING * deviation else 0.0
        self._scale = deviation if (deviation - 1) * root * math.sqrt(2) > SURPRISING else 1.0
        # Seasons and inputs are not refitted. Akaike's final prediction error stands in for that.
        share = min(_weights_fitted(fitted) / len(residuals), 0.5)
        self._inflation = math.sqrt((1 + share) / (1 - share))

    def findings(self) -> Iterator[str]:
        """What the baseline's residuals do that the model says they should not."""
        if self._level:
            yield "wander"
        if self._spread:
            yield "vary in spread"
        if self._bias:
            yield "lie off centre"
        if self._scale != 1 and not self._level:
            yield "spread wider than sigma"

    def draw_noise(self, runs: int, length: int) -> RunNoise:
        normals = self._random.standard_normal((runs, length))
        shocks = shocks_from(normals, self._truth.shocks)
        return RunNoise(normals, shocks, self._residual_acf.trace(shocks) if self._residual_acf else None)

    def replicate(self, noise: RunNoise, runs: int) -> Replicate:
        """On so many of the noise's runs, since drawing new ones would cost as much as charting them."""
        refit, refit_shocks = self._refit()
        rows = self._random.choice(len(noise.normals), runs, replace=False)
        shocks, gain = noise.shocks[rows], 1.0
        if self._residual_acf and noise.trace is not None:
            size, gain = self._residual_acf.draw_size(self._random)
            shocks += size * noise.trace[rows]
        shocks = self._drifted(shocks).ravel()
        distortion, offset = _distortion(refit, self._truth, gain)
        errors = (distortion * (self._shrink * self._inflation)).apply(shocks)
        if self._shrink < 1:
            errors += (1 - self._shrink) * self._inflation * shocks
        errors += self._shrink * offset + self._bias
        expected = None if refit_shocks is None else shocks_from(noise.normals[rows], refit_shocks)
        return Replicate(rows, expected, errors.reshape(runs, -1))

    def _drifted(self, shocks: Floats) -> Floats:
        """The shocks as they may be in a stretch after the baseline that is as long again."""
        if not (self._level or self._spread):
            return shocks * self._scale
        (runs, length), random = shocks.shape, self._random
        ahead = max(self._past, length)
        starts = random.integers(ahead - length + 1, size=runs)
        if self._spread:
            spread = np.exp(self._spread.future(random, self._past, ahead)[1])
            shocks = shocks * sliding_window_view(spread, length)[starts]
        if not self._level:
            return shocks * self._scale
        white, path = self._level.future(random, self._past, ahead)
        return np.asarray(white * shocks + sliding_window_view(path, length)[starts])

    def _refit(self) -> tuple[Process, Floats | None]:
        """The fit to a new baseline, and the distribution of innovations that it would be calibrated on."""
        truth, lead = self._truth, self._lead
        for _ in range(100):
            shocks = shocks_from(self._random.standard_normal(lead + len(self._missing)), truth.shocks)
            values = truth.mean + truth.sigma * truth.shaping.apply(shocks)[lead:]
            try:
                refit = self._fitted.refit(np.where(self._missing, np.nan, values))
            except DataError:
                continue
            if _is_comparable(refit, truth):
                return refit, None if truth.shocks is None else empirical_shocks(
                    shocks[lead:][~self._missing]
                )
        raise DataError(
            "the model cannot be fitted to baselines like this one, so its error cannot be estimated",
            cure="Use a longer baseline or a simpler model, or remove 'guarantee'.",
        )


def _weights_fitted(fitted: Fitted) -> int:
    """How many numbers were fitted for seasonal and input terms."""

    def numbers(node: object) -> int:
        children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
        return isinstance(node, float) + sum(map(numbers, children))

    if fitted.asked is None or fitted.model.effects() is None:
        return 0
    process = fitted.model.process()
    own = len(process.phi) + len(process.theta) + 2
    return max(numbers(fitted.model.block()) - numbers(fitted.asked.block()) - own, 0)


def _is_comparable(refit: Process, fit: Process) -> bool:
    """Whether a refit's forecaster forgets about as soon as the fit's.

    Likelihoods pile up at a moving-average root of 1, which wrecks a chart. But one can see that the real
    fit did not end there, so such refits say nothing of its error.
    """
    slack, real = (1 - largest_root(polynomial(process.theta)) for process in (refit, fit))
    return refit.d == fit.d and slack > real / 4


def _distortion(model: Process, truth: Process, gain: float) -> tuple[Filter, float]:
    """The filter from the innovations of `truth` to the standardised residuals of `model`, and their mean.

    Innovations whose slow part is `gain` times that of white noise leave as much more error in the mean.
    """
    distortion = Filter(polynomial(model.phi), polynomial(model.theta))
    distortion *= Filter(polynomial(truth.theta), polynomial(truth.phi))
    offset = gain * model.whitening.gain * (truth.mean - model.mean) if truth.stationary else 0.0
    return distortion * (truth.sigma / model.sigma), offset / model.sigma
