"""A chart scoring simulated lanes, and the ways to bring them to their start."""

import math

import numpy as np

from spcflow.core.arrays import Floats, Ints, take_lanes
from spcflow.core.engine import Problem
from spcflow.core.errors import DesignError
from spcflow.stats.noise import Noise, SeededNoise
from spcflow.stats.sampler import sampler_of

CHUNK = 2**18
"""Samples in one update: few enough to stay in cache, and enough to hide Python's overhead."""
LONGEST_MEMORY = 4096


class Lanes:
    """Independent runs of one chart, in control until a shift is injected into `sampler`."""

    def __init__(self, problem: Problem, count: int, noise: Noise) -> None:
        self.sampler = sampler_of(problem.setting, count, noise)
        self._scorer, self._width = problem.scorer, problem.setting.sampling.subgroup or 1
        self._state = problem.scorer.start(count)
        self.work = 0
        """Samples drawn so far."""

    def __len__(self) -> int:
        return len(self.sampler.lanes)

    @property
    def stride(self) -> int:
        """The most points that one `advance` should take."""
        return max(CHUNK // (len(self) * self._width), 1)

    def advance(self, length: int) -> tuple[Floats, Floats]:
        """The next scores, `[lanes, length]`, and each lane's highest."""
        x = self._scorer.read(self.sampler.draw(length))
        self._state, scores = self._scorer.update(self._state, x)
        self.work += scores.size * self._width
        peaks = scores.max(axis=1)
        if np.isnan(peaks).any():
            raise DesignError(
                "the chart gave a score that is not a number",
                cure="Check its parameters. A chart that cannot judge a point yet should score it 0.",
            )
        return scores, peaks

    def peaks(self, length: int) -> Floats:
        """Each lane's highest score in the next `length` points."""
        highest = np.full(len(self), -np.inf)
        for done in range(0, length, self.stride):
            highest = np.maximum(highest, self.advance(min(self.stride, length - done))[1])
        return highest

    def keep(self, rows: Ints) -> None:
        self.sampler.keep(rows)
        self._state = take_lanes(self._state, rows)

    def settle(self, length: int, limit: float) -> None:
        """Bring the lanes to the steady state, given no signal at `limit`.

        A lane that signals takes over the past of one that did not (a Fleming-Viot particle system).
        Conditioning shortens a chart's memory to less than its ARL, so a few ARLs are always enough.
        """
        done, lifetimes, step = 0, 0.0, 1
        while done < length and lifetimes < 5:
            step = min(step, self.stride, length - done)
            no_signal = self.advance(step)[1] <= limit
            survivors, lost = np.flatnonzero(no_signal), np.flatnonzero(~no_signal)
            if not survivors.size:
                raise DesignError(
                    "this chart signals at once, so it has no steady state", cure="Widen its limit."
                )
            if lost.size:
                rows = np.arange(len(self))
                rows[lost] = survivors[np.searchsorted(survivors, lost) % survivors.size]
                self.sampler.copy_pasts(rows)
                self._state = take_lanes(self._state, rows)
            done, lifetimes = done + step, lifetimes - math.log(no_signal.mean())
            step = 2 * step if lost.size < 0.1 * len(self) else step


def memory(problem: Problem) -> int:
    """Points after which a chart and its process have forgotten how they started.

    Lanes with a past and lanes without are fed the same numbers until their scores agree. If they never
    do, the result is over `LONGEST_MEMORY`.
    """
    length = 16
    while length <= LONGEST_MEMORY:
        old, new = Lanes(problem, 64, SeededNoise(0)), Lanes(problem, 64, SeededNoise(1))
        old.peaks(length)
        old.sampler.noise = SeededNoise(1)
        for lanes in (old, new):
            lanes.peaks(length // 2)
        first, second = (np.nan_to_num(lanes.advance(8)[0], posinf=0, neginf=0) for lanes in (old, new))
        if np.abs(first - second).mean() <= 0.08 * first.std():
            break
        length *= 2
    return max(length, 32, min(problem.scorer.settles_after, 2 * LONGEST_MEMORY))
