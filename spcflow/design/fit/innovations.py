"""Whether residuals are Gaussian, and the distribution to calibrate on where they are not."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.stats.noise import FURTHEST, shock_chances

FEWEST = 30
"""Residuals needed to say anything of their distribution."""
SURPRISING = 3.0
"""Each test is a normal score. Together, they mistake about 1 Gaussian baseline in 150."""
USUAL_SHAPE = 0.1
"""Somewhat heavier than an exponential tail, as suits residuals that have failed to look Gaussian."""
HEAVIEST = 0.3
"""The largest shape of a generalised Pareto tail: that of a t with 3.3 degrees of freedom."""


def departures(residuals: Floats) -> list[str]:
    """How finite residuals differ from Gaussian ones, in words; nothing if they may well be Gaussian."""
    if len(residuals) < FEWEST or not np.ptp(residuals):
        return []
    z = np.sort(residuals - residuals.mean()) / residuals.std()
    skew, kurtosis = float(np.mean(z * z * z)), float(np.mean((z * z) ** 2))
    tails = _kurtosis_score(kurtosis, len(z))
    found = {
        "skewed": abs(_skew_score(skew, len(z))) > SURPRISING and abs(skew) > 0.1,
        "heavy-tailed": tails > SURPRISING and kurtosis > 3.2,
        "light-tailed": tails < -SURPRISING and kurtosis < 2.8,
        "coarsely rounded": _is_coarse(z),
    }
    return [word for word, present in found.items() if present]


def _skew_score(skew: float, n: int) -> float:
    """A sample's skewness as a normal score (D'Agostino, Biometrika 1970)."""
    y = skew * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    beta = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w = math.sqrt(2 * (beta - 1)) - 1
    return math.asinh(y * math.sqrt((w - 1) / 2)) / math.sqrt(math.log(w) / 2)


def _kurtosis_score(kurtosis: float, n: int) -> float:
    """A sample's kurtosis as a normal score (Anscombe and Glynn, Biometrika 1983)."""
    x = (
        (kurtosis - 3 * (n - 1) / (n + 1))
        * (n + 1)
        * math.sqrt((n + 3) * (n + 5) / (24 * n * (n - 2) * (n - 3)))
    )
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + math.sqrt(1 + 4 / skew**2))
    root = math.cbrt((1 - 2 / a) / max(1 + x * math.sqrt(2 / (a - 4)), 1e-9))
    return (1 - 2 / (9 * a) - root) / math.sqrt(2 / (9 * a))


def _is_coarse(z: Floats) -> bool:
    """Whether the middle 80% of sorted, standardised residuals has holes that chance does not leave."""
    middle = z[len(z) // 10 : len(z) - len(z) // 10]
    return bool(np.diff(middle).max() > max(0.3, 45 / len(z)))


def empirical_shocks(residuals: Floats) -> Floats:
    """The residuals' distribution as `Process.shocks`, with mean 0 and variance 1.

    Resampling alone would never pass the largest residual, so the outer `2 sqrt(n)` on each side give way
    to a generalised Pareto tail (Pickands, Annals of Statistics 1975).
    """
    below, weights = _grid()
    ordered = np.sort(residuals)
    n = len(ordered)
    shocks = np.interp(below, (np.arange(n) + 0.5) / n, ordered)
    count = max(min(round(2 * math.sqrt(n)), n // 5), 2)
    outer = below[: np.searchsorted(below, count / n)] * (n / count)
    for sign, side, inward in ((-1, shocks, ordered), (1, shocks[::-1], ordered[::-1])):
        threshold = (inward[count - 1] + inward[count]) / 2
        side[: len(outer)] = threshold + sign * _tail(sign * (inward[:count] - threshold), outer)
    shocks -= weights @ shocks
    return np.asarray(shocks / math.sqrt(weights @ shocks**2))


def _tail(excesses: Floats, beyond: Floats) -> Floats:
    """The excesses `scale (beyond^-shape - 1) / shape` that a share `beyond` of them pass.

    The shape is from probability-weighted moments (Hosking and Wallis, Technometrics 1987). Few excesses
    say little of it, so it is drawn towards `USUAL_SHAPE`. `excesses` fall.
    """
    count, mean = len(excesses), float(excesses.mean())
    weighted = float(np.mean(excesses * np.arange(count) / (count - 1)))
    shape = 2 - mean / (mean - 2 * weighted) if mean > 2 * weighted else -math.inf
    shape = float(np.clip((shape * count + 30 * USUAL_SHAPE) / (count + 30), -0.1, HEAVIEST)) or 1e-9
    return mean * (1 - shape) * np.expm1(-shape * np.log(beyond)) / shape


@cache
def _grid() -> tuple[Floats, Floats]:
    """The chance of falling below each normal score of a table of shocks, and each entry's own chance."""
    from scipy.special import ndtr

    scores = np.linspace(-FURTHEST, FURTHEST, 2**13 + 1)
    return ndtr(scores), shock_chances(len(scores))
