"""A spec's promises, set against what its monitors do on recorded data."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.baseline import Baseline
from spcflow.core.chart import Scorer
from spcflow.core.joint_process import JointProcess
from spcflow.core.names import fold
from spcflow.core.plotting import Composite, Plottable
from spcflow.core.shift import Shift
from spcflow.design.analysis.detection import (
    Reader,
    catches,
    rescaled_run_length,
    signal_deviation,
    with_errors,
)
from spcflow.design.joint.detection import backtest_delays
from spcflow.design.plan import Plan
from spcflow.design.result import Design, Performance
from spcflow.design.wording import blindness, is_undetectable, promised_arl
from spcflow.monitor.outcome import BAND_WIDTH, Trace
from spcflow.runtime.replay import Replay
from spcflow.stats.linear import memory_length
from spcflow.stats.noise import Replayed
from spcflow.stats.sampler import sampler_of

TRIALS = 400
"""Places in the history at which each shift is injected."""
FEWEST_POINTS = 30
LONGEST_WAIT = 5000
SIGNIFICANT = 0.01


def backtest(record: Replay) -> dict[str, dict[str, Any]]:
    """For each monitor that ran: promised and observed signals, an individuals chart's, and the delays."""
    histories, results = by_monitor(record.traces, "value", "expected", "lower", "upper", "limit"), {}
    for name, summary in record.summaries.items():
        if (design := record.designs.get(name)) is None or summary.error:
            continue
        latest, baseline = record.plans.get(name) or design.plan, record.baselines[name]
        if isinstance(design.plan.setting.process, JointProcess):
            own = [trace for trace in record.traces if trace.tags and trace.names[trace.lane[0]] == name]
            measured = _of_tags(design, latest, baseline, own)
        else:
            history = histories.get(name, np.empty((5, 0)))
            measured = _of_series(design, latest, baseline, history, summary.paused > 0)
        results[name] = {
            "samples": summary.samples,
            **promise(
                design.to_json(),
                design.plan.scorer.restarts,
                summary.charted,
                summary.signals,
                summary.alarms - summary.tolerance_alarms - summary.range_alarms,
                memoryless=is_memoryless(design.plan),
            ),
            "promised_arl": design.promised_arl,
            **measured,
        }
        results[name]["notes"] += [f"Warning: {summary.warning}."] if summary.warning else []
    return results


def _of_series(
    design: Design, latest: Plan, baseline: Baseline | None, whole: Floats, pauses: bool
) -> dict[str, Any]:
    """`whole` has the values, the forecasts, the edges of their band, and the limit."""
    forecast, learning = np.isfinite(whole[1]), np.isnan(whole[4])
    watched = forecast if pauses else (np.cumsum(forecast) > 0) & ~learning
    history = whole[:4, watched]
    return {
        "individuals": _individuals(whole[0], watched, learning, baseline, design.plan),
        **_detection(design, latest, _residuals(history, design.plan), history[0]),
    }


def _of_tags(
    design: Design, latest: Plan, baseline: Baseline | None, traces: Iterable[Trace]
) -> dict[str, Any]:
    """For a joint monitor, beside which each of its tags has an individuals chart."""
    pieces = defaultdict(list)
    for trace in traces:
        assert trace.tags is not None
        watched = np.isfinite(trace.limit) & (True if trace.paused is None else ~trace.paused)
        for tag, values in zip(trace.tags.fields, trace.tags.value[watched].T, strict=True):
            pieces[tag].append(values)
    longest = max((sum(map(len, parts)) for parts in pieces.values()), default=0)
    # A tag that came late was missing until then.
    rows = {
        tag: np.concatenate([np.full(longest, np.nan), *parts])[sum(map(len, parts)) :]
        for tag, parts in pieces.items()
    }
    signals = None
    if baseline:
        own = {fold(tag): values for tag, values in baseline.inputs.items() if np.isfinite(values).sum() > 1}
        limits = {
            tag: individuals_limits(Baseline(own[fold(tag)]), latest) for tag in rows if fold(tag) in own
        }
        signals = sum(_beyond(rows[tag], pair) for tag, pair in limits.items() if pair)
    return {"individuals": signals, **backtest_delays(design, latest, rows)}


def _beyond(values: Floats, limits: tuple[float, float]) -> int:
    return int(np.sum((values < limits[0]) | (values > limits[1])))


def _detection(design: Design, plan: Plan, residuals: Floats, values: Floats) -> dict[str, Any]:
    """What the chart catches, and how soon. `plan` is the last, where a monitor has adapted."""
    found, notes = design.extras["catches"], [note for note in design.notes if note.startswith("Warning")]
    shifts = [(shift, shift, promised) for shift, promised in design.shifts]
    if plan.adaptation and plan != design.plan and plan.setting.process.has_innovations:
        residuals = residuals[-plan.adaptation.samples :]
        setting, first = with_errors(plan.setting, residuals), design.plan.setting.process
        values = plan.transform.forward(values) if plan.transform else values
        found = catches(plan, setting, signal_deviation(setting, values))
        notes = blindness(found)
        for place, (shift, _, _) in enumerate(shifts):
            same = {} if shift.type == "variance" else {"size": shift.height(first), "unit": "data"}
            sized = shift.model_copy(update=same | {"through": None})
            run = Performance.of(rescaled_run_length(plan, setting, sized, design.promised_arl), "simulation")
            shifts[place] = shift, sized, run
            if shift.size and is_undetectable(run.arl, run.median, design.promised_arl):
                notes.append(f"Warning: as adapted, it misses the {shift.type} of size {shift.size:g}.")
    delays = [
        {"shift": shift.block(), "promised": promised.arl, "promised_median": promised.median}
        | delay(plan, residuals, sized)
        for shift, sized, promised in shifts
    ]
    return {"catches": found, "delays": delays, "notes": notes}


def by_monitor(traces: Iterable[Trace], *keys: str) -> Mapping[str, Floats]:
    """These columns of the traces for each monitor, `[keys, samples]`."""
    pieces = defaultdict(list)
    for trace in traces:
        order = np.argsort(trace.lane, kind="stable")
        lanes, firsts = np.unique(trace.lane[order], return_index=True)
        columns = np.array([getattr(trace, key) for key in keys], dtype=float)[:, order]
        for lane, piece in zip(lanes, np.split(columns, firsts[1:], axis=1), strict=False):
            pieces[trace.names[lane]].append(piece)
    return {name: np.hstack(parts) for name, parts in pieces.items()}


def _residuals(history: Floats, plan: Plan) -> Floats:
    value, expected, lower, upper = plan.transform.forward(history) if plan.transform else history
    with np.errstate(all="ignore"):
        # A transform may cut one edge of the band off.
        edges = np.nan_to_num([upper - expected, expected - lower], posinf=0.0)
        residuals = (value - expected) / edges.max(axis=0) * BAND_WIDTH
    return np.asarray(residuals[np.isfinite(residuals)])


def is_memoryless(plan: Plan) -> bool:
    """Whether it is a Shewhart-type chart of independent samples, which remembers at most the last point."""

    def forgets(scorer: Scorer, limit: float) -> bool:
        if isinstance(scorer, Composite):
            return all(forgets(*part) for part in scorer.parts(limit).values())
        return isinstance(scorer, Plottable)

    return forgets(plan.scorer, plan.limit) and plan.setting.process.independent


def promise(
    design: Mapping[str, Any],
    restarts: bool,
    charted: int,
    signals: int,
    alarms: int,
    real: int = 0,
    memoryless: bool = False,
) -> dict[str, Any]:
    """The signals that a design's JSON document promised, and whether chance explains any excess.

    `real` of the alarms were judged so by an operator, and are no false ones.
    """
    from scipy.special import pdtrc

    promised = charted / promised_arl(design)
    # A filter stays over its limit for a while, and so does a real upset, so only alarms are fresh events.
    fresh = max(signals, alarms) if restarts and not real else max(alarms - real, 0)
    if memoryless and not real:
        # One wild sample signals at most twice, in two moving ranges.
        fresh = max(fresh, math.ceil(signals / 2))
    kept = fresh == 0 or bool(pdtrc(fresh - 1, promised) > SIGNIFICANT)
    found = {"charted": charted, "promised": promised, "signals": signals, "alarms": alarms, "kept": kept}
    return found | ({"real": real} if real else {})


def _individuals(
    values: Floats, watched: Bools, learning: Bools, last: Baseline | None, plan: Plan
) -> int | None:
    """The signals of an ordinary individuals chart. Each stage's limits come from its own baseline."""
    starts = np.flatnonzero(learning[1:] & ~learning[:-1]) + 1
    signals = 0
    for stage in np.split(np.arange(len(values)), starts):
        own = values[stage][learning[stage]]
        is_last = not len(starts) or stage[0] == starts[-1]
        if (limits := individuals_limits(last if is_last or not len(own) else Baseline(own), plan)) is None:
            return None
        signals += _beyond(values[stage][watched[stage]], limits)
    return signals


def individuals_limits(baseline: Baseline | None, plan: Plan) -> tuple[float, float] | None:
    """`mean ± 3 MR / 1.128`, where MR is the mean moving range of the baseline, or else of the model."""
    known = np.empty(0) if baseline is None else baseline.values[np.isfinite(baseline.values)]
    process = plan.setting.process
    if len(known) > 1:
        mean, sigma = known.mean(), np.abs(np.diff(known)).mean() / 1.128
    elif process.stationary and process.has_innovations and not plan.transform:
        mean, sigma = process.mean, process.deviation * math.sqrt(1 - process.autocorrelation(1)[1])
    else:
        return None
    return float(mean - 3 * sigma), float(mean + 3 * sigma)


def delay(plan: Plan, residuals: Floats, shift: Shift) -> dict[str, float | None]:
    """The points from a shift to the next signal, when it is added to the history at many places.

    The forecaster is linear, so a shift adds its signature to the real residuals. The chart is already
    running when the shift comes, and the history goes round again where it ends.
    """
    setting, scorer, width = plan.setting, plan.scorer, plan.sampling.subgroup or 1
    points = len(residuals) // width
    if points < FEWEST_POINTS or not setting.process.has_innovations:
        return dict.fromkeys(("mean", "median", "missed"))
    trials = min(TRIALS, points)
    starts = width * (np.arange(trials) * points // trials)
    sampler = sampler_of(setting, trials, Replayed(residuals[: points * width], starts))
    lead = max(min(memory_length(setting.process.shaping, 0.01), 500) // width, scorer.settles_after, 50)
    limits, state, read = np.full(trials, plan.limit), scorer.start(trials), Reader(plan, trials)
    state = scorer.watch(state, read(sampler.draw(min(lead, LONGEST_WAIT))), limits)[0]
    sampler.inject(shift.model_copy(update={"through": None}))
    delays, done, wait = np.full(trials, math.inf), 0, min(points, LONGEST_WAIT)
    while done < wait and np.isinf(delays).any():
        state, scores = scorer.update(state, read(sampler.draw(min(64, wait - done))))
        over = scores > plan.limit
        delays = np.minimum(delays, np.where(over.any(axis=1), done + 1 + over.argmax(axis=1), math.inf))
        done += over.shape[1]
    return {
        "mean": float(np.minimum(delays, wait).mean()),
        "median": float(np.quantile(delays, 0.5, method="inverted_cdf")),
        "missed": float(np.isinf(delays).mean()),
    }
