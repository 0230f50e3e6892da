"""Capability indices, with intervals that allow for autocorrelation."""

import math
from statistics import NormalDist

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.process import Process
from spcflow.stats.distributions import Distribution, DistributionFit

Indices = dict[str, dict[str, float]]

PERCENTILES = np.array([0.00135, 0.5, 0.99865])
"""Those at which a normal distribution has its mean, and three standard deviations each way."""
_MOST_LAGS = 5000


def effective_sizes(process: Process, n: int) -> tuple[float, float]:
    """What `n` samples are worth: in independent samples for their mean, and degrees of freedom for `s^2`.

    With the correlation matrix R and the centring matrix C, they are `n^2 / sum(R)` and Satterthwaite's
    `tr(CR)^2 / tr(CRCR)`. For independent samples that is `n` and `n - 1`.
    """
    rho = np.zeros(n)
    rho[: _MOST_LAGS + 1] = process.autocorrelation(min(n - 1, _MOST_LAGS))
    rows = rho.cumsum() + rho.cumsum()[::-1] - 1
    squares = 2 * (n - np.arange(n)) @ rho**2 - n
    second = squares - 2 * (rows @ rows) / n + (rows.sum() / n) ** 2
    return n * n / float(rows.sum()), float((n - rows.sum() / n) ** 2 / second)


def normal_indices(
    name: str,
    bounds: tuple[float, float],
    mean: float,
    spread: float,
    sizes: tuple[float, float] | None,
    confidence: float,
    shrinkage: float = 1.0,
) -> Indices:
    """The index of width, with a chi-square interval, and that of the nearer bound, with Bissell's:
    `Cpk +- z sqrt(1 / (9 n) + Cpk^2 / (2 dof))`.
    """
    from scipy.special import chdtri

    width = {"value": (bounds[1] - bounds[0]) / (6 * spread)}
    nearer = {"value": min(bounds[1] - mean, mean - bounds[0]) / (3 * spread)}
    if sizes is not None:
        (n, dof), tail = sizes, (1 - confidence) / 2
        low, high = shrinkage * np.sqrt(chdtri(dof, [1 - tail, tail]) / dof)
        width |= {"lower": float(width["value"] * low), "upper": float(width["value"] * high)}
        centre = nearer["value"] * shrinkage
        reach = NormalDist().inv_cdf(1 - tail) * math.sqrt(1 / (9 * n) + centre**2 / (2 * dof))
        nearer |= {"lower": centre - reach, "upper": centre + reach}
    return ({name: width} if math.isfinite(width["value"]) else {}) | {f"{name}k": nearer}


def percentile_indices(bounds: tuple[float, float], percentiles: Floats) -> Indices:
    """`Pp = (upper - lower) / (high - low)` and `Ppk = min((upper - median) / (high - median), ...)`."""
    pairs = zip(("pp", "ppk"), _by_percentiles(bounds, percentiles).tolist(), strict=True)
    return {name: {"value": value} for name, value in pairs if math.isfinite(value)}


def fitted_indices(
    bounds: tuple[float, float], fit: DistributionFit, inflation: float, confidence: float
) -> Indices:
    """By a fitted distribution's percentiles. `inflation` samples are worth one independent one."""

    def statistics(distribution: Distribution) -> Floats:
        return _by_percentiles(bounds, distribution.quantile(PERCENTILES))

    found = percentile_indices(bounds, fit.distribution.quantile(PERCENTILES))
    reaches = (
        NormalDist().inv_cdf((1 + confidence) / 2) * math.sqrt(inflation) * fit.standard_errors(statistics)
    )
    for name, reach in zip(("pp", "ppk"), reaches.tolist(), strict=True):
        if name in found and math.isfinite(reach):
            value = found[name]["value"]
            found[name] |= {"lower": value - reach, "upper": value + reach}
    return found


def _by_percentiles(bounds: tuple[float, float], percentiles: Floats) -> Floats:
    (lower, upper), (low, median, high) = bounds, percentiles
    with np.errstate(all="ignore"):
        nearer = np.fmin((upper - median) / (high - median), (median - lower) / (median - low))
        return np.array([(upper - lower) / (high - low), nearer])
