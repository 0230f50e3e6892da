"""How soon a multivariate chart signals, when a shift is added to one tag after another.

The rows are recorded ones where there are any, so the delays rest on the plant's own noise.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State, take_lanes
from spcflow.core.engine import Start
from spcflow.core.joint_chart import JointScorer
from spcflow.core.joint_process import JointProcess
from spcflow.core.names import fold
from spcflow.core.run_length import RunLength
from spcflow.core.shift import Shift
from spcflow.design.joint.limits import observed_run_length
from spcflow.design.joint.parts import parts_of
from spcflow.design.plan import Plan
from spcflow.design.result import Design
from spcflow.stats.joint import readings
from spcflow.stats.joint.filter import SETTLING, JointFilter, points_of
from spcflow.stats.joint.simulation import JointSampler

WITHIN = 10
ONE_TAG = "sigma in one tag"
MAHALANOBIS = "in Mahalanobis distance"
_BLIND = 8.0
_LONGEST_WAIT = 200
_TRIALS, _MOST_TAGS, _LEAD_IN = 128, 32, 60
_FEWEST, _LATEST = 100, 2000
"""Rows of a backtest."""
_DRAWN = 4_000_000
"""Readings in the simulated trials."""


@dataclass(frozen=True)
class _Trials:
    """Lanes that are about to get a shift, each in its own tag."""

    tags: Ints
    z: Floats
    due: Bools
    memory: Floats
    was_due: Bools
    state: State

    def own(self) -> Floats:
        """`[lanes, time]`: each lane's own tag."""
        return self.z[np.arange(len(self.tags)), :, self.tags]


class ShiftTrials:
    """`history` is standardised rows with nothing missing. Without it, rows are simulated."""

    def __init__(
        self, process: JointProcess, scorer: JointScorer, limit: float, history: Floats | None, start: Start
    ) -> None:
        self._process, self._scorer, self._limit = process, scorer, limit
        self._filter = JointFilter(process)
        self.is_calm = True
        """Whether some of the rows have no signal of their own."""
        self._trials = list(self._simulated(start) if history is None else self._recorded(history))
        if history is not None:
            # Where the rows signal by themselves, an upset is under way, and any shift would seem caught.
            calm = [each for each in self._trials if self._lengths(each, each.own()).min() > self.wait]
            self.is_calm, self._trials = bool(calm), calm or self._trials

    def _simulated(self, start: Start) -> Iterator[_Trials]:
        process = self._process
        lead = _LEAD_IN if start == "steady" or not process.independent else 0
        lanes = int(np.clip(_DRAWN // (process.tags * (lead + _LONGEST_WAIT)), 50, 10_000))
        z = JointSampler(process, lanes, 2).draw(lead + _LONGEST_WAIT).standardised
        due = np.arange(z.shape[1])[:, None] % process.beats == 0
        yield self._led_in(np.arange(lanes) % process.tags, z, due, lead)

    def _recorded(self, history: Floats) -> Iterator[_Trials]:
        process, lead, wait = (
            self._process,
            min(_LEAD_IN, len(history) // 4),
            min(_LONGEST_WAIT, len(history) // 2),
        )
        due = readings.follow(readings.start(process.tags), history, process.beats, 0 * process.carries)[2]
        width = min(process.tags, _MOST_TAGS)
        firsts = np.linspace(0, len(history) - lead - wait, min(_TRIALS // width, 16)).astype(int)
        for number, first in enumerate(firsts.tolist()):
            span = slice(first, first + lead + wait)
            tags = np.arange(number * width, (number + 1) * width) % process.tags
            yield self._led_in(tags, history[None, span], due[span], lead)

    def _led_in(self, tags: Ints, z: Floats, due: Bools, lead: int) -> _Trials:
        memory, state = np.repeat(z[:, :1], 4, axis=1), self._scorer.start(len(z))
        if lead:
            memory, forecasts = self._filter.complete(memory, due[0] & False, z[:, :lead], due[:lead])
            forecasts.whitened[:, :SETTLING] = np.nan
            x = self._scorer.read_joint(points_of(self._process, forecasts))
            state = self._scorer.watch(state, x, np.full(len(z), self._limit))[0]
        lanes = np.arange(len(tags)) % len(z)
        return _Trials(
            tags, z[lanes, lead:], due[lead:], memory[lanes], due[lead - 1], take_lanes(state, lanes)
        )

    def _lengths(self, trials: _Trials, shifted: Floats) -> Floats:
        """`shifted[lanes, time]` stands in for each lane's tag. A run with no signal is a row longer."""
        count, lanes = shifted.shape[1], np.arange(len(trials.tags))
        lengths, memory, state, done = np.full(len(lanes), count + 1.0), trials.memory, trials.state, 0
        while done < count and len(lanes):
            end = min(max(3 * done, WITHIN), count)
            z, was_due = trials.z[lanes, done:end], trials.due[done - 1] if done else trials.was_due
            # A held tag shows a change only with its next reading.
            own, due = trials.tags[lanes], trials.due[done:end]
            shown = np.logical_or.accumulate(trials.due[:end], axis=0)[done:, own].T
            z[np.arange(len(lanes)), :, own] = np.where(
                shown, shifted[lanes, done:end], z[np.arange(len(lanes)), :, own]
            )
            memory, forecasts = self._filter.complete(memory, was_due, z, due)
            state, score = self._scorer.update(
                state, self._scorer.read_joint(points_of(self._process, forecasts))
            )
            over = score > self._limit
            going = np.asarray(~over.any(axis=1))
            lengths[lanes[~going]] = done + 1 + over.argmax(axis=1)[~going]
            lanes, memory, state, done = lanes[going], memory[going], take_lanes(state, going), end
        return lengths

    @property
    def wait(self) -> int:
        """The rows for which a trial is followed."""
        return int(self._trials[0].z.shape[1])

    def run_length(self, shift: Shift) -> RunLength:
        return observed_run_length(self.lengths(shift), self.wait)

    def lengths(self, shift: Shift) -> Floats:
        process, lengths = self._process, []
        units = {
            "process": 1 / np.linalg.norm(process.whitener, axis=1)
            if process.independent
            else np.ones(process.tags),
            "innovation": np.sqrt(np.diag(process.covariance)),
            "data": 1 / process.deviations,
        }[shift.unit]
        for trials in self._trials:
            own = trials.own()
            path = shift.size * units[trials.tags, None] * shift.shape(own.shape[1])
            lengths.append(
                self._lengths(trials, own * math.sqrt(shift.size) if shift.type == "variance" else own + path)
            )
        return np.concatenate(lengths)

    def catches(self) -> dict[str, Any]:
        """The step in one tag that nine trials in ten signal promptly, as a design's `catches`."""

        def caught(size: float) -> Bools:
            prompt = [self._lengths(each, each.own()[:, :WITHIN] + size) <= WITHIN for each in self._trials]
            return np.concatenate(prompt)

        low, high = 2.0**-4, 2.0**6
        for _ in range(7):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if caught(middle).mean() >= 0.9 else (middle, high)
        step = high if high < 2.0**6 else None
        found = {"step": step, "unit": ONE_TAG, "within": WITHIN, "blind": step is None or step > _BLIND}
        if not found["blind"]:
            return found
        missed = np.unique(np.concatenate([each.tags for each in self._trials])[~caught(_BLIND)])
        return found | {"slowest": [self._process.fields[tag] for tag in missed.tolist()]}


def backtest_delays(design: Design, plan: Plan, rows: Mapping[str, Floats]) -> dict[str, Any]:
    """What a plan catches on the latest of these monitored values, by tag, and how soon."""
    _, process, scorer = parts_of(plan)
    columns, length = (
        {fold(tag): values for tag, values in rows.items()},
        max(map(len, rows.values()), default=0),
    )
    x = np.column_stack([columns.get(fold(tag), np.full(length, np.nan)) for tag in process.fields])
    x = x[~np.isnan(x).all(axis=1)][-_LATEST:]
    trials = None
    if len(x) >= _FEWEST:
        _, x, due = readings.follow(readings.start(process.tags), x, process.beats, process.carries)
        kalman, z = JointFilter(process), (x - process.means) / process.deviations
        trials = ShiftTrials(
            process, scorer, plan.limit, kalman.update(kalman.start(z[0]), z, due)[1].filtered, "steady"
        )
    delays = []
    for shift, promised in design.shifts:
        found: dict[str, float | None] = dict.fromkeys(("mean", "median", "missed"))
        if trials and trials.is_calm:
            lengths, wait = trials.lengths(shift), trials.wait
            found = {
                "mean": float(np.minimum(lengths, wait).mean()),
                "median": float(np.median(np.where(lengths > wait, np.inf, lengths))),
                "missed": float((lengths > wait).mean()),
            }
        delays.append(
            {"shift": shift.block(), "promised": promised.arl, "promised_median": promised.median} | found
        )
    catches = (
        trials.catches() if trials and trials.is_calm and plan != design.plan else design.extras["catches"]
    )
    return {
        "catches": catches,
        "delays": delays,
        "notes": [note for note in design.notes if note.startswith("Warning")],
    }


def unit_of(shift: Shift, process: JointProcess) -> str:
    """What a shift's size is in, in words."""
    if shift.unit == "process":
        return MAHALANOBIS if process.independent else ONE_TAG
    return "in one tag's own unit" if shift.unit == "data" else "sigma of one tag's forecast error"
