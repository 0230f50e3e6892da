"""The distributions of counts, in control and shifted, which exact and simulated run lengths share.

Overdispersed counts have a rate that varies from sample to sample: they are beta-binomial or negative
binomial, with `dispersion` times the variance of the plain distribution.
"""

import math
from functools import cache, lru_cache

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.process import Counts, Setting
from spcflow.core.shift import Shift

END_TERMS = 100
LARGEST_TABLE = 20_000
_CELLS = 2**12


def sample_sizes(setting: Setting) -> Floats:
    """Equally likely sizes of a sample. Those of binomial counts are whole."""
    sizes = np.array(setting.sampling.sizes or [setting.sampling.size or 1.0])
    counts = setting.process.counts
    return np.maximum(sizes.round(), 1) if counts and counts.family == "binomial" else sizes


def shift_height(setting: Setting, shift: Shift) -> float:
    """A shift's size in the data's units; for counts, in those of their rate.

    The deviation of counts is that of the rate seen in one sample of the usual size.
    """
    per_sample = setting.process.counts is not None and shift.unit != "data"
    return shift.height(setting.process) / (math.sqrt(setting.sampling.size or 1.0) if per_sample else 1.0)


def shifted_rates(setting: Setting, shift: Shift | None, length: int, skip: int = 0) -> Floats:
    """The mean count for each item or unit, at samples `skip + 1` to `skip + length`."""
    counts = setting.process.counts
    assert counts is not None
    rates = np.full(length, counts.rate)
    if shift is not None:
        rates += shift_height(setting, shift) * shift.shape(length, skip)
    return np.asarray(np.clip(rates, 0.0, 1.0 if counts.family == "binomial" else np.inf))


def shifted_dispersion(counts: Counts, shift: Shift | None) -> float:
    """A `variance` shift multiplies the dispersion, which cannot fall below the plain distribution's."""
    return max(counts.dispersion * (shift.size if shift and shift.type == "variance" else 1.0), 1.0)


def _beta_shapes(rates: Floats, sizes: Floats, dispersion: float) -> tuple[Floats, Floats]:
    """From `dispersion = 1 + (n - 1) / (a + b + 1)`, as nearly as a sample of n items allows."""
    total = np.maximum((sizes - 1) / (dispersion - 1) - 1, 1e-3)
    return np.maximum(total * rates, 1e-12), np.maximum(total * (1 - rates), 1e-12)


def draw_counts(
    random: np.random.Generator, counts: Counts, rates: Floats, sizes: Floats, dispersion: float
) -> Floats:
    """One count for each entry of `rates` and `sizes`, broadcast together."""
    rates, sizes = np.broadcast_arrays(rates, sizes)
    if counts.family == "binomial":
        chances = random.beta(*_beta_shapes(rates, sizes, dispersion)) if dispersion > 1 else rates
        return np.asarray(random.binomial(sizes.round().astype(np.int64), chances), dtype=float)
    means, extra = rates * sizes, dispersion - 1
    return np.asarray(random.poisson(random.gamma(means / extra, extra) if extra > 0 else means), dtype=float)


class CountTable:
    """Draws counts of one rate by inversion, with a guide to where each range of chances begins.

    That is exact, and takes a tenth of the time of numpy's samplers (Chen and Asau, 1974).
    """

    def __init__(self, chances: list[Floats]) -> None:
        # The sizes' distributions lie end to end, so that the one at place i runs from i to i + 1.
        self._ends = np.concatenate(
            [i + np.cumsum(each / each.sum()).clip(0, 1) for i, each in enumerate(chances)]
        )
        self._ends[np.cumsum([len(each) for each in chances]) - 1] = 1 + np.arange(len(chances))
        self._counts = np.concatenate([np.arange(len(each), dtype=float) for each in chances])
        edges = np.arange(_CELLS * len(chances) + 1) / _CELLS
        first, last = np.searchsorted(self._ends, edges[:-1], "right"), np.searchsorted(self._ends, edges[1:])
        self._guide = np.where(first == last, self._counts[first], -1.0)

    def draw(self, random: np.random.Generator, places: Ints) -> Floats:
        """A count for each of these places among the sizes."""
        chances = random.random(places.shape)
        chances += places
        counts = self._guide.take((chances * _CELLS).astype(np.intp), mode="clip")
        unsure = np.flatnonzero(counts < 0)
        found = np.searchsorted(self._ends, chances.take(unsure), "right")
        counts.put(unsure, self._counts.take(found, mode="clip"))
        return counts


@lru_cache(maxsize=8)
def count_table(
    counts: Counts, rate: float, sizes: tuple[float, ...], dispersion: float
) -> CountTable | None:
    """None where the counts take too many values, or only one."""
    is_binomial, extra, chances = counts.family == "binomial", dispersion - 1, []
    for size in sizes:
        mean = rate * size
        top = min(
            mean + 12 * math.sqrt(dispersion * mean) + 60 * dispersion, size if is_binomial else math.inf
        )
        if top > LARGEST_TABLE or not 0 < rate < (1 if is_binomial else math.inf):
            return None
        k = np.arange(math.ceil(top))
        # The chance of k + 1 over that of k, times k + 1.
        if is_binomial and extra > 0:
            a, b = _beta_shapes(np.array(rate), np.array(size), dispersion)
            ratios = (size - k) * (k + a) / (size - k - 1 + b)
        elif is_binomial:
            ratios = (size - k) * rate / (1 - rate)
        else:
            ratios = (mean + k * extra) / dispersion
        logs = np.append(0.0, np.cumsum(np.log(ratios / (k + 1))))
        chances.append(np.exp(logs - logs.max()))
    return CountTable(chances)


def count_tails(
    counts: Counts, rates: Floats, size: float, dispersion: float, low: float, high: float
) -> Floats:
    """`P(X <= low) + P(X > high)` at each of `rates`, for a sample of this size."""
    from scipy import special

    extra, high = dispersion - 1, min(high, 1e12)
    if counts.family == "binomial":
        n, low, high = round(size), min(low, round(size)), min(high, round(size))
        if extra > 0:
            return _beta_binomial_tails(rates, n, dispersion, low, high)
        below = special.betaincc(low + 1, n - low, rates) if 0 <= low < n else float(low == n)
        above = special.betainc(high + 1, n - high, rates) if 0 <= high < n else float(high < 0)
    elif extra > 0:
        shape = np.maximum(rates * size / extra, 1e-300)
        below = special.betainc(shape, low + 1, 1 / dispersion) if low >= 0 else 0.0
        above = special.betaincc(shape, high + 1, 1 / dispersion) if high >= 0 else 1.0
    else:
        below = special.pdtr(low, rates * size) if low >= 0 else 0.0
        above = special.pdtrc(high, rates * size) if high >= 0 else 1.0
    return np.minimum(np.zeros_like(rates) + below + above, 1.0)


def _beta_binomial_tails(rates: Floats, n: int, dispersion: float, low: float, high: float) -> Floats:
    from scipy.special import betaln

    a, b = _beta_shapes(rates, np.array(float(n)), dispersion)
    reach = 12 * np.sqrt(dispersion * n * rates * (1 - rates)) + 60 * dispersion
    tails = np.zeros_like(rates)
    for i, mean in enumerate(n * rates):
        first, last = max(math.floor(mean - reach[i]), 0), min(math.ceil(mean + reach[i]), n)
        for k, weights in (_summation(first, min(low, last)), _summation(max(high + 1, first), last)):
            logs = betaln(k + a[i], n - k + b[i]) - betaln(a[i], b[i]) - betaln(k + 1, n - k + 1)
            tails[i] += weights @ np.exp(logs) / (n + 1)
    return np.minimum(tails, 1.0)


def _summation(first: float, last: float) -> tuple[Floats, Floats]:
    """Points and weights that sum a smooth function over the whole numbers from `first` to `last`.

    Samples may hold millions of items, so the middle of a long sum is an integral, good to six digits.
    """
    if last - first < 4 * END_TERMS:
        return np.arange(first, last + 1, dtype=np.float64), np.ones(int(max(last + 1 - first, 0)))
    ends, half = np.arange(END_TERMS), (last - first + 1) / 2 - END_TERMS
    nodes, weights = _legendre()
    points = np.concatenate([first + ends, last - ends, (first + last) / 2 + half * nodes])
    return np.asarray(points, dtype=float), np.concatenate([np.ones(2 * END_TERMS), half * weights])


@cache
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(128)
