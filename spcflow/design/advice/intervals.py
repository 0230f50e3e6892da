"""Designs variable sampling intervals (Reynolds et al. 1988; Papaleonida 2001, 10.6).

Samples that are closer together are more alike, so the forecaster follows the process on a fine grid and
bridges the steps that are not sampled. The residuals then stay independent at any spacing, and a sample that
comes soon is worth only the news that it brings.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spcflow.core.arrays import Floats, State, put_lanes, take_lanes
from spcflow.core.errors import DesignError
from spcflow.core.options import describe_duration
from spcflow.core.process import Process
from spcflow.core.shift import Shift
from spcflow.design.plan import Pacing, Plan
from spcflow.design.result import Design
from spcflow.spec.advice import IntervalsSpec
from spcflow.stats.kalman import Forecaster, forecaster_of

_RUNS = 4000
_MOST_STEPS = 3000
_FINEST = 100
_SHORT_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)


def at_spacing(process: Process, ratio: float) -> Process:
    """The process as seen at `ratio` times its spacing, if it is a wandering mean seen through white noise.

    The mean's lag-1 correlation becomes `phi^ratio`, and a random walk's steps get `ratio` times their
    variance; the noise stays. The new theta and sigma match the autocovariances of `(1 - phi B) x`.
    """
    if process.independent or ratio == 1:
        return process
    roots = [*process.phi, *[1.0] * process.d]
    phi, theta = sum(roots), sum(process.theta)
    if len(roots) != 1 or len(process.theta) > 1 or not 0 <= theta < phi:
        raise DesignError(
            "this model does not say how the process behaves between its samples",
            cure="Use the model 'ar1_noise' or 'ima', or make both intervals multiples of the usual one.",
        )
    noise = theta / phi
    steps, new_phi = 1 + theta**2 - (1 + phi**2) * noise, phi**ratio
    steps *= ratio if process.d else (1 - new_phi**2) / (1 - phi**2)
    lag0, lag1 = steps + (1 + new_phi**2) * noise, new_phi * noise
    variance = (lag0 + math.sqrt(lag0**2 - 4 * lag1**2)) / 2
    new_ar = () if process.d else (new_phi,)
    return Process(new_ar, process.d, (lag1 / variance,), process.mean, process.sigma * math.sqrt(variance))


def with_intervals(spec: IntervalsSpec, design: Design, redesign: Callable[[float], Design] | None) -> Design:
    """Add the intervals. `redesign(arl0)` is used if their mean would move the time to a false alarm."""
    usual = spec.usual or design.plan.sampling.interval
    if usual is None:
        raise DesignError("the usual time between samples is not known", cure="Give 'intervals.usual'.")
    if spec.short is None:
        choices = [spec.model_copy(update={"short": share * usual}) for share in _SHORT_SHARES]
        spec = min(
            choices, key=lambda choice: _mean_time(design, *_pacing(choice, design.plan, usual), seed=1)[0]
        )
    pacing, mean = _pacing(spec, design.plan, usual)
    if redesign and design.target.within is None and abs(mean / usual - 1) > 0.01:
        design = redesign(design.target.value * usual / mean)
        pacing, mean = _pacing(spec, design.plan, usual)
    plan = replace(design.plan, pacing=pacing, sampling=replace(design.plan.sampling, interval=mean))
    ats, error = _mean_time(design, pacing, mean, seed=2)
    section: dict[str, Any] = {key: getattr(pacing, key) for key in ("usual", "short", "long", "threshold")}
    section |= {
        "mean": mean,
        "in_control": {"ats": design.in_control.arl * mean},
        "shifted": {"ats": ats, "error": error},
        "fixed_interval": {"ats": design.shifted.arl * usual},
    }
    short, long, fixed, varied = map(
        describe_duration,
        (pacing.short, pacing.long, section["fixed_interval"]["ats"], ats),
    )
    note = (
        f"The next sample is due in {short} if the score is over {pacing.threshold:.3g}, and else in {long}. "
        f"The shift is then caught in {varied} on average, against {fixed} at the usual spacing."
    )
    notes = [note]
    if ats > 0.95 * section["fixed_interval"]["ats"]:
        notes.append(
            "Warning: variable intervals gain nothing here, as a quick second sample repeats the first. "
            "Remove 'intervals', or leave 'short' to be designed."
        )
    return design.plus("intervals", section, notes, plan)


def _mean_time(design: Design, pacing: Pacing, mean_interval: float, seed: int) -> tuple[float, float]:
    """The ATS over the design's shifts, and its error. As in an ARL, the wait for the first sample counts."""
    each = [time_to_signal(design.plan, pacing, shift, seed) for shift, _ in design.shifts]
    time, error = np.average(each, axis=0, weights=[shift.weight for shift, _ in design.shifts]).tolist()
    return mean_interval + time, error


def _pacing(spec: IntervalsSpec, plan: Plan, usual: float) -> tuple[Pacing, float]:
    """The rule, and its mean interval in control."""
    process = plan.setting.process
    if (
        plan.hold > 1
        or not process.has_innovations
        or (plan.scorer.input != "residuals" and not process.independent)
    ):
        cure = "Use a chart of residuals, on measurements that are not held."
        raise DesignError("variable intervals do not suit this chart and tag", cure=cure)
    short, long = spec.short or usual, spec.long or 2 * usual - (spec.short or usual)
    if not short < long <= _FINEST * short or (spec.threshold is None and not short < usual < long):
        cure = f"Put them either side of {describe_duration(usual)}, at most {_FINEST} times apart."
        raise DesignError("these intervals cannot average out at the usual one", cure=cure)
    scores, threshold = _in_control_scores(plan), spec.threshold
    if threshold is None:
        threshold = float(np.quantile(scores, (usual - short) / (long - short)))
    long_share = float(np.mean(scores <= threshold))
    whole = all(abs(interval / usual - round(interval / usual)) < 1e-6 for interval in (short, long))
    step = usual if whole else short / math.ceil(10 * short / usual - 1e-6)
    fine = at_spacing(process, step / usual)
    pacing = Pacing(usual, short, long, threshold, step, fine.phi, fine.theta, fine.sigma)
    return pacing, long_share * long + (1 - long_share) * short


class _Independent:
    """Points of which only the residuals matter."""

    def __init__(self, residuals: Floats) -> None:
        self.residuals = self.observations = self.values = residuals
        self.forecasts, self.sizes = np.zeros_like(residuals), np.ones_like(residuals)
        self.members = residuals[..., None]


def _in_control_scores(plan: Plan) -> Floats:
    scorer, noise = plan.scorer, np.random.default_rng(0).standard_normal((1000, 600))
    verdict = scorer.watch(scorer.start(1000), scorer.read(_Independent(noise)), np.full(1000, plan.limit))[1]
    return verdict.score[:, 100:].ravel()


def time_to_signal(plan: Plan, pacing: Pacing, shift: Shift, seed: int) -> tuple[float, float]:
    """The mean seconds from the first shifted sample to the signal, and the standard error.

    Each simulated run takes its own path through the grid. Its residual is a standard normal plus what the
    forecaster makes of the shift alone. Runs that outlast the simulation end at its second half's rate.
    """
    scorer, random = plan.scorer, np.random.default_rng(seed)
    process, ratio = plan.setting.process, round(pacing.usual / pacing.step)
    one, everyone = forecaster_of(replace(pacing.process(process), mean=0.0)), np.zeros(_RUNS, dtype=np.intp)
    settled = one.update(one.start(), np.tile(np.r_[0.0, np.full(ratio - 1, np.nan)], (1, 100)))[0]
    forecast: State = take_lanes(settled, everyone)
    chart, path = scorer.start(_RUNS), shift.path(process, _MOST_STEPS // ratio + 1)
    spread = math.sqrt(shift.size) if shift.type == "variance" else 1.0
    due, times, running = np.zeros(_RUNS), np.full(_RUNS, np.inf), np.arange(_RUNS)
    for step in range(_MOST_STEPS):
        sampled = np.round(due[running] / pacing.step) <= step
        forecaster = Forecaster(take_lanes(one.coefficients, everyone[running]))
        forecast, means = forecaster.update(forecast, np.where(sampled, path[step // ratio], np.nan)[:, None])
        if not len(lanes := running[sampled]):
            continue
        residuals = means.residuals[sampled] + spread * random.standard_normal((len(lanes), 1))
        state, score = scorer.update(take_lanes(chart, lanes), scorer.read(_Independent(residuals)))
        put_lanes(chart, lanes, state)
        times[lanes] = np.where(score[:, 0] > plan.limit, due[lanes], np.inf)
        due[lanes] += np.where(score[:, 0] > pacing.threshold, pacing.short, pacing.long)
        no_signal = np.isinf(times[running])
        running, forecast = running[no_signal], take_lanes(forecast, no_signal)
        if not len(running):
            break
    return _with_tail(times, _MOST_STEPS * pacing.step)


def _with_tail(times: Floats, end: float) -> tuple[float, float]:
    seen, unfinished = np.minimum(times, end), np.isinf(times)
    late = np.count_nonzero(~unfinished & (times > end / 2))
    if not unfinished.any():
        return float(seen.mean()), float(seen.std() / math.sqrt(len(times)))
    rest = float(unfinished.mean() * np.maximum(seen - end / 2, 0).sum() / late) if late else math.inf
    return float(seen.mean()) + rest, math.hypot(
        seen.std() / math.sqrt(len(times)), rest / math.sqrt(late or 1)
    )
