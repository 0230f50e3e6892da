"""Follows open alarms point by point, to tell when the process is back, or a new upset has come.

Forecast errors forget a lasting shift, so a quiet chart proves nothing. The level itself is followed instead,
as `z`: its distance from the usual level, in standard deviations of a point, positive in the alarm's
direction.

For a stationary process, a cumulative sum weighs "back to normal" against "still off". The alarm may end once
the evidence for the return outweighs that which built up for the upset, or is strong in itself. So a false
alarm ends as soon as the chart is quiet, and a long upset does not end at its first dip. An integrated
process has no level to return to, so its alarm ends once it lies where it could have wandered since the upset
began.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.core.lfilter import recurse
from spcflow.design.plan import Plan
from spcflow.stats.linear import input_covariance

SPAN = 20
"""Points whose mean is the yardstick of a stationary level: `error` is that mean's standard deviation."""
_BACK = 2.0
"""In errors. A level nearer than this to the usual one is evidence of a return."""
_CONVINCING = 3.0
"""Evidence for a return that ends any alarm. A span at the usual level gives `_BACK` of it."""
BENEFIT_OF_DOUBT = 1.5
"""Evidence for a return with which an alarm starts, unless a clear step explains it."""
CLEAR_STEP = 3.0
"""In errors."""
_STEP_BACK = 3.0
"""A forecast error of this size, against the alarm's direction."""
_WANDER = 2.5
"""Standard deviations of an integrated process's own wandering within which it has settled."""
_SMOOTHING = 0.15
_OTHER_SIDE, _OTHER_SIDE_SMOOTHED = 4.0, 5.0
"""Well past normal: one point by so many deviations, or the smoothed level by so many errors."""
_REVERSAL_RUNS = (1, 8, 48)
"""Points there that the first, the second and any later reversal in a row need."""
_JUMP, _GROWTH = 5.0, 4.0
"""A new upset on the same side is a jump of so many deviations, or has grown to so many times the first."""
_ONSET = 10
"""Points in which an upset is taken to be still arriving."""

MEAN_SIZE, SIZE_DEVIATION = math.sqrt(2 / math.pi), math.sqrt(1 - 2 / math.pi)
"""Of the absolute value of a standard normal residual, which is the level of an alarm of the spread."""

TRACK = {
    "points": 0,
    "since_signal": 0,
    "since_step_back": 1 << 40,
    "level": 0.0,
    "last": 0.0,
    "total": 0.0,
    "peak": 0.0,
    "first_peak": 0.0,
    "peak_value": math.nan,
    "evidence": 0.0,
    "least_evidence": 0.0,
    "other_side_run": 0,
    "reversals": 0,
}
"""What is remembered of an alarm. `level` is `z` smoothed, in `compressed` form."""


class Ending(IntEnum):
    """In lower case, these are the reasons of `cleared`."""

    OPEN = 0
    RECOVERED = 1
    SETTLED = 2
    SUPERSEDED = 3


def constants(plan: Plan, clear_after: int) -> dict[str, float]:
    """A point's standard deviation `scale`; then `span` and `error`, or how its wandering grows."""
    process, width = plan.setting.process, plan.sampling.subgroup or 1
    if not process.stationary:
        weights = process.shaping.impulse_response(SPAN * width + 108) ** 2
        growth = float(weights[-1])
        start = float(weights[: SPAN * width].sum()) - growth * SPAN * width
        return {"scale": float(process.sigma), "span": SPAN, "error": 1.0, "wander": start, "growth": growth}
    covariance = input_covariance(plan.setting, "observations", SPAN - 1)
    correlation = covariance / covariance[0]
    memory = 2 * float(correlation.sum()) - 1
    span = int(np.clip(max(clear_after, 3 * memory), 1, SPAN))
    variance = (2 * float((span - np.arange(span)) @ correlation[:span]) - span) / span**2
    scale = float(process.deviation) * math.sqrt(covariance[0])
    # A mean that is far steadier than that of independent points would hang on the fitted level's own error.
    return {
        "scale": scale,
        "span": span,
        "error": math.sqrt(max(variance, 1 / span)),
        "wander": 0.0,
        "growth": 0.0,
    }


def compressed(z: Floats) -> Floats:
    """Near `z` for small values and logarithmic for large ones, so that one wild value is soon forgotten."""
    return np.asarray(8 * np.arcsinh(z / 8))


def expanded(level: Floats) -> Floats:
    return np.asarray(8 * np.sinh(level / 8))


@dataclass(frozen=True)
class Stretch:
    """The next points of some alarms, `[alarms, time]`. Those with one column hold for the whole alarm."""

    z: Floats
    residual: Floats
    value: Floats
    """The last two are positive in the alarm's direction too."""
    signal: Bools
    length: Ints
    """How many of each alarm's points are real."""
    of_spread: Bools
    span: Floats
    error: Floats
    wander: Floats | None
    """For an integrated process: the standard deviation of its wandering since the upset began."""


@dataclass(frozen=True)
class RecoveryRule:
    """How the alarms of one bank end."""

    spell: int
    """Points with no signal that any ending needs."""
    quiet_is_enough: bool
    two_sided: bool

    def follow(self, track: State, stretch: Stretch) -> tuple[Ints, Ints]:
        """Move `track` on to each alarm's end or its last point. Returns that place, and the `Ending`."""
        z, steps = stretch.z, np.arange(1, stretch.z.shape[1] + 1)
        memory = (1 - _SMOOTHING) * track["level"][:, None]
        level = recurse([_SMOOTHING, 0.0], [1.0, _SMOOTHING - 1], compressed(z), memory)[0]
        size, points = expanded(level), track["points"][:, None] + steps
        evidence = _running(np.add, track["evidence"], self._evidence(stretch))
        peak = _running(np.maximum, track["peak"], size)
        path: State = {
            "points": points,
            "since_signal": _run_lengths(~stretch.signal, track["since_signal"]),
            "level": level,
            "last": z,
            "total": _running(np.add, track["total"], z),
            "peak": peak,
            "first_peak": _running(np.maximum, track["first_peak"], peak * (points <= SPAN)),
            "peak_value": _running(np.fmax, track["peak_value"], stretch.value),
            "evidence": evidence,
            "least_evidence": _running(np.minimum, track["least_evidence"], evidence),
        }
        endings = (path["since_signal"] >= self.spell).astype(np.int64)
        if not self.quiet_is_enough:
            # The chart may take a while to signal a step back, and must then find the alarm still open.
            path["since_step_back"] = _run_lengths(stretch.residual > -_STEP_BACK, track["since_step_back"])
            quiet = np.minimum(path["since_signal"], path["since_step_back"]) >= self.spell
            endings = self._endings(track, path, size, stretch, quiet)
        endings = np.where(steps <= stretch.length[:, None], endings, 0)
        ended = endings.any(axis=1)
        at = np.arange(len(z)), np.where(ended, (endings > 0).argmax(axis=1), stretch.length - 1)
        track.update({key: column[at] for key, column in path.items()})
        return at[1], endings[at]

    def _evidence(self, stretch: Stretch) -> Floats:
        """Each point's evidence for a return. No one point can give much, unless it is a sudden step back."""
        reference = _BACK * stretch.error
        steady = (reference - stretch.z).clip(-2.5, reference + 4) / (stretch.error * stretch.span)
        return np.asarray(steady + (-_STEP_BACK - stretch.residual).clip(0, 2) * ~stretch.of_spread)

    def _endings(self, track: State, path: State, size: Floats, stretch: Stretch, quiet: Bools) -> Ints:
        evidence, error, unit = path["evidence"], stretch.error, np.where(stretch.of_spread, 2.5, 1.0)
        back = (evidence >= 0) | (evidence - path["least_evidence"] >= _CONVINCING)
        if self.two_sided:
            back &= size > -3 * error
        endings = back * Ending.RECOVERED.value
        if stretch.wander is not None:
            undone = np.abs(size) <= np.maximum(2.0, path["peak"] / 4)
            within = (np.abs(size) if self.two_sided else size) <= _WANDER * stretch.wander
            wandered = np.where(undone, Ending.RECOVERED.value, within * Ending.SETTLED.value)
            endings = np.where(stretch.of_spread, endings, wandered)
            error, unit = (np.where(stretch.of_spread, each, stretch.wander) for each in (error, unit))
        other_side = (stretch.z < -_OTHER_SIDE * unit) | (size < -_OTHER_SIDE_SMOOTHED * error)
        path["other_side_run"] = _run_lengths(other_side, track["other_side_run"])
        # Each reversal in a row must last longer than the one before, or an oscillation would be a flood.
        needed = np.take(_REVERSAL_RUNS, track["reversals"], mode="clip")[:, None]
        # It needs a recent signal of its own, so that alarms never outnumber signals.
        signalled = path["since_signal"] < np.minimum(path["other_side_run"] + SPAN, path["points"])
        reversed_ = (path["other_side_run"] >= needed) & signalled
        new = reversed_ | (stretch.signal & self._far_larger(track, path, size, stretch, unit))
        return np.where(new, Ending.SUPERSEDED.value, endings * quiet)

    def _far_larger(self, track: State, path: State, size: Floats, stretch: Stretch, unit: Floats) -> Bools:
        size_before, peak, last = (
            np.column_stack([first, column[:, :-1]])
            for first, column in (
                (expanded(track["level"]), size),
                (track["peak"], path["peak"]),
                (track["last"], stretch.z),
            )
        )
        height = np.abs(stretch.z)
        sudden = (np.abs(stretch.residual) > _JUMP) | (np.abs(stretch.z - size_before) > _JUMP)
        times = np.where((path["points"] <= _ONSET) & (peak > 2.5) | stretch.of_spread, 5, 2)
        jumped = sudden & (height > times * np.maximum(peak, np.abs(last))) & (height > 2.5 * unit)
        return np.asarray(jumped | (size > _GROWTH * np.maximum(path["first_peak"], 2.5 * unit)))


def _running(function: np.ufunc, before: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Accumulated on from `before`, in the order that gives the same bits however the points are batched."""
    return np.asarray(function.accumulate(np.column_stack([before, values]), axis=1)[:, 1:])


def _run_lengths(flags: Bools, before: Ints) -> Ints:
    """At each point, how many flags in a row end there."""
    steps = np.arange(1, flags.shape[1] + 1)
    return np.asarray(steps - np.maximum.accumulate(np.where(flags, -before[:, None], steps), axis=1))


def present_level(recent: Floats, mean: float, count: int, error: float) -> float:
    """The mean `z` of the longest stretch, up to now, in which the level seems to have been the same.

    `recent` runs back from the latest point, and `mean` is that of all the alarm's `count`. `error` is the
    standard deviation of a mean of `SPAN`. A longer mean is taken while it agrees with every shorter one.
    """
    lengths = sorted({min(2**power, len(recent)) for power in range(8)})
    means = [(length, float(recent[:length].mean())) for length in lengths] + [(count, mean)]
    # The upset may have widened the spread too.
    noise = max(1.0, float(np.median(np.abs(np.diff(recent)))) if len(recent) > 4 else 1.0)
    low, high, found = -math.inf, math.inf, means[0][1]
    for length, level in means:
        if not low <= level <= high:
            break
        margin = 3 * noise * min(1.0, error * math.sqrt(SPAN / length))
        low, high, found = max(low, level - margin), min(high, level + margin), level
    return found
