"""Distributions of single measurements, fitted by maximum likelihood to their counts in narrow classes.

Counting makes one method serve every family. Rounded values and exact zeros do no harm, a threshold cannot
run into the least value, a wild value is only one more in an outer class, the deviance tests the fit, and
a million samples cost little more than a hundred.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from spcflow.core.arrays import Floats
from spcflow.stats.transform import Transform

Function: TypeAlias = Callable[[Floats], Floats]

MOST_CLASSES = 60
IN_OUTER_CLASS = 2


@dataclass(frozen=True)
class Distribution:
    """`below` and `above` are the chances of a value beyond x, each exact far into its own tail."""

    name: str
    words: str
    parameters: dict[str, float]
    below: Function
    above: Function
    quantile: Function


class Classes:
    """Finite values, counted between edges that are evenly spaced in their normal scores."""

    def __init__(self, values: Floats) -> None:
        distinct, counts = np.unique(values, return_counts=True)
        n, below = len(values), counts.cumsum()[:-1]
        reach = special.ndtri(min(IN_OUTER_CLASS / n, 0.5))
        ranks = n * special.ndtr(np.linspace(reach, -reach, min(round(2 * n**0.4), MOST_CLASSES)))
        kept = np.unique(np.searchsorted(below, ranks.round()).clip(max=len(below) - 1))[: len(below)]
        self.least, self.most = float(distinct[0]), float(distinct[-1])
        self.edges: Floats = (distinct[kept] + distinct[kept + 1]) / 2
        self.shares: Floats = below[kept] / n
        self.counts = np.diff(below[kept], prepend=0, append=n)
        self.n = n

    def anchors(self) -> tuple[Floats, Floats]:
        """Two edges, about a standard deviation each side of the middle, and the shares below them."""
        low = min(int(np.searchsorted(self.shares, 0.16)), len(self.edges) - 2)
        high = min(max(int(np.searchsorted(self.shares, 0.84)), low + 1), len(self.edges) - 1)
        return self.edges[[low, high]], self.shares[[low, high]]

    def residuals(self, distribution: Distribution) -> Floats:
        """Their sum of squares is the deviance."""
        with np.errstate(all="ignore"):
            from_below = np.diff(distribution.below(self.edges), prepend=0, append=1)
            from_above = -np.diff(distribution.above(self.edges), prepend=1, append=0)
        chances = np.where(np.r_[self.shares, 1] < 0.5, from_below, from_above)
        expected = self.n * np.fmax(chances, 1e-300)
        return np.asarray(
            np.sign(self.counts - expected) * np.sqrt(2 * special.kl_div(self.counts, expected).clip(0))
        )


_NORMAL = special.ndtr, lambda z: special.ndtr(-z), special.ndtri
_EXTREME = lambda z: -np.expm1(-np.exp(z)), lambda z: np.exp(-np.exp(z)), lambda p: np.log(-np.log1p(-p))
"""The smallest extreme value distribution, which is that of a Weibull variable's log."""


def _standardised(
    classes: Classes,
    step: Floats,
    forward: Function,
    backward: Function,
    standard: tuple[Function, ...] = _NORMAL,
) -> tuple[float, float, tuple[Function, Function, Function]]:
    """The location and scale of `forward(x)`, a `step` away from those that meet the anchors."""
    (below, above, quantile), (edges, shares) = standard, classes.anchors()
    ends, scores = forward(edges), quantile(shares)
    scale = (ends[1] - ends[0]) / (scores[1] - scores[0])
    location = ends.mean() + scale * (step[0] - scores.mean())
    scale *= np.exp(step[1])
    return (
        location,
        scale,
        (
            lambda x: below((forward(x) - location) / scale),
            lambda x: above((forward(x) - location) / scale),
            lambda p: backward(location + scale * quantile(p)),
        ),
    )


def _log(x: Floats) -> Floats:
    return np.log(np.maximum(x, 0))


def _gap(classes: Classes, step: float) -> float:
    """From the outermost value to a threshold beyond it."""
    return float(np.ptp(classes.anchors()[0]) * np.exp(np.clip(step - 1, -25, 8)))


def _plain(transform: Transform | None) -> tuple[Function, Function]:
    if transform is None:
        return np.asarray, np.asarray
    return lambda x: np.nan_to_num(
        transform.forward(x), nan=-np.inf, neginf=-np.inf, posinf=np.inf
    ), transform.backward


def normal(mean: float, deviation: float, transform: Transform | None = None) -> Distribution:
    """With a transform, it is the transformed values that are normal."""
    forward, backward = _plain(transform)
    words, parameters = "normal", {"mean": mean, "sigma": deviation}
    if transform:
        name = {0.0: "log", 0.5: "square root"}.get(transform.power, f"Box-Cox ({transform.power:g})")
        words, parameters = f"normal after a {name} transform", parameters | vars(transform)
    return Distribution(
        "normal",
        words,
        parameters,
        lambda x: special.ndtr((forward(x) - mean) / deviation),
        lambda x: special.ndtr((mean - forward(x)) / deviation),
        lambda p: backward(mean + deviation * special.ndtri(p)),
    )


def _lognormal(classes: Classes, step: Floats) -> Distribution:
    location, scale, functions = _standardised(classes, step, _log, np.exp)
    return Distribution("lognormal", "lognormal", {"location": location, "scale": scale}, *functions)


def _weibull(classes: Classes, step: Floats) -> Distribution:
    location, scale, functions = _standardised(classes, step, _log, np.exp, _EXTREME)
    return Distribution("weibull", "Weibull", {"shape": 1 / scale, "scale": np.exp(location)}, *functions)


def _lognormal_3(classes: Classes, step: Floats) -> Distribution:
    """Values with their long tail below, such as a purity, have their threshold above."""
    middle = np.interp(0.5, classes.shares, classes.edges)
    side = 1 if classes.edges[-1] - middle >= middle - classes.edges[0] else -1
    threshold = (classes.least if side > 0 else classes.most) - side * _gap(classes, step[2])
    location, scale, functions = _standardised(
        classes,
        step,
        lambda x: side * _log(side * (x - threshold)),
        lambda y: threshold + side * np.exp(side * y),
    )
    parameters = {"location": side * location, "scale": scale, "threshold": threshold}
    return Distribution(
        "lognormal_3", f"{'mirrored ' * (side < 0)}3-parameter lognormal", parameters, *functions
    )


def _weibull_3(classes: Classes, step: Floats) -> Distribution:
    threshold = classes.least - _gap(classes, step[2] - 2)
    location, scale, functions = _standardised(
        classes, step, lambda x: _log(x - threshold), lambda y: threshold + np.exp(y), _EXTREME
    )
    parameters = {"shape": 1 / scale, "scale": np.exp(location), "threshold": threshold}
    return Distribution("weibull_3", "3-parameter Weibull", parameters, *functions)


def _johnson_su(classes: Classes, step: Floats) -> Distribution:
    edges = classes.anchors()[0]
    xi, width = edges.mean() + np.ptp(edges) * step[2], _gap(classes, step[3] + 1)
    location, scale, functions = _standardised(
        classes, step, lambda x: np.arcsinh((x - xi) / width), lambda y: xi + width * np.sinh(y)
    )
    parameters = {"gamma": -location / scale, "delta": 1 / scale, "xi": xi, "lambda": width}
    return Distribution("johnson_su", "Johnson SU", parameters, *functions)


def _johnson_sb(classes: Classes, step: Floats) -> Distribution:
    xi = classes.least - _gap(classes, step[2])
    width = classes.most + _gap(classes, step[3]) - xi
    location, scale, functions = _standardised(
        classes,
        step,
        lambda x: special.logit(((x - xi) / width).clip(0, 1)),
        lambda y: xi + width * special.expit(y),
    )
    parameters = {"gamma": -location / scale, "delta": 1 / scale, "xi": xi, "lambda": width}
    return Distribution("johnson_sb", "Johnson SB", parameters, *functions)


def _gamma(classes: Classes, step: Floats) -> Distribution:
    # The cube root of a gamma variable is nearly normal (Wilson and Hilferty, 1931).
    location, deviation, _ = _standardised(classes, step, np.cbrt, lambda y: y**3)
    shape = (location / deviation) ** 2 / 9 + 0.1
    scale = abs(location**3 + 3 * location * deviation**2) / shape
    return Distribution(
        "gamma",
        "gamma",
        {"shape": shape, "scale": scale},
        lambda x: special.gammainc(shape, np.maximum(x, 0) / scale),
        lambda x: special.gammaincc(shape, np.maximum(x, 0) / scale),
        lambda p: scale * special.gammaincinv(shape, p),
    )


def _folded_normal(classes: Classes, step: Floats) -> Distribution:
    """By its root mean square and the mean's share in that, which stay apart as the mean nears 0."""
    low, high = classes.anchors()[0]
    ratio = (high + low) / (high - low) * abs(0.8 + step[1])
    sigma = math.hypot(high + low, high - low) / 2 * np.exp(step[0]) / np.hypot(1, ratio)
    mean = ratio * sigma

    def above(x: Floats) -> Floats:
        x = np.maximum(x, 0)
        return np.asarray(special.ndtr((mean - x) / sigma) + special.ndtr((-mean - x) / sigma))

    return Distribution(
        "folded_normal",
        "folded normal",
        {"mean": mean, "sigma": sigma},
        lambda x: (special.ndtr((x - mean) / sigma) - special.ndtr((-x - mean) / sigma)).clip(0),
        above,
        lambda p: sigma * np.sqrt(special.chndtrix(p, 1, ratio**2)),
    )


class Family(NamedTuple):
    """`make` gives the member that lies a step from a first guess, with `size` numbers in the step."""

    make: Callable[[Classes, Floats], Distribution]
    size: int
    from_zero: bool = False

    def suits(self, classes: Classes) -> bool:
        return len(classes.edges) > self.size and not (self.from_zero and classes.least < 0)


FAMILIES = {
    "lognormal": Family(_lognormal, 2, from_zero=True),
    "weibull": Family(_weibull, 2, from_zero=True),
    "gamma": Family(_gamma, 2, from_zero=True),
    "folded_normal": Family(_folded_normal, 2, from_zero=True),
    "lognormal_3": Family(_lognormal_3, 3),
    "weibull_3": Family(_weibull_3, 3),
    "johnson_su": Family(_johnson_su, 4),
    "johnson_sb": Family(_johnson_sb, 4),
}


def normal_family(transform: Transform | None) -> Family:
    def make(classes: Classes, step: Floats) -> Distribution:
        return normal(*_standardised(classes, step, *_plain(transform))[:2], transform)

    return Family(make, 2, from_zero=transform is not None)


class DistributionFit:
    """The likeliest member of a family. The family must suit the classes."""

    def __init__(self, family: Family, classes: Classes) -> None:
        from scipy.optimize import leastsq

        self.family, self.classes = family, classes
        with np.errstate(all="ignore"):
            self._step = leastsq(
                self._residuals, np.zeros(family.size), full_output=True, ftol=1e-6, maxfev=200, epsfcn=1e-12
            )[0]
            self.distribution = family.make(classes, self._step)
            self.deviance = float(np.sum(self._residuals(self._step) ** 2))
        self.dof = len(classes.edges) - family.size

    def _residuals(self, step: Floats) -> Floats:
        return self.classes.residuals(self.family.make(self.classes, step))

    def standard_errors(self, statistics: Callable[[Distribution], Floats]) -> Floats:
        """For independent samples, by the delta method."""

        def slopes(function: Function) -> Floats:
            nudges = 1e-4 * np.eye(self.family.size)
            return np.array([function(self._step + h) - function(self._step - h) for h in nudges]) / 2e-4

        with np.errstate(all="ignore"):
            jacobian = slopes(self._residuals)
            gradient = slopes(lambda step: statistics(self.family.make(self.classes, step)))
        # The ridge holds a parameter that has run to the end of its range, of which the data says nothing.
        information = jacobian @ jacobian.T + np.eye(self.family.size)
        return np.asarray(np.sqrt(np.sum(gradient * np.linalg.solve(information, gradient), axis=0)))
