"""Which distribution a capability study rests on, and whether it fits."""

import math

import numpy as np
from scipy.special import chdtrc

from spcflow.core.arrays import Floats
from spcflow.core.errors import DesignError
from spcflow.core.process import Process
from spcflow.stats.distributions import FAMILIES, Classes, DistributionFit, normal_family
from spcflow.stats.transform import Transform

FEWEST = 20
"""Samples needed to tell one distribution from another."""
MANY = 1000
CLEARLY_BETTER, BETTER = 8.0, 4.0
"""The fall in deviance for which the normal is given up; with `MANY` samples, a wrong choice costs less."""
SURPRISING = 0.001
_NEGLIGIBLE = 0.01
"""Excess deviance for each sample. With enough samples, no real process passes a test of fit."""


def shape_inflation(process: Process) -> float:
    """How many samples are worth one, as evidence of shape: the sum of the cubed autocorrelations."""
    return float(2 * np.sum(np.abs(process.autocorrelation(1000)) ** 3) - 1)


def choose(values: Floats, transform: Transform | None, inflation: float) -> DistributionFit | None:
    """The best family, or None where the normal, after any transform, will do."""
    if len(values) < FEWEST or looks_normal(transform.forward(values) if transform else values, inflation):
        return None
    classes, usual = Classes(values), normal_family(transform)
    fits = [DistributionFit(family, classes) for family in FAMILIES.values() if family.suits(classes)]
    if not fits:
        return None

    worth = max(len(values) / inflation, FEWEST)

    def score(fit: DistributionFit) -> float:
        # More than BIC's penalty, as a parameter that chance has brought in does most harm in the tails.
        return fit.deviance / inflation + fit.family.size * (math.log(worth) + 3)

    best, margin = min(fits, key=score), BETTER if worth >= MANY else CLEARLY_BETTER
    return best if score(best) < score(DistributionFit(usual, classes)) - margin else None


def looks_normal(values: Floats, inflation: float) -> bool:
    """By Jarque and Bera's statistic, at a level that lets through only those for which no fit is needed."""
    values = values[np.isfinite(values)]
    if len(values) < FEWEST or not np.ptp(values):
        return True
    z = (values - values.mean()) / values.std()
    squares = z * z
    skew, kurtosis = np.mean(squares * z), np.mean(squares * squares) - 3
    return bool(len(z) * (skew**2 / 6 + kurtosis**2 / 24) / inflation < 3)


def named(name: str, values: Floats) -> DistributionFit:
    """Raises `DesignError` if the values cannot have this distribution."""
    family = FAMILIES[name]
    if len(values) >= FEWEST and family.suits(classes := Classes(values)):
        return DistributionFit(family, classes)
    if family.from_zero and len(values) and values.min() < 0:
        why = f"has no values below 0, and the baseline has {values.min():g}"
    else:
        why = f"needs a baseline of {FEWEST} samples or more, with {family.size + 2} different values"
    raise DesignError(f"the distribution '{name}' {why}", cure="Leave 'distribution' out of 'tolerance'.")


def fits_poorly(fit: DistributionFit, inflation: float) -> bool:
    deviance = fit.deviance / inflation
    return bool(
        chdtrc(fit.dof, deviance) < SURPRISING and fit.deviance - fit.dof > _NEGLIGIBLE * fit.classes.n
    )


def normal_fits_poorly(values: Floats, transform: Transform | None, inflation: float) -> bool:
    if looks_normal(transform.forward(values) if transform else values, inflation):
        return False
    family, classes = normal_family(transform), Classes(values)
    return family.suits(classes) and fits_poorly(DistributionFit(family, classes), inflation)
