"""One-step forecasts of ARIMA processes, exact from the first sample and across missing ones."""

import math
from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from spcflow.core.arrays import Floats, State, put_lanes, take_lanes
from spcflow.core.filter import largest_root
from spcflow.core.lfilter import recurse
from spcflow.core.process import Process
from spcflow.stats.kalman_gaps import SETTLED, next_covariance, run_across_gaps, shifted

# Variances are in units of the innovation's.
_DIFFUSE = 1e9
"""The variance of the level of an integrated process that nothing has been seen of."""
_UNINFORMED = 1e7
"""A forecast with more variance than this is no forecast."""
_MANY_GAPS = 50
_FEW_STEPS = 100
"""Past so many samples, settled lanes are filtered faster one by one than stepped together."""


class Forecasts(NamedTuple):
    """Arrays `[lanes, time]`."""

    expected: Floats
    """The forecast of each sample from those before it, in the data's units."""
    deviation: Floats
    """The standard deviation of that forecast's error, which is larger after missing samples."""
    residuals: Floats
    """The error over its deviation. NaN for a missing sample, or where there was nothing to go on."""
    upcoming: Floats
    """The forecast of the next sample, made at this one."""


class Forecaster:
    """A Kalman filter for each lane, in innovations form.

    With `phi(B) (1 - B)^d = 1 + a1 B + ...` and `theta(B) = 1 + m1 B + ...`, the state `s` holds the
    forecast first: `x = s[0] + e` and `s' = T s + (m - a) e`, where T has `-a` as its first column and ones
    above its diagonal (Hannan and Deistler, The Statistical Theory of Linear Systems, 1.2).
    """

    def __init__(self, processes: Sequence[Process] | State) -> None:
        """From a process for each lane, or from lanes of other forecasters' `coefficients`."""
        self.coefficients = processes if isinstance(processes, dict) else _coefficients(processes)
        self._ar, self._ma = self.coefficients["ar"], self.coefficients["ma"]

    def start(self) -> State:
        """Nothing seen yet: the differenced process's covariance, plus a diffuse level per integration."""
        stable = self.coefficients["stable"]
        lanes, order = stable.shape
        covariance = _stationary_covariance(stable, self._ma)
        for lag in range(int(self.coefficients["d"].max())):
            level = np.hstack([np.zeros((lanes, lag)), np.ones((lanes, 1)), stable])[:, :order]
            level *= self.coefficients["d"][:, None] > lag
            covariance += _DIFFUSE * level[:, :, None] * level[:, None, :]
        origin = self.coefficients["origin"].copy()
        return {"forecast": np.zeros((lanes, order)), "covariance": covariance, "origin": origin}

    def update(self, state: State, x: Floats) -> tuple[State, Forecasts]:
        """Take in `x[lanes, time]`, with NaN for missing samples."""
        state = {key: array.copy() for key, array in state.items()}
        if (unplaced := np.isnan(state["origin"])).any() and x.size:
            first = np.isnan(x).argmin(axis=1)
            state["origin"][unplaced] = x[np.arange(len(x)), first][unplaced]
        origin = state["origin"][:, None]
        forecast, errors, variance = self._filter(state, x - origin)
        forecast += origin
        expected, uninformed = forecast[:, :-1], variance > _UNINFORMED
        deviation = np.sqrt(variance, out=variance)
        deviation *= self.coefficients["sigma"][:, None]
        if uninformed.any():
            expected, deviation[uninformed] = np.where(uninformed, np.nan, expected), np.nan
        errors /= deviation
        return state, Forecasts(expected, deviation, errors, forecast[:, 1:])

    def _filter(self, state: State, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Steps all lanes together for as long as that is cheaper than running each on its own."""
        lanes, length = x.shape
        forecast, errors, variance = np.empty((lanes, length + 1)), np.empty(x.shape), np.ones(x.shape)
        if lanes > 1 and length > _FEW_STEPS and not state["covariance"].any() and not np.isnan(x).any():
            ar, ma = (np.hstack([np.ones((lanes, 1)), part]) for part in (self._ar, self._ma))
            memory = -state["forecast"]
            for lane in range(lanes):
                errors[lane], memory[lane] = recurse(ar[lane], ma[lane], x[lane], memory[lane])
            state["forecast"] = -memory
            forecast[:, :-1], forecast[:, -1] = x - errors, -memory[:, 0]
            return forecast, errors, variance
        t = 0
        while t < length and (
            length - t <= lanes or np.count_nonzero(state["covariance"].any(axis=(1, 2))) > 2
        ):
            forecast[:, t] = state["forecast"][:, 0]
            errors[:, t], variance[:, t] = x[:, t] - forecast[:, t], self._step(state, x[:, t])
            t += 1
        for lane in range(lanes if t < length else 0):
            one = slice(lane, lane + 1)
            own = take_lanes(state, one)
            alone = Forecaster(take_lanes(self.coefficients, one))
            alone._run(own, x[lane, t:], forecast[lane, t:], errors[lane, t:], variance[lane, t:])
            put_lanes(state, one, own)
        forecast[:, -1] = state["forecast"][:, 0]
        return forecast, errors, variance

    def _step(self, state: State, x: Floats) -> Floats:
        """One sample for every lane. Returns the variance of its forecast."""
        forecast, covariance = state["forecast"], state["covariance"]
        missing = np.isnan(x)
        error = np.where(missing, 0.0, x - forecast[:, 0])[:, None]
        variance: Floats = 1.0 + np.maximum(covariance[:, 0, 0], 0.0)
        # The order of these sums is that of `recurse`, so that `_run` gives the same bits.
        seen = np.where(missing, forecast[:, 0], x)[:, None]
        ahead = (shifted(forecast) - self._ar * seen) + self._ma * error
        if (unsettled := missing | covariance.any(axis=(1, 2))).any():
            ar = self._ar[unsettled]
            gain = self._ma[unsettled] - ar
            covariance[unsettled], weight = next_covariance(
                ar, gain, covariance[unsettled], missing[unsettled]
            )
            ahead[unsettled] += (weight - gain) * error[unsettled]
        state["forecast"] = ahead
        return variance

    def _run(self, state: State, x: Floats, forecast: Floats, errors: Floats, variance: Floats) -> None:
        """A long series of one lane: step by step while unsettled, else by the fixed filter."""
        ar, ma = np.r_[1.0, self._ar[0]], np.r_[1.0, self._ma[0]]
        gaps = np.r_[np.flatnonzero(np.isnan(x)), len(x)]
        t = 0
        if len(gaps) > _MANY_GAPS:
            decay = math.log(min(max(largest_root(ma), 0.1), 0.999))
            lead = int(math.log(1e-13) / decay) + 8 * self._ar.shape[1] + 24
            settling = int(math.log(SETTLED) / decay / 2) + len(ar)
            if found := run_across_gaps(ar[1:], ma[1:], state, x, settling, 3 * lead):
                forecast[: len(x)], variance[:] = found
                np.subtract(x, found[0], out=errors)
                return
            t = self._run_in_pieces(state, x, forecast, errors, variance, lead)
        while t < len(x):
            end = t if state["covariance"].any() else int(gaps[np.searchsorted(gaps, t)])
            if end == t:
                forecast[t] = state["forecast"][0, 0]
                errors[t], variance[t] = x[t] - forecast[t], self._step(state, x[t : t + 1])[0]
                t += 1
            else:
                errors[t:end], memory = recurse(ar, ma, x[t:end], -state["forecast"][0])
                forecast[t:end] = x[t:end] - errors[t:end]
                state["forecast"] = -memory[None]
                t = end

    def _run_in_pieces(
        self, state: State, x: Floats, forecast: Floats, errors: Floats, variance: Floats, lead: int
    ) -> int:
        """A series with too many gaps to settle, cut into pieces that are stepped together as lanes.

        The filter forgets its start, so each piece may begin cold, some way back. Returns how many samples
        were done: up to the first piece that had not caught up with the one before it.
        """
        count = len(x) // lead - 1
        if count < 8:
            return 0
        pieces = np.lib.stride_tricks.sliding_window_view(x, 2 * lead)[::lead][:count]
        copies = np.zeros(count, dtype=np.intp)
        many, states = Forecaster(take_lanes(self.coefficients, copies)), take_lanes(self.start(), copies)
        put_lanes(states, slice(1), state)
        results = np.empty((2, count, 2 * lead))
        for t in range(2 * lead):
            if t == lead:
                warmed = {key: array.copy() for key, array in states.items()}
            results[0, :, t] = states["forecast"][:, 0]
            results[1, :, t] = many._step(states, pieces[:, t])
        apart = np.abs(warmed["forecast"][1:] - states["forecast"][:-1]).max(axis=1)
        apart = apart / self.coefficients["sigma"] + np.abs(
            warmed["covariance"][1:] - states["covariance"][:-1]
        ).max(axis=(1, 2))
        good = 1 + int(np.r_[apart <= 10 * SETTLED, False].argmin())
        done = (good + 1) * lead
        forecast[:done], variance[:done] = (
            np.r_[part[0, :lead], part[:good, lead:].ravel()] for part in results
        )
        errors[:done] = x[:done] - forecast[:done]
        state.update({key: states[key][good - 1 : good] for key in ("forecast", "covariance")})
        return int(done)


@singledispatch
def forecaster_of(process: Process) -> Forecaster:
    """The process's forecaster, with one lane. Another type of process registers its own."""
    return Forecaster([process])


def _stationary_covariance(ar: Floats, ma: Floats) -> Floats:
    """The covariance of a stationary process's state, `A G A' - M M'`.

    A and M are the Toeplitz matrices of the two polynomials, and G is the covariance of the next samples,
    solved for as in `Filter.autocovariance`.
    """
    lanes, order = ar.shape
    i, j = np.indices((order + 1, order + 1))
    ar, ma = (np.hstack([np.ones((lanes, 1)), part, np.zeros((lanes, order + 1))]) for part in (ar, ma))
    a, m = ar[:, i - j], ma[:, i - j]
    covariances = np.linalg.solve(a + ar[:, i + j] * (j > 0), ma[:, i + j] @ np.linalg.solve(a, m[:, :, :1]))
    return np.array((a @ covariances[:, np.abs(i - j), 0] @ a.mT - m @ m.mT)[:, :order, :order])


def _coefficients(processes: Sequence[Process]) -> State:
    ar, ma, stable = np.zeros((3, len(processes), max(1, *(process.shaping.order for process in processes))))
    for lane, process in enumerate(processes):
        numerator, denominator = process.shaping.padded()
        ar[lane, : len(denominator) - 1], ma[lane, : len(numerator) - 1] = denominator[1:], numerator[1:]
        stable[lane, : len(process.phi)] = np.negative(process.phi)
    sigma = np.array([process.sigma for process in processes], dtype=float)
    # An integrated process is measured from its first sample, which keeps large levels precise.
    origin = np.array([process.mean if process.stationary else np.nan for process in processes], dtype=float)
    return {
        "d": np.array([process.d for process in processes]),
        "ar": ar,
        "stable": stable,
        "ma": ma,
        "sigma": sigma,
        "origin": origin,
    }
