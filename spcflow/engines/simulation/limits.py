"""The limit that meets a target, read off one simulation."""

import math

import numpy as np

from spcflow.core.engine import Target
from spcflow.core.errors import DesignError
from spcflow.core.run_length import GeometricTail
from spcflow.engines.simulation.rare import SMALLEST, SubsetLevels, Window
from spcflow.engines.simulation.records import Records, RecordTracker, clear_of_ties
from spcflow.engines.simulation.study import (
    FEWEST_RUNS,
    MOST_RUNS,
    PILOT,
    Study,
    hazard_of,
    late_signals,
    too_rare,
)

RARE_ARL = 2e4
FEWEST_SIGNALS = 1000
CUT_OFF = 0.03
"""The share of runs that are not waited for. They would take most of the steps, and by then their chance of a
signal is constant."""


def calibrate(study: Study, target: Target) -> tuple[float, GeometricTail | None]:
    """The limit, and the run length there if the search came by it."""
    if target.within is not None:
        return _for_chance(study, target.value, target.within), None
    if _is_rare(study, target.value):
        limit, hazard, spread = _for_hazard(study, 1 / target.value)
        return limit, GeometricTail(np.ones(1), hazard, spread / hazard if hazard else math.inf)
    return _for_arl(
        study.with_common_runs(study.common_runs, target.value) if study.common_runs else study, target.value
    )


def _is_rare(study: Study, points: float) -> bool:
    """Whether so many points are costly to wait for, and so far past the start that it does not matter."""
    return points > RARE_ARL and points > 25 * study.memory


def _usable(limit: float) -> float:
    if not 0 < limit < math.inf:
        raise DesignError(
            "no limit gives this chart that false-alarm rate",
            cure="Change the target or the chart's parameters.",
        )
    return limit


def _pilot(study: Study, arl: float, runs: int, settled_at: float) -> tuple[Records, int]:
    """Records for every limit up to that of `arl`, which is not known beforehand; and their horizon.

    Runs that are cut off understate the ARL, so the limit that they give is a safe ceiling.
    """
    track = RecordTracker(study.lanes(0, runs, settled_at), -math.inf)
    ceiling, until = math.inf, math.ceil(1.2 * arl)
    while track.run(ceiling, until) and track.running > CUT_OFF and until < 100 * arl:
        ceiling, until = track.records().least_limit(arl), math.ceil(1.25 * until)
    return track.records(), track.done


def _least_limit(records: Records, horizon: int, arl: float) -> float:
    """With the runs that were cut off going on at the late rate of signals, which depends on the limit."""
    limits = [records.least_limit(arl)]
    for _ in range(3):
        signals, points = late_signals(records.lengths(limits[-1]), horizon)
        limits.append(records.least_limit(arl, points / signals - 1 if signals else 0.0))
    # Scores that take few values can leave it to swing between two limits.
    return max(limits[-2:])


def _for_arl(study: Study, arl: float) -> tuple[float, GeometricTail]:
    runs = study.common_runs or max(min(2 * PILOT, int(study.budget / (8 * arl * study.width))), FEWEST_RUNS)
    reach = 1.0 if study.common_runs else 1 + 8 / math.sqrt(runs)
    limit = math.inf
    # The steady state depends on the limit, though weakly.
    for _ in range(3 if study.problem.start == "steady" else 1):
        records, horizon = _pilot(study, reach * arl, runs, limit)
        limit = _usable(_least_limit(records, horizon, arl))
    lengths = records.lengths(limit)
    completed = np.where(lengths > horizon, lengths + round(arl), lengths)
    needed = study.runs_needed(completed, study.width * float(lengths.mean()))
    if np.mean(lengths > horizon) > CUT_OFF:
        # Scores that take few values can jump from too many signals to next to none.
        return limit, study.run_length(limit)
    if not study.common_runs and needed > runs:
        margin = min(1 + 4.5 * lengths.std() / lengths.mean() / math.sqrt(runs), reach)
        span = records.least_limit(arl / margin**2), _least_limit(records, horizon, arl * margin)
        records = study.for_runs_of(study.width * arl).track(runs, needed, limit, span, horizon)
        limit = min(_least_limit(records, horizon, arl), span[1])
    return limit, study.distribution(records.lengths(limit), limit, horizon)


def _for_chance(study: Study, chance: float, within: int) -> float:
    """The quantile of the highest score in `within` points."""
    lead = study.memory if study.problem.start == "steady" else 0
    wanted = (1 - chance) / chance / study.precision**2
    runs = int(max(min(wanted, study.budget / (study.width * (within + lead)), MOST_RUNS), FEWEST_RUNS))
    if study.common_runs:
        study = study.with_common_runs(runs, within + lead)
        runs = study.common_runs or runs
    if runs < wanted / 2 and runs * chance < FEWEST_SIGNALS:
        if within > 25 * study.memory and (chance < 0.1 or within > RARE_ARL):
            return _for_hazard(study, -math.log1p(-chance) / within)[0]
        if chance < 0.02:
            return _by_subsets(study, Window(study.problem, lead, within), chance)[0]
    limit = math.inf
    for count in [max(runs // 8, FEWEST_RUNS)] * (2 if lead else 0) + [runs]:
        limit = _peak_quantile(study, 1 - chance, within, count, limit)
    return limit


def _peak_quantile(study: Study, share: float, within: int, runs: int, settled_at: float) -> float:
    study = study.for_runs_of(study.width * within)
    blocks = study.blocks(lambda first, size: study.lanes(first, size, settled_at).peaks(within), 0, runs)
    peaks = np.concatenate(blocks)
    return _usable(clear_of_ties(float(np.quantile(peaks, share, method="higher")), peaks))


def _for_hazard(study: Study, hazard: float) -> tuple[float, float, float]:
    window = study.steady_window()
    limit, subsets = _by_subsets(study, window, -math.expm1(-hazard * window.length))
    return limit, *hazard_of(subsets, window, limit)


def _by_subsets(study: Study, window: Window, chance: float) -> tuple[float, list[SubsetLevels]]:
    if chance < 100 * SMALLEST:
        raise too_rare("false signals so rare cannot be simulated")
    subsets = study.subsets(window, lambda _, reached: reached < chance)
    levels = np.unique(np.concatenate([subset.levels[-1][2][:, 1] for subset in subsets]))
    low, high = -1, len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        too_low = np.mean([subset.chance(levels[middle]) for subset in subsets]) > chance
        low, high = (middle, high) if too_low else (low, middle)
    return _usable(float(levels[high : high + 2].mean())), subsets
