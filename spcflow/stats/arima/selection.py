"""The choice of an ARIMA order."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.errors import DataError
from spcflow.core.filter import largest_root
from spcflow.core.process import Process
from spcflow.stats.arima.estimation import ROUGH, Form, estimate, maximise, process_at, shape_at
from spcflow.stats.arima.likelihood import Likelihood, polynomials
from spcflow.stats.arima.sample import FitInput
from spcflow.stats.arima.screening import Pair, PreliminaryFit, latest

MAX_MIXED = 3
MAX_AR = 24
SAMPLES_PER_COEFFICIENT = 12
_MARGIN = 6.0
"""How far behind in BIC a rough estimate may be and still win, once it is refined."""


@dataclass(frozen=True)
class Candidate:
    """A fitted order. A lower `bic` is better, among orders with the same `d`."""

    process: Process
    bic: float

    @property
    def order(self) -> tuple[int, int, int]:
        return len(self.process.phi), self.process.d, len(self.process.theta)


class Ranking:
    """Orders with one `d`, best first, by `BIC = -2 log L + (p + q) log n`.

    Every order is scored by the exact likelihood at its least-squares estimates, and the leaders are then
    refined: those that may win, or all of the first `keep`.
    """

    def __init__(self, values: Floats, form: Form, keep: int = 1, seeds: Iterable[Pair] = ()) -> None:
        self._form, self._likelihood = form, Likelihood(values, form.d, form.mean)
        self._count = count = self._likelihood.count
        self._found: dict[tuple[int, int, int], Candidate] = {}
        preliminary = PreliminaryFit(values, form.d)
        if preliminary.deterministic:
            raise DataError(
                "the baseline follows an exact pattern, as a counter or a clock does, so it shows no random "
                "variation to set limits by",
                cure="Watch another field, or give the model's parameters.",
            )
        starts = [
            *([seed] for seed in seeds),
            *(preliminary.starts(p, q) for p, q in self._orders(preliminary)),
        ]
        # Filling gaps misleads least squares, so there the small orders are all refined.
        gappy = len(self._likelihood.missing) > 0.02 * count
        for bic, (ar, ma) in sorted(map(self._best_of, starts), key=lambda entry: entry[0]):
            found = self.candidates
            hopeful = len(found) < keep or (len(found) < 3 and bic < found[0].bic + _MARGIN)
            if hopeful or (gappy and len(ar) <= 3 and len(ma) <= 2):
                self._maximise((ar, ma))
        leader = self.candidates[0]
        if not form.d and sum(leader.order) + 2 <= count // SAMPLES_PER_COEFFICIENT:
            bic, pair = self._best_of(self._drifting(leader.process))
            if bic < leader.bic + 2 * math.log(count):
                self._maximise(pair)

    @property
    def candidates(self) -> list[Candidate]:
        return sorted(self._found.values(), key=lambda candidate: candidate.bic)

    def _orders(self, preliminary: PreliminaryFit) -> list[tuple[int, int]]:
        """Small mixed orders, and the long autoregression that does best, for cycles and dead time."""
        most, small = max(self._count // SAMPLES_PER_COEFFICIENT, 1), range(MAX_MIXED + 1)
        orders = [(p, q) for p in small for q in small if p + q <= most]
        if (longest := min(most, MAX_AR)) > MAX_MIXED:
            bic = (len(preliminary.x) - longest) * np.log(preliminary.nested_squares(longest))
            bic += np.arange(longest + 1) * math.log(self._count)
            orders.append((len(small) + int(bic[len(small) :].argmin()), 0))
        return orders

    def _drifting(self, process: Process) -> Iterator[Pair]:
        """The process with a slow drift added, which least squares overlooks and a CUSUM does not."""
        ar, ma = polynomials(process)
        for rate, gain in ((2, 3), (2, 10), (2, 30), (20, 2), (20, 4)):
            pole, zero = np.exp(-rate * np.array([1, gain]) / self._count)
            yield np.convolve(ar, [1, -pole]), np.convolve(ma, [1, -zero])

    def _best_of(self, pairs: Iterable[Pair]) -> tuple[float, Pair]:
        return min(((self._bic(pair), pair) for pair in pairs), key=lambda entry: entry[0])

    def _bic(self, pair: Pair) -> float:
        try:
            deviance = self._likelihood.deviance(self._likelihood.solve_for_search(*pair))
        except np.linalg.LinAlgError:
            return math.inf
        return deviance + (len(pair[0]) + len(pair[1]) - 2) * math.log(self._count)

    def _maximise(self, pair: Pair) -> None:
        form = replace(self._form, p=len(pair[0]) - 1, q=len(pair[1]) - 1)
        angles, deviance = maximise(self._likelihood, form.shape, [form.angles(pair)], ROUGH)
        ar, ma, sigma = shape_at(form.shape, angles)
        if math.isfinite(deviance) and not self._is_accident(ar, ma):
            bic = deviance + (form.p + form.q) * math.log(self._count)
            new = Candidate(process_at(self._likelihood, ar, ma, sigma), bic)
            self._found[new.order] = min(new, self._found.get(new.order, new), key=lambda c: c.bic)

    def _is_accident(self, ar: Floats, ma: Floats) -> bool:
        """Whether an MA root has fitted a quirk of this baseline, which later samples will not share.

        One kind remembers for longer than the baseline lasts. The other denies all slow movement, and so
        magnifies the least that comes.
        """
        pole, zero = (np.abs(1 - np.roots(poly)).min(initial=1.0) for poly in (ar, ma))
        denies = not self._form.d and zero < min(pole, 10 / self._count, 0.1)
        return bool(denies or largest_root(ma) > 1 - 1 / min(self._count, 2000))


def shortlist(values: Floats, keep: int = 1) -> list[Candidate]:
    """The best orders of each kind: the stationary ones first, unless the baseline does not revert.

    A short baseline gets the benefit of the doubt. A long one has had time to show its mean, so the
    likelihood ratio that is asked of it grows as `log(n / 100)`.
    """
    values = latest(values)
    stationary = Ranking(values, Form(), keep).candidates[:keep]
    ratio, rooted = _reversion(values, stationary[0].process)
    reverts = ratio > max(math.log(np.isfinite(values).sum() / 100), 0.05)
    if reverts and keep == 1:
        return stationary
    integrated = Ranking(values, Form(d=1), keep, rooted).candidates[:keep]
    return stationary + integrated if reverts else integrated + stationary


def choose(values: Floats, form: Form | None = None) -> Process:
    """The best process of the form's `d` and mean; with no form, the first of the shortlist."""
    best = (Ranking(latest(values), form).candidates if form else shortlist(values))[0]
    p, d, q = best.order
    return estimate(FitInput(values, near=best.process), replace(form or Form(), p=p, d=d, q=q))


def _reversion(values: Floats, process: Process) -> tuple[float, list[Pair]]:
    """The restricted likelihood ratio of a stationary process to its twin with a unit root, and that twin.

    Unlike the ordinary ratio it is close to chi-squared there (Chen and Deo, Econometric Theory 2009).
    """
    ar, ma = polynomials(process)
    roots = np.roots(ar)
    if np.abs(1 - roots).min(initial=1.0) > min(0.5, 40 / np.isfinite(values).sum()):
        return math.inf, []
    form, twin = Form(len(ar) - 1, 0, len(ma) - 1), Form(len(ar) - 2, 1, len(ma) - 1)
    rest = np.atleast_1d(np.poly(np.delete(roots, np.abs(1 - roots).argmin())).real)
    starts = [twin.angles(pair) for pair in [(rest, ma), *PreliminaryFit(values, 1).starts(twin.p, twin.q)]]
    angles, rooted = maximise(Likelihood(values, 1), twin.shape, starts, ROUGH / 5)
    free = maximise(Likelihood(values), form.shape, [form.angles((ar, ma))], ROUGH / 5, restricted=True)[1]
    return rooted - free, [shape_at(twin.shape, angles)[:2]]
