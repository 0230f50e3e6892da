"""Improves a linear filter of the residuals weight by weight, by the simulated gradient of its ARL.

A small change of the weights matters only to runs that pass close to the limit, and changes each by the
time that it would then have run on. So the ARL's gradient is a weighted mean of the residuals that led up to
such passes. With the false-alarm rate held, it is that mean under the shift less that mean in control, and
the cost does not grow with the number of weights (after Chin and Apley's optimal general filter).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.errors import DesignError
from spcflow.core.filter import Filter
from spcflow.core.points import Sides
from spcflow.core.shift import Shift
from spcflow.core.structure import Linear
from spcflow.design.criteria import DesignCriteria
from spcflow.design.tune.objective import UNUSABLE
from spcflow.stats.linear import LinearScorer, memory_length, sided_score
from spcflow.stats.noise import TabledNoise
from spcflow.stats.sampler import sampler_of

FREE = 16
"""The newest weights, which move one by one. The older keep the shape of the first guess."""
STEPS = 24
SAMPLES = 600_000
"""Simulated for each gradient, in control and under each shift."""
BAND = 0.06
"""A score counts as close to the limit within this many standard deviations."""
LONGEST_ARL = 5000
"""Beyond this in-control ARL, too few runs end within the samples."""
JUDGING_PRECISION = 0.007
LEAST_GAIN = 0.01
"""In the loss: less does not repay giving up the guess's exact run lengths."""


def improve_filter(guess: Linear, criteria: DesignCriteria) -> Filter:
    """A filter that does better than the guess, if one is found; else the guess's own."""
    target = criteria.target
    if target.arl > LONGEST_ARL:
        return guess.filter
    judge = criteria.using(criteria.solver.simulated().rough(0.02))
    first = min([guess.filter, *_matched_filters(criteria)], key=lambda f: _judged(f, guess.sides, judge)[0])
    loss, limit = _judged(first, guess.sides, judge)
    if loss > math.log(2 * LONGEST_ARL):
        return guess.filter
    improved = _descend(first, limit, guess.sides, criteria)
    judge = criteria.using(criteria.solver.fresh().stopping_at(JUDGING_PRECISION))
    gain = _judged(guess.filter, guess.sides, judge)[0] - _judged(improved, guess.sides, judge)[0]
    return improved if gain > LEAST_GAIN else guess.filter


def _judged(linear: Filter, sides: Sides, criteria: DesignCriteria) -> tuple[float, float]:
    """The loss and the limit."""
    scorer = LinearScorer(linear, criteria.setting, sides=sides)
    try:
        limit = criteria.solver.find_limit(criteria.problem(scorer), criteria.target).value
        return criteria.loss(criteria.mixed(criteria.shifted(scorer, limit))), limit
    except DesignError:
        return UNUSABLE, math.nan


def _matched_filters(criteria: DesignCriteria) -> Iterator[Filter]:
    """The start of each signature, backwards: the best test for a change of just that age."""
    for shift in criteria.shifts:
        trace = shift.signature(criteria.setting.process, FREE)
        energy = np.cumsum(trace**2)
        if energy[-1] > 0 and energy[FREE // 2] > 0.8 * energy[-1]:
            yield Filter(tuple(trace[np.searchsorted(energy, 0.99 * energy[-1]) :: -1].tolist()))


def _descend(first: Filter, limit: float, sides: Sides, criteria: DesignCriteria) -> Filter:
    first = first * first.variance() ** -0.5
    change, later = np.zeros(FREE), []
    for step in range(STEPS):
        linear = _changed(first, change)
        scale = math.sqrt(linear.variance())
        simulation = _FilterSimulation(linear * (1 / scale), sides, limit, criteria, step)
        in_control = simulation.crossings(None, criteria.target.within)
        shifted = [
            (shift.weight, simulation.crossings(shift, criteria.detect_within)) for shift in criteria.shifts
        ]
        sensitivity = sum(weight * crossings.sensitivity for weight, crossings in shifted)
        if not in_control.sensitivity or not sensitivity:
            break
        gradient = (
            sum(weight * crossings.weighted_leads for weight, crossings in shifted) / sensitivity
            - in_control.weighted_leads / in_control.sensitivity
        )
        if criteria.start == "zero" and criteria.target.within:
            # Older weights escape the target, and would buy early signals with false ones after its stretch.
            gradient[criteria.target.within :] = 0.0
        change = change + scale * gradient * 0.15 / (1 + step / 8)
        wanted = criteria.target.value
        limit += float(
            np.clip(BAND * (wanted - in_control.mean) / in_control.sensitivity * in_control.sense, -0.1, 0.1)
        )
        later.append(change)
    return _changed(first, np.mean(later[len(later) // 2 :], axis=0)) if later else first


def _changed(linear: Filter, change: Floats) -> Filter:
    """The filter with `change` added to its newest weights."""
    numerator = np.polynomial.polynomial.polyadd(linear.numerator, np.convolve(change, linear.denominator))
    return Filter(tuple(numerator.tolist()), linear.denominator)


@dataclass(frozen=True)
class _Crossings:
    """The mean of an outcome (the run length, or a signal in time), and what gives its gradient."""

    mean: float
    sense: float
    """1 if the outcome rises with the limit, and -1 if it falls."""
    sensitivity: float
    """By how much the mean changes across the band."""
    weighted_leads: Floats
    """The residuals up to each entry to the band, newest first, weighted by its sensitivity."""


@dataclass(frozen=True)
class _FilterSimulation:
    """Simulated runs of one filter at one limit, on random numbers of its own."""

    linear: Filter
    sides: Sides
    limit: float
    criteria: DesignCriteria
    seed: int

    def crossings(self, shift: Shift | None, within: int | None) -> _Crossings:
        parts: list[tuple[Floats, Floats, Floats]] = []
        lanes, runs, work = 256, 0, 0
        while work < SAMPLES:
            early, late, leads, samples = self._runs(lanes, shift, within or 20 * LONGEST_ARL, len(parts))
            parts.append((early, late, leads))
            runs, work = runs + lanes, work + samples
            lanes = min(max((SAMPLES - work) * runs // work, 256), 2**15)
        early, late, leads = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if within:
            early, late = (early <= within).astype(float), (late <= within).astype(float)
        sensitivities = np.abs(late - early) / len(early)
        return _Crossings(
            float(early.mean() + late.mean()) / 2,
            -1 if within else 1,
            sensitivities.sum(),
            sensitivities @ leads,
        )

    def _runs(
        self, lanes: int, shift: Shift | None, horizon: int, part: int
    ) -> tuple[Floats, Floats, Floats, int]:
        """When each run enters the band and when it passes it, what led to the first, and the work."""
        sampler = sampler_of(self.criteria.setting, lanes, TabledNoise(self.seed, part, shift is None, 7))
        memory, recent, work = np.zeros((lanes, self.linear.order)), np.zeros((lanes, FREE)), 0
        if self.criteria.start == "steady":
            past = sampler.draw(max(min(memory_length(self.linear, 0.3), 256), FREE)).residuals
            memory, recent, work = self.linear.run_lanes(memory, past)[0], past[:, -FREE:], past.size
        if shift is not None:
            sampler.inject(shift)
        early, late = np.full(lanes, horizon + 1.0), np.full(lanes, horizon + 1.0)
        leads, done = np.zeros((lanes, FREE)), 0
        while done < horizon and len(running := sampler.lanes):
            x = sampler.draw(min(max(done, 4), max(32, 2**14 // len(running)), horizon - done)).residuals
            memory, y = self.linear.run_lanes(memory, x)
            scores, recent = sided_score(y, self.sides), np.hstack([recent[:, -FREE:], x])
            peaks = scores.max(axis=1)
            rows = np.flatnonzero((peaks > self.limit - BAND) & (early[running] > horizon))
            at = (scores[rows] > self.limit - BAND).argmax(axis=1)
            early[running[rows]] = done + at + 1
            lead = recent[rows[:, None], (at + FREE)[:, None] - np.arange(FREE)]
            leads[running[rows]] = lead * np.sign(y[rows, at])[:, None]
            over = peaks > self.limit + BAND
            late[running[over]] = done + (scores[over] > self.limit + BAND).argmax(axis=1) + 1
            sampler.keep(np.flatnonzero(~over))
            memory, recent = memory[~over], recent[~over, -FREE:]
            done, work = done + x.shape[1], work + x.size
        return early, late, leads, work
