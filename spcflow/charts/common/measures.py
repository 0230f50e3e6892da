"""The range, standard deviation and variance of consecutive samples, and their distributions in control.

All are in units of the process's deviation. For independent samples their means and standard deviations are
the textbook constants d2, d3 and c4.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from spcflow.charts.common.quadratic import NormalScale, QuadraticForm
from spcflow.core.arrays import Floats
from spcflow.core.errors import DesignError
from spcflow.core.process import Process


def centred_covariance(process: Process, n: int) -> Floats:
    """The covariances of n consecutive samples less their mean, which exist for up to one difference."""
    if process.d > 1:
        raise DesignError(
            "the model is differenced more than once, so neighbouring samples drift ever further apart",
            cure="Use a chart of residuals, such as ewma_log_variance.",
        )
    if process.stationary:
        by_lag = process.autocorrelation(n - 1)
    else:
        steps = replace(process, d=0).shaping.autocovariance(n - 1)
        variogram = np.cumsum(2 * np.cumsum(steps) - steps[0])
        by_lag = -np.concatenate([[0.0], variogram[:-1]]) / 2
    covariance = by_lag[np.abs(np.subtract.outer(np.arange(n), np.arange(n)))]
    covariance = covariance - covariance.mean(axis=0)
    return np.asarray(covariance - covariance.mean(axis=1, keepdims=True))


class Measure(ABC):
    """A measure of the spread of `n` samples of a process. It is scored in its own standard deviations."""

    symbol: ClassVar[str]
    power: ClassVar[int] = 1
    """It is in the data's units to this power."""
    mean: float
    deviation: float
    exact: bool = True
    """Whether `tails` is known."""

    @abstractmethod
    def __init__(self, process: Process, n: int) -> None: ...

    @staticmethod
    @abstractmethod
    def of(members: Floats) -> Floats:
        """The measure along the last axis, leaving out NaN."""

    @abstractmethod
    def tails(self, x: float) -> tuple[float, float]:
        """The probabilities of a value below `x`, and above."""

    def score(self, values: Floats) -> Floats:
        return (values - self.mean) / self.deviation

    def value(self, score: float) -> float:
        return max(self.mean + score * self.deviation, 0.0)


class Range(Measure):
    """The largest sample less the smallest."""

    symbol: ClassVar[str] = "R"

    def __init__(self, process: Process, n: int) -> None:
        covariance = centred_covariance(process, n)
        self.n, self.exact = n, process.independent or n == 2
        self.unit = math.sqrt(np.trace(covariance) / (n - 1))
        if self.exact:
            nodes, weights = np.polynomial.legendre.leggauss(96)
            x, weights = 8 * self.unit * (nodes + 1), 8 * self.unit * weights
            above = np.array([self.tails(value)[1] for value in x])
            self.mean, square = float(weights @ above), float(2 * weights @ (x * above))
        else:
            self.mean, square = self._sampled_moments(covariance)
        self.deviation = math.sqrt(square - self.mean**2)

    def _sampled_moments(self, covariance: Floats) -> tuple[float, float]:
        """To about 0.1%: a normal vector's direction is sampled, and its length's moments are known."""
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        # RandomState's stream is frozen, so a stored design scores the same under every numpy.
        z = np.random.RandomState(0).standard_normal((max(2**19 // self.n, 2**12), self.n))
        z -= z.mean(axis=1, keepdims=True)
        ranges = np.ptp(z @ root, axis=1) / np.linalg.norm(z, axis=1)
        length = QuadraticForm(np.ones(self.n - 1))
        return float(ranges.mean()) * length.root_mean(), float((ranges**2).mean()) * length.mean

    @staticmethod
    def of(members: Floats) -> Floats:
        by_member = np.ascontiguousarray(np.moveaxis(members, -1, 0))
        return np.asarray(np.fmax.reduce(by_member) - np.fmin.reduce(by_member))

    def tails(self, x: float) -> tuple[float, float]:
        """`P(R < x) = n integral of phi(z) (Phi(z + x) - Phi(z))^(n - 1) dz`, z being the smallest."""
        from scipy.special import ndtr

        step = 0.05
        z = np.arange(-12, 9, step)
        smallest = step * self.n * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) * ndtr(-z) ** (self.n - 1)
        with np.errstate(divide="ignore"):
            within = (self.n - 1) * np.log1p(-np.minimum(ndtr(-z - x / self.unit) / ndtr(-z), 1))
        return float(smallest @ np.exp(within)), float(-smallest @ np.expm1(within))


class Variance(Measure):
    """The sample variance. It is scored by its tail probability, as a standard normal value."""

    symbol: ClassVar[str] = "S²"
    power: ClassVar[int] = 2

    def __init__(self, process: Process, n: int) -> None:
        values = np.linalg.eigvalsh(centred_covariance(process, n))[1:]
        self.form = QuadraticForm(np.maximum(values, 1e-14 * values[-1]) / (n - 1))
        self.mean = self.form.mean

    @staticmethod
    def of(members: Floats) -> Floats:
        # Summing member by member keeps the rounding the same however wide the padding is.
        by_member = np.moveaxis(members, -1, 0).copy()
        absent = np.isnan(by_member)
        n = len(by_member) - absent.sum(axis=0)
        by_member[absent] = 0.0
        by_member -= sum(by_member) / np.maximum(n, 1)
        by_member[absent] = 0.0
        return np.asarray(sum(np.square(by_member, out=by_member)) / np.maximum(n - 1, 1))

    def tails(self, x: float) -> tuple[float, float]:
        return self.form.tails(x)

    @cached_property
    def _scale(self) -> NormalScale:
        return self.form.scale()

    def score(self, values: Floats) -> Floats:
        return self._scale.score(values)

    def value(self, score: float) -> float:
        return self._scale.value(score)


class Deviation(Measure):
    """The sample standard deviation."""

    symbol: ClassVar[str] = "S"

    def __init__(self, process: Process, n: int) -> None:
        self.form = Variance(process, n).form
        self.mean = self.form.root_mean()
        self.deviation = math.sqrt(self.form.mean - self.mean**2)

    @staticmethod
    def of(members: Floats) -> Floats:
        return np.sqrt(Variance.of(members))

    def tails(self, x: float) -> tuple[float, float]:
        return self.form.tails(x * x)


def distribution_of(measure: type[Measure], process: Process, n: int) -> Measure:
    """The measure of `n` samples of this process, worked out once for all levels and scales."""
    return _distribution_of(measure, Process(process.phi, process.d, process.theta), n)


@lru_cache(maxsize=2048)
def _distribution_of(measure: type[Measure], process: Process, n: int) -> Measure:
    return measure(process, n)
