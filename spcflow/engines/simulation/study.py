"""One problem's simulation: how many runs it takes, and what they say."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.engine import Problem
from spcflow.core.errors import DesignError
from spcflow.core.machine import cores
from spcflow.core.run_length import GeometricTail
from spcflow.engines.simulation.lanes import LONGEST_MEMORY, Lanes, memory
from spcflow.engines.simulation.rare import SubsetLevels, Window, subset_simulation
from spcflow.engines.simulation.records import Records, RecordTracker
from spcflow.stats.noise import Noise, Replayed, TabledNoise

BLOCK = 8192
"""Runs that share a stream of random numbers and a thread, so results don't depend on the cores."""
BLOCK_SAMPLES = 2**22
PILOT = 1024
FEWEST_RUNS = 256
MOST_RUNS = 2**22
HORIZON = 2**14
"""Points after which a run is cut off, and its chance of a signal is taken to be constant."""
COMMON_NUMBERS = 2**22
SUBSET_REPEATS = 16

Result = TypeVar("Result")


def in_parallel(work: Callable[[int], Result], numbers: Iterable[int]) -> list[Result]:
    numbers = list(numbers)
    if min(cores(), len(numbers)) == 1:
        return [work(number) for number in numbers]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, numbers))


@dataclass(frozen=True)
class Study:
    """Simulates until the relative standard error is `precision`, or `budget` samples are drawn."""

    problem: Problem
    seed: int
    precision: float
    budget: float
    common_runs: int | None = None
    """If set, make just this many runs, on the same numbers for every chart."""
    block: int = BLOCK

    @cached_property
    def memory(self) -> int:
        return memory(self.problem)

    @property
    def width(self) -> int:
        return self.problem.setting.sampling.subgroup or 1

    def lanes(self, first_run: int, runs: int, limit: float) -> Lanes:
        """Runs at their first charted point. A steady start is conditional on no signal at `limit`."""
        lanes = Lanes(self.problem, runs, self._noise(first_run, runs, 0))
        if self.problem.start == "steady":
            lanes.settle(self.memory, limit)
            lanes.sampler.noise = self._noise(first_run, runs, 1)
        elif self.problem.scorer.lead_in:
            lanes.peaks(self.problem.scorer.lead_in)
            lanes.sampler.noise = self._noise(first_run, runs, 1)
        if self.problem.shift:
            lanes.sampler.inject(self.problem.shift)
        return lanes

    def _noise(self, first_run: int, runs: int, stage: int) -> Noise:
        if self.common_runs:
            return common_noise(self.seed, first_run, runs, self.common_runs, stage * 0.381966)
        return TabledNoise(self.seed, first_run, stage + 1)

    def for_runs_of(self, samples: float) -> Study:
        """With blocks that are large enough to hide Python's overhead, and end soon after Ctrl-C."""
        return replace(self, block=int(min(max(BLOCK_SAMPLES / samples, PILOT), 8 * BLOCK)))

    def blocks(self, work: Callable[[int, int], Result], first_run: int, runs: int) -> list[Result]:
        """`work(first_run, runs)` for each block of so many runs."""
        size = math.ceil(runs / (2 * math.ceil(runs / (2 * self.block)))) if runs > 2 * PILOT else runs
        end = first_run + runs
        return in_parallel(lambda first: work(first, min(size, end - first)), range(first_run, end, size))

    def track(
        self, first_run: int, runs: int, limit: float, span: tuple[float, float], until: int
    ) -> Records:
        """Records that give the run lengths for every limit in `span`."""

        def block(first: int, count: int) -> Records:
            track = RecordTracker(self.lanes(first, count, limit), span[0])
            track.run(span[1], until)
            return track.records()

        return Records.join(self.blocks(block, first_run, runs))

    def runs_needed(self, lengths: Ints, work_per_run: float) -> int:
        mean = float(lengths.mean())
        # Where nearly all runs end at once, a small sample hides the few that last. But such runs are cheap.
        wanted = max((lengths.std() / mean / self.precision) ** 2, min(10 / self.precision**2, 3e5) / mean)
        return int(min(1.02 * wanted, self.budget / work_per_run, MOST_RUNS))

    def with_common_runs(self, runs: float, points: float) -> Study:
        """With so many common runs of this length, or as many as the common numbers allow."""
        return replace(
            self, common_runs=int(max(min(runs, COMMON_NUMBERS / (points * self.width)), FEWEST_RUNS))
        )

    def run_length(self, limit: float) -> GeometricTail:
        lengths = self._common_lengths(limit, self.common_runs) if self.common_runs else self._lengths(limit)
        return self.distribution(lengths, limit, HORIZON)

    def _common_lengths(self, limit: float, runs: int) -> Ints:
        def lengths_of(count: int) -> Ints:
            return (
                replace(self, common_runs=count)
                .track(0, count, limit, (limit, limit), HORIZON)
                .lengths(limit)
            )

        lengths = lengths_of(FEWEST_RUNS)
        mean = float(lengths.mean())
        # Where most runs end at once, the few that last need more runs to show. Steps of 4 keep the count,
        # and so the numbers, the same for charts that are alike.
        spread = min(max(lengths.var() / mean**2, 10 / mean, 1), 16)
        runs = self.with_common_runs(runs * 4 ** round(math.log(spread, 4)), mean).common_runs or runs
        return lengths_of(runs) if runs > FEWEST_RUNS else lengths

    def _lengths(self, limit: float) -> Ints:
        records = self.track(0, max(PILOT // self.width, FEWEST_RUNS), limit, (limit, limit), HORIZON)
        while np.mean((lengths := records.lengths(limit)) > HORIZON) < 0.6:
            # A cut-off run stands for a longer one, so it adds more to the error than its length shows.
            lengths = np.where(lengths > HORIZON, 2 * HORIZON, lengths)
            needed = self.runs_needed(lengths, records.work / records.runs)
            if needed <= 1.02 * records.runs:
                break
            more = max(needed - records.runs, FEWEST_RUNS)
            study = self.for_runs_of(records.work / records.runs)
            found = study.track(records.runs, more, limit, (limit, limit), HORIZON)
            records = Records.join([records, found])
        return records.lengths(limit)

    def distribution(self, lengths: Ints, limit: float, horizon: int) -> GeometricTail:
        """The runs' own distribution, continued past the horizon at the late rate of signals."""
        survival = 1 - np.cumsum(np.bincount(lengths))[: horizon + 1] / len(lengths)
        cut_off, runs = lengths > horizon, float(len(lengths))
        if self.common_runs:
            runs = min(runs, COMMON_NUMBERS / (float(lengths.mean()) * self.width))
        if not cut_off.any():
            return GeometricTail(survival, 1.0, float(lengths.std()) / math.sqrt(runs))
        hazard, spread = self._late_hazard(lengths, limit, horizon)
        if hazard == 0:
            return GeometricTail(survival, 0.0, math.inf)
        completed = np.where(cut_off, horizon + 1 / hazard, lengths)
        error = math.hypot(completed.std() / math.sqrt(runs), survival[-1] / hazard * spread)
        return GeometricTail(survival, hazard, error)

    def _late_hazard(self, lengths: Ints, limit: float, horizon: int) -> tuple[float, float]:
        """The chance of a signal at each point past the horizon, and its relative error."""
        shift = self.problem.shift
        if shift and shift.type == "ramp" and (shift.length or math.inf) > horizon * self.width / 4:
            raise DesignError(
                f"this ramp can go unseen for more than {horizon:,} points, which is too long to simulate",
                cure="Design for a steeper ramp, or give it a 'length'.",
            )
        signals, points = late_signals(lengths, horizon)
        # Subset simulation cannot perturb counts, so for them a rougher figure must do.
        enough = 400 if self.problem.setting.process.has_innovations else 20
        if signals >= min(enough, 4 * int(np.sum(lengths > horizon))):
            return signals / points, signals**-0.5
        window = self.steady_window(horizon * self.width)
        subsets = self.subsets(window, lambda level, _: level >= limit)
        return hazard_of(subsets, window, limit)

    def steady_window(self, age: int = 0) -> Window:
        if self.memory > LONGEST_MEMORY:
            raise too_rare("this chart signals too seldom, and forgets too slowly, to be simulated")
        return Window(self.problem, self.memory, 3 * self.memory, age)

    def subsets(self, window: Window, enough: Callable[[float, float], bool]) -> list[SubsetLevels]:
        """Independent subset simulations, whose scatter gives the error."""
        if not self.problem.setting.process.has_innovations:
            raise too_rare("this chart signals too seldom on these counts to be simulated")

        def subset(number: int, count: int) -> SubsetLevels:
            return subset_simulation(window, count, (self.seed, number, 0, 1), enough)

        pilot = subset(SUBSET_REPEATS, 64)
        count = min(self.budget / (SUBSET_REPEATS * 3 * len(pilot.levels)), 2**22) / window.numbers
        return in_parallel(
            lambda number: subset(number, int(min(max(count, 64), 2**14))), range(SUBSET_REPEATS)
        )


def late_signals(lengths: Ints, horizon: int) -> tuple[int, float]:
    """The signals in the last three quarters of the horizon, and the points that were run there."""
    late = lengths[lengths > horizon // 4]
    return int(np.sum(late <= horizon)), float(np.sum(np.minimum(late, horizon) - horizon // 4))


def too_rare(message: str) -> DesignError:
    return DesignError(
        message,
        cure=f"Ask for an arl0 under {HORIZON:,}, or use a chart with exact run lengths, such as cusum.",
    )


def hazard_of(subsets: list[SubsetLevels], window: Window, limit: float) -> tuple[float, float]:
    """The chance of a signal at each point, and its relative standard error."""
    chances: Floats = np.array([subset.chance(limit) for subset in subsets])
    if not (mean := float(chances.mean())):
        return 0.0, math.inf
    hazard = -math.log1p(-min(mean, 1 - 1e-9)) / window.length
    return hazard, float(chances.std(ddof=1)) / math.sqrt(len(chances)) / mean


@lru_cache(maxsize=2)
def _common_numbers(seed: int) -> Floats:
    return TabledNoise(seed).normal(np.arange(1), COMMON_NUMBERS).ravel()


def common_noise(seed: int, first_run: int, runs: int, of: int, offset: float) -> Replayed:
    """Noise for some of `of` runs that start evenly along a ring of common numbers, turned by `offset`."""
    places = (first_run + np.arange(runs)) / of + offset
    return Replayed(_common_numbers(seed), (places * COMMON_NUMBERS).astype(np.int64))
