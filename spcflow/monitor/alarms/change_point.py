"""When a change most likely began, and how large it is, from the residuals up to a signal."""

from typing import NamedTuple

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.design.plan import Plan
from spcflow.monitor.block import Places, ScoredPoints
from spcflow.monitor.state.table import StateTable
from spcflow.monitor.state.window import WINDOW, ResidualWindow


class ChangePoints(NamedTuple):
    """One entry for each signal."""

    since: Ints
    size: Floats
    """On the model's scale: of the mean, or of the standard deviation. NaN if no step explains the signal."""
    up: Bools
    of_spread: Bools
    usual: Floats
    """The level before the change."""


def step_in_mean(windows: Floats, signatures: Floats, sides: Floats, oldest: Ints) -> tuple[Ints, Floats]:
    """The age, in samples, and the size, in innovation deviations, of the likeliest step in each window.

    A step leaves its signature `f` in the residuals `e`. Its size is `sum(f e) / sum(f^2)`, and the likeliest
    start maximises `sum(f e)^2 / sum(f^2)` (Vander Wiel 1995, the likelihood-ratio chart). Only steps that
    could have pushed the chart to its side are considered; a side of 0 allows all. One signature may serve
    every window.
    """
    backwards = windows[:, ::-1]
    present = ~np.isnan(backwards)
    match, energy = _convolved(np.where(present, backwards, 0.0), signatures), (signatures**2).cumsum(axis=1)
    if (gappy := ~present.all(axis=1)).any():
        energy = np.array(np.broadcast_to(energy, match.shape))
        own = signatures if len(signatures) == 1 else signatures[gappy]
        energy[gappy] = _convolved(present[gappy].astype(float), own**2)
    sizes = match / np.maximum(energy, 1e-9)
    possible = present & ((sizes * sides[:, None] >= 0) | (signatures < 0)) & _young(oldest)
    ages = np.where(possible, match * sizes, -1.0).argmax(axis=1)
    return ages, np.where(possible.any(axis=1), sizes[np.arange(len(ages)), ages], np.nan)


def _young(oldest: Ints) -> Bools:
    return np.arange(WINDOW) <= oldest[:, None]


def _convolved(first: Floats, second: Floats) -> Floats:
    length = first.shape[1]
    return np.fft.irfft(np.fft.rfft(first, 2 * length) * np.fft.rfft(second, 2 * length))[:, :length]


def step_in_spread(windows: Floats, sides: Floats, oldest: Ints) -> tuple[Ints, Floats]:
    """The age of the likeliest change of variance, and the new standard deviation over the old.

    For the last `n` residuals, with mean square `v`, twice the log-likelihood ratio is `n (v - 1 - ln v)`.
    """
    backwards = windows[:, ::-1]
    present = ~np.isnan(backwards)
    counts = np.maximum(present.cumsum(axis=1), 1)
    ratios = np.maximum(np.nancumsum(backwards**2, axis=1) / counts, 1e-4)
    possible = present & ((ratios - 1) * sides[:, None] >= 0) & _young(oldest)
    ages = np.where(possible, counts * (ratios - 1 - np.log(ratios)), -1.0).argmax(axis=1)
    return ages, np.sqrt(ratios[np.arange(len(ages)), ages])


class ChangePointEstimator:
    """Dates and sizes the changes behind the signals of some points of one bank."""

    def __init__(self, plan: Plan, constants: StateTable, window: ResidualWindow) -> None:
        self._constants, self._window = constants, window
        self.integrated = not plan.setting.process.stationary
        reasons = range(len(plan.scorer.reasons) or 1)
        self._of_spread = np.array([plan.scorer.watching(reason) == "spread" for reason in reasons])

    @staticmethod
    def constants(plan: Plan) -> dict[str, object]:
        process = plan.setting.process
        own: dict[str, object] = {
            "sigma": float(process.sigma),
            "signature": process.whitening.apply(np.ones(WINDOW)),
        }
        return own if process.stationary else own | {"response": process.shaping.impulse_response(WINDOW)}

    def estimate(self, points: ScoredPoints, at: Places, after: Ints) -> ChangePoints:
        """At these places. No change is dated at or before `after`, the index of the last signal."""
        constants, rows, sides = self._constants, points.rows[at[0]], points.side[at]
        oldest = np.where(after > 0, (points.index[at] - after - 1) // constants["hold"][rows], WINDOW)
        spread = self._of_spread[points.reason[at]]
        ages, sizes, windows = self._steps(points, at, sides, spread, oldest)
        usual = constants["mean"][rows]
        if self.integrated:
            # The level that the process would have had, but for the errors since the change.
            errors = np.nan_to_num(windows[:, ::-1]) * (np.arange(WINDOW) <= ages[:, None])
            usual = points.modelled[at] - constants["sigma"][rows] * (
                errors * constants["response"][rows]
            ).sum(axis=1)
        # A change that is still growing is larger now than any one step that explains it.
        distance = points.modelled[at] - usual
        beyond = ~spread & (np.sign(sizes) * (distance - sizes) > 3 * constants["scale"][rows])
        sizes = np.where(beyond, distance, sizes)
        up = np.where(np.isnan(sizes), sides, sizes) >= 0
        return ChangePoints(self._since(points, at, ages), sizes, up, spread, usual)

    def estimate_sequel(
        self, points: ScoredPoints, at: Places, up: Bools, spread: Bools, usual: Floats, oldest: Ints
    ) -> ChangePoints:
        """For an upset under a standing alarm, which began at most `oldest` readings ago."""
        ages, sizes, _ = self._steps(points, at, np.where(up, 1.0, -1.0), spread, oldest)
        sizes = np.where(spread, sizes, points.modelled[at] - usual)
        return ChangePoints(self._since(points, at, ages), sizes, up, spread, usual)

    def times_of(self, points: ScoredPoints, at: Places, since: Ints) -> Floats:
        """The times of the samples `since`, which lie a little before these points."""
        times = points.time[at]
        if np.isnan(times).all():
            return times
        ages = (points.index[at] - since) // self._constants["hold"][points.rows[at[0]]]
        seconds = self._window.seconds_back(points.lane[at], points.place[at], ages)
        return np.where(ages > 0, (times - seconds).round(3), times)

    def _steps(
        self, points: ScoredPoints, at: Places, sides: Floats, spread: Bools, oldest: Ints
    ) -> tuple[Ints, Floats, Floats]:
        """The likeliest steps' ages and sizes, and the windows of residuals that they were sought in."""
        constants, rows = self._constants, points.rows[at[0]]
        windows = self._window.windows(points.lane[at], points.place[at])
        signatures = constants["signature"][points.rows if len(points.rows) == 1 else rows]
        ages, sizes = step_in_mean(windows, signatures, sides, oldest)
        sizes = sizes * constants["sigma"][rows]
        if spread.any():
            ages[spread], ratios = step_in_spread(windows[spread], sides[spread], oldest[spread])
            sizes[spread] = (ratios - 1) * constants["deviation"][rows[spread]]
        return ages, sizes, windows

    def _since(self, points: ScoredPoints, at: Places, ages: Ints) -> Ints:
        return np.asarray(
            np.maximum(points.index[at] - ages * self._constants["hold"][points.rows[at[0]]], 1)
        )
