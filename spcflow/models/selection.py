"""The choice of an ARIMA order."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.errors import DataError
from spcflow.core.filter import largest_root
from spcflow.core.process import Process
from spcflow.models.estimation import ROUGH, Form, climb, estimate, process_at
from spcflow.models.evidence import Evidence
from spcflow.models.likelihood import Likelihood, polynomials
from spcflow.models.screening import MAX_SAMPLES, Screen

MAX_MIXED = 3
MAX_AR = 24
SAMPLES_PER_COEFFICIENT = 12
_SHORTLIST_MARGIN = 6.0


@dataclass(frozen=True)
class Candidate:
    """A fitted order. A lower `bic` is better, among orders with the same `d`."""

    process: Process
    bic: float

    @property
    def order(self) -> tuple[int, int, int]:
        return len(self.process.phi), self.process.d, len(self.process.theta)


def rank(values: Floats, form: Form, keep: int = 3) -> list[Candidate]:
    """The best orders with the form's `d`, best first, by `BIC = -2 log L + (p + q) log n`.

    Every order is scored by the exact likelihood at its least-squares estimates, and the leaders are then
    climbed. Of a long baseline, the latest samples decide.
    """
    values = values[np.flatnonzero(np.isfinite(values))[-MAX_SAMPLES:][0] :]
    likelihood, screen = Likelihood(values, form.d, form.mean), Screen(values, form.d)
    penalty = math.log(likelihood.count)
    scored = []
    for p, q in _orders(likelihood.count, screen):
        trial = replace(form, p=p, q=q)
        starts = [trial.angles(pair) for pair in screen.starts(p, q)]
        deviance, start = min(((_deviance(likelihood, trial, s), s) for s in starts), key=lambda x: x[0])
        scored.append((deviance + (p + q) * penalty, trial, start))
    scored.sort(key=lambda entry: entry[0])
    gappy = len(likelihood.missing) > 0.02 * likelihood.count
    found: list[Candidate] = []
    for bic, trial, start in scored:
        behind = len(found) >= keep or (found and keep <= 3 and bic > found[0].bic + _SHORTLIST_MARGIN)
        # Filling gaps misleads least squares, so there the small orders all get a climb.
        if math.isinf(bic) or (behind and not (gappy and trial.p <= 2 and trial.q <= 1)):
            continue
        angles, deviance = climb(likelihood, trial.shape, [start], ROUGH)
        ar, ma, sigma = trial.shape(angles)
        if _is_usable(ma, likelihood.count):
            process = process_at(likelihood, ar, ma, sigma)
            found.append(Candidate(process, deviance + (trial.p + trial.q) * penalty))
            found.sort(key=lambda candidate: candidate.bic)
    return found[:keep]


def choose(values: Floats, form: Form | None = None) -> Process:
    """The best process of the form's `d`. With no form, a stationary one if the baseline reverts."""
    if Screen(values, 0).deterministic:
        raise DataError(
            "the baseline follows an exact pattern, as a counter or a clock does, so it shows no random "
            "variation to set limits by",
            cure="Watch another field, or give the model's parameters.",
        )
    best = rank(values, form or Form())[0].process
    if form is None and _reversion(values, best) < _evidence_needed(values):
        best = rank(values, Form(d=1))[0].process
    form = replace(form or Form(), p=len(best.phi), d=best.d, q=len(best.theta))
    return estimate(Evidence(values, near=best), form)


def _evidence_needed(values: Floats) -> float:
    """A short baseline gets the benefit of the doubt. A long one has had time to show its mean."""
    return max(math.log(np.isfinite(values).sum() / 100), 0.05)


def _reversion(values: Floats, process: Process) -> float:
    """The restricted likelihood ratio of a stationary process to the same order with a unit root.

    Unlike the ordinary ratio it is close to chi-squared there (Chen and Deo, Econometric Theory 2009).
    """
    p, q = len(process.phi), len(process.theta)
    roots = np.roots(polynomials(process)[0])
    level, differences = Likelihood(values), Likelihood(values, 1)
    slow = np.abs(1 - roots).min(initial=1.0)
    if slow * level.count > 40 or slow > 0.5:
        return math.inf
    form, rooted = Form(p, 0, q), Form(p - 1, 1, q)
    ar, ma = polynomials(process)
    rest = np.atleast_1d(np.poly(np.delete(roots, np.abs(1 - roots).argmin())).real)
    starts = [rooted.angles(pair) for pair in [(rest, ma), *Screen(values, 1).starts(p - 1, q)]]
    free = climb(level, form.shape, [form.angles((ar, ma))], ROUGH / 5, restricted=True)[1]
    return climb(differences, rooted.shape, starts, ROUGH / 5)[1] - free


def _orders(count: int, screen: Screen) -> list[tuple[int, int]]:
    """Small mixed orders, and the long autoregression that does best, for cycles and dead time."""
    most = count // SAMPLES_PER_COEFFICIENT
    orders = [(p, q) for p in range(MAX_MIXED + 1) for q in range(MAX_MIXED + 1) if p + q <= max(most, 1)]
    longest = min(most, MAX_AR)
    if longest > MAX_MIXED:
        squares = screen.nested_squares(longest)
        bic = (len(screen.x) - longest) * np.log(squares) + np.arange(longest + 1) * math.log(count)
        orders.append((MAX_MIXED + 1 + int(bic[MAX_MIXED + 1 :].argmin()), 0))
    return orders


def _deviance(likelihood: Likelihood, form: Form, angles: Floats) -> float:
    ar, ma, sigma = form.shape(angles)
    try:
        return likelihood.deviance(likelihood.solve(ar, ma), sigma)
    except np.linalg.LinAlgError:
        return math.inf


def _is_usable(ma: Floats, count: int) -> bool:
    """A forecaster whose memory outlasts the baseline has fitted an accident of it."""
    return largest_root(ma) < 1 - 1 / min(count, 2000)
