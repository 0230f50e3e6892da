"""A CUSUM matched to the trace that a shift leaves in the residuals."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from spcflow.charts.common.options import AfterSignalOption, SidesOption
from spcflow.charts.mean.cumulative import SIGNS, CumulativeScorer
from spcflow.charts.mean.signature import LONGEST_WINDOW, main_shift, signature
from spcflow.core.arrays import Floats
from spcflow.core.chart import Chart, Scorer
from spcflow.core.points import Sides
from spcflow.core.process import Setting
from spcflow.core.search import Search, log_search
from spcflow.core.shift import Shift

USUAL_WINDOW = 64
CERTAIN = 100.0
"""A signature with this sum of squares, ten standard deviations, has surely been caught."""
HUGE = 1e12
NEVER = -(2.0**100)
"""The log-likelihood ratio of a change time before the start."""
CACHED = 131_072
"""Numbers in an array that stays in the processor's cache."""


class MatchedScorer(CumulativeScorer):
    """Keeps a log-likelihood ratio for each side and each age of the change.

    The signature's last `cycle` values repeat for ever, so the oldest ratio rejoins those `cycle` younger.
    Single precision halves the time, and is far finer than a limit is known.
    """

    def __init__(self, trace: Floats, cycle: int, sides: Sides, restarts: bool) -> None:
        self.signs, self.cycle, self.restarts = SIGNS[sides], cycle, restarts
        self.slope = np.outer(trace, self.signs)[:, :, None].astype(np.float32)
        self.cost = (trace**2 / 2)[:, None, None].astype(np.float32)
        self.initial = np.full(self.slope.size, NEVER)
        self.block = max(256, 4 * len(trace))
        self.sharing_key = ("matched_cusum", trace.tobytes(), cycle, sides, restarts)

    def advance(self, memory: Floats, x: Floats, limits: Floats | None) -> tuple[Floats, Floats]:
        after, sums = np.empty(memory.shape), np.empty((len(x), len(self.signs), x.shape[1]))
        stride = max(64, CACHED // len(memory))
        for lanes in (slice(first, first + stride) for first in range(0, x.shape[1], stride)):
            part = None if limits is None else limits[lanes]
            after[:, lanes] = self._advance(memory[:, lanes], x[:, lanes], part, sums[:, :, lanes])
        return after, np.maximum(sums, 0.0, out=sums)

    def _advance(self, memory: Floats, x: Floats, limits: Floats | None, out: Floats) -> Floats:
        ratios = memory.reshape(len(self.slope), len(self.signs), -1).astype(np.float32, order="C")
        spare, cost = np.empty_like(ratios), np.broadcast_to(self.cost, ratios.shape).copy()
        slope, rejoins = np.broadcast_to(self.slope, ratios.shape).copy(), len(ratios) - self.cycle
        for errors, best in zip(np.clip(x, -HUGE, HUGE).astype(np.float32, order="C"), out, strict=True):
            np.subtract(np.multiply(slope, errors, out=spare), cost, out=spare)
            if rejoins:
                np.maximum(ratios[rejoins - 1], ratios[-1], out=ratios[rejoins - 1])
            else:
                spare[0] += np.maximum(ratios[-1], 0.0)
            spare[1:] += ratios[:-1]
            ratios, spare = spare, ratios
            best[...] = np.maximum.reduce(ratios)
            if limits is not None:
                ratios[:, :, np.maximum(best[0], best[-1]) > limits] = NEVER
        return ratios.reshape(memory.shape).astype(float)


class MatchedCusum(Chart):
    """A CUSUM that expects the shift's own trace in the residuals. Often the fastest chart of all.

    The score is the largest log-likelihood ratio, `sum(f e - f^2 / 2)`, over all change times and both
    signs, where `f` is the shift's signature. Beyond the window, `f` stays at its later mean, or cycle.
    """

    name: ClassVar[str] = "matched_cusum"

    shift: Shift | None = Field(
        None, description="The shift to expect. The default is the design's, at the size that works best."
    )
    window: int | None = Field(
        None,
        ge=1,
        le=LONGEST_WINDOW,
        description="Points for which to follow the signature. The default is until it has settled.",
    )
    sides: SidesOption = "both"
    after_signal: AfterSignalOption = None

    def bind(self, setting: Setting) -> Scorer:
        shift = self.shift or Shift()
        window = self.window or _settled_after(shift, setting)
        cycle = min(_cycle(shift, setting), window)
        trace = _cut(_course(shift, setting, max(window, USUAL_WINDOW)), window, cycle)
        return MatchedScorer(trace, cycle, self.sides, self.after_signal != "continue")

    def search(self, setting: Setting, shifts: Sequence[Shift]) -> Search[Chart] | None:
        if self.shift is not None and self.window is not None:
            return None
        shift = self.shift or main_shift(shifts)
        # A given limit would mean something else at another size.
        if self.shift is not None or self.limit is not None:
            return Search([], [[]], lambda _: self._expecting(shift, setting))
        # Expecting more than about 5 standard deviations at once would need a limit below 0.
        largest = float(
            np.abs(signature(shift, setting, 1 if shift.type == "ramp" else LONGEST_WINDOW)).max()
        )
        size = shift.size * min(1.0, 4.0 / largest)
        return log_search(
            size / 4,
            size * min(8.0, max(1.25, 4.0 / largest)),
            (size, size / 2),
            lambda assumed: self._expecting(shift.model_copy(update={"size": assumed}), setting),
        )

    def _expecting(self, shift: Shift, setting: Setting) -> Chart:
        window = self.window or _settled_after(shift, setting)
        return self.model_copy(update={"shift": shift, "window": window})


def _cycle(shift: Shift, setting: Setting) -> int:
    """The whole number of points after which a settled signature most nearly repeats."""
    if shift.period is None:
        return 1
    lengths = np.arange(1, min(max(USUAL_WINDOW, 2 * shift.period), LONGEST_WINDOW) + 1)
    turns = lengths * (setting.sampling.subgroup or 1) / shift.period
    return int(lengths[np.abs(turns - turns.round()).round(9).argmin()])


def _course(shift: Shift, setting: Setting, least: int) -> Floats:
    """The signature for at least so many points, and up to four times as many until it is surely caught."""
    trace = signature(shift, setting, 4 * least)
    return trace[: max(least, np.searchsorted(np.cumsum(trace**2), CERTAIN))]


def _cut(course: Floats, window: int, cycle: int) -> Floats:
    """The first `window` points, with the last cycle standing for the mean of all the later ones."""
    later = course[window - cycle :]
    means = later[: len(later) - len(later) % cycle].reshape(-1, cycle).mean(axis=0)
    return np.append(course[: window - cycle], means)


def _settled_after(shift: Shift, setting: Setting) -> int:
    """The least window that misses under 0.5% of the signature's sum of squares."""
    cycle = _cycle(shift, setting)
    longest = min(max(USUAL_WINDOW + cycle - 1, len(shift.values or ())), LONGEST_WINDOW)
    course = _course(shift, setting, longest)
    for window in range(cycle, longest):
        later = course[window - cycle :]
        missed = later - np.resize(_cut(course, window, cycle)[-cycle:], len(later))
        if missed @ missed <= 0.005 * (course @ course):
            return window
    return longest
