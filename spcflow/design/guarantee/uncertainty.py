"""How far a chart's true false-alarm rate may be from the one that its fitted model gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from statistics import NormalDist
from typing import Protocol

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.chart import Scorer
from spcflow.core.errors import DesignError
from spcflow.core.run_length import GeometricTail, RunLength
from spcflow.core.shift import Shift
from spcflow.design.criteria import DesignCriteria
from spcflow.design.guarantee.bootstrap import Bootstrap
from spcflow.stats.linear import memory_length
from spcflow.stats.noise import Recorded
from spcflow.stats.sampler import sampler_of

RUNS = 64
"""Of the chart, in each replicate."""
LONGEST_RUN = 2048
"""Samples. Limits for rarer signals are extrapolated."""
SHARED = 6
"""The runs that all replicates draw theirs from, as a multiple of one's."""
BATCH, CHUNK = 2**20, 2**15
"""Samples: of the runs that are charted side by side, and in one update, which then stays in cache."""
WIDEST = 5.0
"""Times the designed limit. A chart any wider would be as good as switched off."""


class LimitUncertainty(Protocol):
    """The distribution of the limit that the true process needs, given the error in the fit."""

    def limit(self, probability: float) -> float:
        """The limit that meets the target with this probability."""

    def chance(self, limit: float) -> float:
        """The probability that this limit meets the target."""

    def arl(self, limit: float, probability: float) -> float:
        """The value that the true in-control ARL falls short of with this probability."""


class BootstrapUncertainty:
    """In each replicate, the limit `offset + slope h` has the false-alarm rate designed for `h`.

    The line matches quantiles of the chart's peak scores, as the design expects them and as they come.
    Since both are from the same random numbers few runs are needed, and the engines do the exact part.
    """

    def __init__(
        self, bootstrap: Bootstrap, scorer: Scorer, criteria: DesignCriteria, designed: float, replicates: int
    ) -> None:
        self._scorer, self._criteria, self._designed = scorer, criteria, designed
        expected, actual = _peak_levels(bootstrap, scorer, criteria, replicates)
        rise = expected[0] - expected[1]
        self._slope = np.divide(actual[0] - actual[1], rise, np.ones(replicates), where=rise > 0).clip(
            0.1, 10
        )
        self._offset = actual[1] - self._slope * expected[1]
        self._needed = self._offset + self._slope * designed

    def limit(self, probability: float) -> float:
        return float(np.quantile(self._needed, probability, method="weibull"))

    def chance(self, limit: float) -> float:
        count = len(self._needed)
        return float(np.interp(limit, np.sort(self._needed), np.arange(1, count + 1) / (count + 1)))

    def arl(self, limit: float, probability: float) -> float:
        worth = float(np.quantile((limit - self._offset) / self._slope, probability, method="weibull"))
        if not 0 < worth <= WIDEST * self._designed:
            return 1.0 if worth <= 0 else math.inf
        return self._criteria.solver.run_length(self._criteria.problem(self._scorer), worth).value.arl


def _peak_levels(bootstrap: Bootstrap, scorer: Scorer, criteria: DesignCriteria, replicates: int) -> Floats:
    """`[expected or actual, high or low, replicate]`: mean peak scores either side of the limit's rank."""
    setting, target, width = criteria.setting, criteria.target, criteria.setting.sampling.subgroup or 1
    # A chart of residuals can start afresh; any other meets a process that is already under way.
    settling = max(memory_length(setting.process.shaping, 0.05), scorer.settles_after, scorer.lead_in, 30)
    lead = (
        0
        if criteria.start == "zero" and scorer.input == "residuals" and not scorer.lead_in
        else min(settling, 300) // width
    )
    length = max(min(target.within or round(target.value), LONGEST_RUN // width), 2)
    samples = (lead + length) * width
    runs = max(RUNS, RUNS * 370 // samples)
    chance = target.value * length / target.within if target.within else -math.expm1(-length / target.value)
    signals = max(round(runs * min(chance, 0.7)), 24)
    plain = replace(setting, process=replace(setting.process, shocks=None))

    def peaks_of(parts: Sequence[Floats]) -> Floats:
        """Of each run in each part."""
        count = sum(map(len, parts))
        errors = np.concatenate([part.T for part in parts], axis=1, out=np.empty((samples, count)))
        sampler, state = sampler_of(plain, count, Recorded(errors)), scorer.start(count)
        peaks, stride = np.full(count, -np.inf), max(CHUNK // (count * width), 16)
        for done in range(0, lead + length, stride):
            state, scores = scorer.update(state, scorer.read(sampler.draw(min(stride, lead + length - done))))
            np.maximum(peaks, scores[:, max(lead - done, 0) :].max(axis=1, initial=-np.inf), out=peaks)
        return peaks.reshape(len(parts), -1)

    noise, step = bootstrap.draw_noise(SHARED * runs, samples), max(BATCH // (runs * samples), 1)
    gaussian = peaks_of([noise.normals])[0] if setting.process.shocks is None else None
    peaks = np.empty((replicates, 2, runs))
    for batch in np.array_split(peaks, math.ceil(replicates / step)):
        rows, expected, actual = zip(*(bootstrap.replicate(noise, runs) for _ in batch), strict=True)
        batch[:, 0] = peaks_of(expected) if gaussian is None else gaussian[np.array(rows)]
        batch[:, 1] = peaks_of(actual)
    falling = np.sort(np.clip(peaks, 0, scorer.widest), axis=2)[..., ::-1]
    high = falling[..., signals // 8 : 3 * signals // 4].mean(axis=2)
    low = falling[..., 3 * signals // 4 : min(3 * signals // 2, runs - runs // 16)].mean(axis=2)
    return np.array([high, low]).transpose(2, 0, 1)


class RateUncertainty:
    """For counts: the true rate is off by a normal error, which acts on the chart as a step would."""

    REPLICATES = 19

    def __init__(self, baseline: Baseline, scorer: Scorer, criteria: DesignCriteria, designed: float) -> None:
        self._scorer, self._criteria, self._designed = scorer, criteria, designed
        sizes = np.ones(len(baseline.values)) if baseline.sizes is None else baseline.sizes
        error = criteria.setting.process.sigma / math.sqrt(np.nansum(sizes[np.isfinite(baseline.values)]))
        scores = (NormalDist().inv_cdf((rank + 1) / (self.REPLICATES + 1)) for rank in range(self.REPLICATES))
        self._steps = [Shift(size=score * error, unit="data") for score in scores]
        self._known: dict[tuple[Shift, float], RunLength] = {}

    def _run(self, step: Shift, limit: float) -> RunLength:
        if (step, limit) not in self._known:
            try:
                run = self._criteria.solver.run_length(
                    self._criteria.problem(self._scorer, step), limit
                ).value
            except DesignError:
                # The designed limit was within reach, so signals at this rate are too rare to simulate.
                run = GeometricTail(np.ones(1), 0.0)
            self._known[step, limit] = run
        return self._known[step, limit]

    def limit(self, probability: float) -> float:
        probability = min(probability, self.REPLICATES / (self.REPLICATES + 1))
        low = high = self._designed
        while self.chance(high) < probability and high < WIDEST * self._designed:
            low, high = high, 1.3 * high
        while high > 1.01 * low:
            middle = (low + high) / 2
            low, high = (middle, high) if self.chance(middle) < probability else (low, middle)
        return high

    def chance(self, limit: float) -> float:
        """The ARL has one peak over the rate, so only rates at either end can miss the target."""

        def misses(step: Shift) -> bool:
            return self._criteria.target.excess(self._run(step, limit)) < 0

        missed = sum(len(list(takewhile(misses, steps))) for steps in (self._steps, self._steps[::-1]))
        return max(self.REPLICATES - missed, 0) / (self.REPLICATES + 1)

    def arl(self, limit: float, probability: float) -> float:
        arls = [self._run(step, limit).arl for step in self._steps]
        return float(np.quantile(arls, probability, method="inverted_cdf"))
