"""The limit of a multivariate chart: from its own formula where it has one, and otherwise by simulation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.engine import Target, solve_limit
from spcflow.core.errors import DesignError
from spcflow.core.joint_chart import JointChart, JointScorer
from spcflow.core.joint_process import JointModel, JointPoints, JointProcess
from spcflow.core.run_length import GeometricTail, RunLength
from spcflow.design.joint.bootstrap import inflation
from spcflow.stats.joint.simulation import LONGEST_BASELINE, JointSampler

CELLS = 8_000_000
"""Readings that one simulation draws."""
LONGEST_RUN = 2000
_CHUNK = 1_000_000
_FEWEST_SIGNALS = 60
"""A limit with fewer simulated signals than this is extrapolated."""


@dataclass(frozen=True)
class JointLimit:
    limit: float
    in_control: RunLength
    engine: str
    notes: tuple[str, ...] = ()
    without_guarantee: float | None = None


def find_limit(
    model: JointModel, chart: JointChart, process: JointProcess, target: Target, guarantee: float | None
) -> tuple[JointChart, JointLimit]:
    """The finished chart, and what is known of its limit. A limit that is given is only evaluated.

    `model` is the spec's, before it was fitted.
    """
    plain = _plain(chart.bind_joint(process), process, target, chart.limit)
    finished = chart.model_copy(update={"limit": plain.limit})
    if guarantee is None or chart.limit is not None or model.given:
        return finished, plain
    if (wide := finished.guaranteed(guarantee)) is None:
        known, base = replace(process, rows=None), plain
        if plain.engine == "formula" or _reads_levels(chart.bind_joint(known), known):
            # Those limits may allow for the fit's usual error already.
            base = _plain(chart.bind_joint(known), known, target, None)
        limit = base.limit * inflation(model, chart, process, target.arl, guarantee)
        wide = chart.model_copy(update={"limit": max(limit, plain.limit)})
    assert wide.limit is not None
    in_control = wide.bind_joint(process).run_length(wide.limit, 0.0) or plain.in_control
    return wide, replace(plain, limit=wide.limit, in_control=in_control, without_guarantee=plain.limit)


def _plain(scorer: JointScorer, process: JointProcess, target: Target, given: float | None) -> JointLimit:
    if scorer.run_length(given or 1.0, 0.0) is None:
        # A baseline shows far less of wandering observations than of white ones, so that error is simulated.
        estimated = not (process.independent or process.rows is None) and _reads_levels(scorer, process)
        return _simulated(scorer, process, target, given, estimated)

    def run(limit: float) -> RunLength:
        found = scorer.run_length(limit, 0.0)
        assert found is not None
        return found

    limit = given or solve_limit(lambda limit: target.excess(run(limit)), 5.0)
    return JointLimit(limit, run(limit), "formula")


def _reads_levels(scorer: JointScorer, process: JointProcess) -> bool:
    """Whether a chart reads more than the forecast errors."""
    blank = np.zeros((1, 1, process.tags))
    low, high = (scorer.read_joint(JointPoints(process, blank, blank, blank + level)) for level in (0, 1))
    return not np.array_equal(low, high)


def _scores(scorer: JointScorer, sampler: JointSampler, lanes: int, rows: int, tags: int) -> Floats:
    state, parts, step = scorer.start(lanes), [], max(_CHUNK // (lanes * tags), 1)
    for done in range(0, rows, step):
        state, score = scorer.update(state, scorer.read_joint(sampler.draw(min(step, rows - done))))
        parts.append(score)
    if np.isnan(scores := np.hstack(parts)).any():
        raise DesignError("the chart gave a score that is not a number")
    return scores


def _simulated(
    scorer: JointScorer, process: JointProcess, target: Target, given: float | None, estimated: bool
) -> JointLimit:
    rows = LONGEST_RUN if given else int(np.clip(2 * target.arl, 50, LONGEST_RUN))
    levels = _reads_levels(scorer, process)
    before = (400 if levels and not process.independent else 0) + (
        min(process.rows or 0, LONGEST_BASELINE) if estimated else 0
    )
    lanes = int(np.clip(CELLS // ((rows + before) * process.tags), 50, 4000))
    sampler = JointSampler(process, lanes, 0, estimated, levels)
    highest = np.maximum.accumulate(_scores(scorer, sampler, lanes, rows, process.tags), axis=1)

    def arl_at(limit: float) -> float:
        signals = int((highest[:, -1] > limit).sum())
        return (int((highest <= limit).sum()) + signals) / max(signals, 0.5)

    # Past the last limit that enough runs reach, the log of the ARL is taken to go on in a straight line.
    peaks = np.sort(highest[:, -1])
    far, near = (
        float(peaks[-min(count, lanes * 9 // 10)])
        for count in (min(_FEWEST_SIGNALS, lanes // 5), 8 * _FEWEST_SIGNALS)
    )
    if far <= near:
        raise DesignError("the chart's score does not vary enough to find a limit", cure="Give its 'limit'.")
    slope = math.log(arl_at(far) / arl_at(near)) / (far - near)
    limit = given or far + math.log(target.arl / arl_at(far)) / slope
    if limit > far:
        arl = arl_at(far) * math.exp(min(slope * (limit - far), 60))
        note = "False alarms so rare are beyond the simulation's reach, so the limit is extrapolated."
        return JointLimit(limit, GeometricTail(np.ones(1), 1 / arl, 0.3 * arl), "simulation", (note,))
    limit = given or solve_limit(lambda limit: math.log(arl_at(limit) / target.arl), far)
    return JointLimit(limit, observed_run_length((highest <= limit).sum(axis=1) + 1.0, rows), "simulation")


def observed_run_length(lengths: Floats, longest: int) -> RunLength:
    """From runs that were followed for `longest` rows at most. The rest go on at the later rows' rate."""
    head = (lengths[:, None] > np.arange(longest + 1)).mean(axis=0)
    half = longest // 2
    signals, exposure = float(head[half] - head[-1]) * len(lengths), float(head[half:-1].sum()) * len(lengths)
    run = GeometricTail(head, max(signals, 0.5) / exposure if exposure else 1.0)
    run.error = run.sdrl / math.sqrt(max(int((lengths <= longest).sum()), 1))
    return run
