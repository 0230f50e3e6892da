"""Forecasts each row of several tags, and whitens its errors. A Kalman filter bridges missing cells.

Filling a gap with the last value or a plain forecast would break the tags' tight relations, and signal. So
the filter carries the uncertainty of what it has not seen, but only for the tags that have any.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.core.joint_process import SMOOTHING, JointPoints, JointProcess, inverse_root
from spcflow.stats.joint.channels import normal_score, smoothed

SETTLING = 5
"""Rows after a cold start whose forecasts lack a past."""
_NEGLIGIBLE = 1e-3
"""An uncertainty that adds less than this to a whitened error's variance is dropped."""
_WIDEST = 100.0
"""The variance at which a missing tag's uncertainty stops growing, as it would if the tag wanders."""
_GRAIN = 2.0**-40
"""Covariances are rounded to this, so that a dead tag's soon repeat exactly, and their steps are reused."""
_REMEMBERED = 64

# The next state, from the rows of this one (the last reading, then its averages) and the new reading.
ADVANCE = np.array(
    [[0, 0, 0, 0, 1.0]]
    + [[weight, *((1 - weight) * np.eye(3)[place]), 0] for place, weight in enumerate(SMOOTHING)]
)


class Forecasts(NamedTuple):
    """Arrays `[..., time, tags]`, in standard deviations of each tag."""

    expected: Floats
    deviation: Floats
    """Of the forecast's error; NaN for a tag with no new reading, as is `whitened`."""
    whitened: Floats
    filtered: Floats
    """The readings, with estimates for the missing."""


class _Step(NamedTuple):
    """What the Kalman filter does with a row, whatever its values are."""

    seen: Bools
    deviation: Floats
    whitener: Floats
    involved: Ints
    gain: Floats
    uncertain: Ints
    covariance: Floats


def past_of(z: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """`[..., time, 4, tags]`: before each row, the last reading and its averages; and the same after all."""
    readings = np.concatenate([memory[..., :1, :], z], axis=-2)
    past = np.empty((*z.shape[:-2], z.shape[-2] + 1, 4, z.shape[-1]))
    past[..., 0, :, :], past[..., 0, :] = memory, readings
    for place, weight in enumerate(SMOOTHING, 1):
        past[..., 1:, place, :] = smoothed(readings[..., :-1, :], memory[..., place, :], weight)
    return past[..., :-1, :, :], past[..., -1, :, :].copy()


def points_of(process: JointProcess, forecasts: Forecasts) -> JointPoints:
    """What charts read. Heavy tails are made normal, and the residuals given the variance 1."""
    residuals = forecasts.whitened
    if (heavy := process.tails > 0).any():
        residuals = residuals.copy()
        residuals[..., heavy] = normal_score(
            residuals[..., heavy] / process.tail_scales[heavy], process.tails[heavy]
        )
    errors = (forecasts.filtered - forecasts.expected) / forecasts.deviation
    arrays = residuals / process.residual_scales, errors, forecasts.filtered
    return JointPoints(process, *(array if array.ndim == 3 else array[None] for array in arrays))


class JointFilter:
    """No method changes its arguments. What it remembers only saves work."""

    def __init__(self, process: JointProcess) -> None:
        self._process, dynamics = process, process.dynamics
        self.settling = 0 if process.independent else SETTLING
        self.weights = np.concatenate(
            [(np.eye(process.tags) + dynamics[:4].sum(axis=0))[None], -dynamics[1:4]]
        )
        """`[4, tags, tags]`: from the last reading and its averages to the forecast."""
        self._held = np.flatnonzero(process.beats > 1)
        self._whiteners: dict[bytes, tuple[Floats, Floats]] = {}
        self._steps: dict[Hashable, _Step] = {}
        whitened = self.weights @ self.whitener(np.ones(process.tags, dtype=bool))[1]
        self._influence = np.maximum((whitened**2).sum(axis=2).max(axis=0), 1.0)

    def start(self, first: Floats) -> State:
        """The state before a series whose first row is this."""
        missing = np.flatnonzero(np.isnan(first))
        alike = np.kron(np.ones((4, 4)), np.eye(len(missing)))
        return {
            "memory": np.repeat(np.nan_to_num(first)[None], 4, axis=0),
            "was_due": np.zeros(len(first), dtype=bool),
            "uncertain": missing,
            "covariance": alike,
        }

    def whitener(self, seen: Bools) -> tuple[Floats, Floats]:
        """For a row with these new readings: their errors' deviations, and a matrix that ignores the rest."""
        if (found := self._whiteners.get(key := seen.tobytes())) is None:
            if len(self._whiteners) >= _REMEMBERED:
                self._whiteners.clear()
            found = self._whiteners[key] = _whitening(self._process.covariance, seen)
        return found

    def update(self, state: State, z: Floats, due: Bools) -> tuple[State, Forecasts]:
        """Take in standardised rows `z[time, tags]`, of which those that are `due` are new readings."""
        state, parts, done = dict(state), [], 0
        incomplete = np.append(np.flatnonzero(np.isnan(z).any(axis=1)), len(z))
        while done < len(z):
            end = int(incomplete[np.searchsorted(incomplete, done)])
            if end == done or len(state["uncertain"]):
                end = done + 1
                parts.append(self._bridge(state, z[done], due[done]))
            else:
                state["memory"], part = self.complete(
                    state["memory"], state["was_due"], z[done:end], due[done:end]
                )
                parts.append(part)
            state["was_due"], done = due[end - 1], end
        return state, parts[0] if len(parts) == 1 else Forecasts(*map(np.vstack, zip(*parts, strict=True)))

    def complete(self, memory: Floats, was_due: Bools, z: Floats, due: Bools) -> tuple[Floats, Forecasts]:
        """For rows `z[..., time, tags]` with nothing missing. `due[time, tags]` holds for every lane."""
        past, memory = past_of(z, memory)
        expected = self.forecast(past, np.vstack([was_due, due[:-1]]), due)
        return memory, Forecasts(expected, *self.whitened(z - expected, due), z)

    def whitened(self, errors: Floats, due: Bools) -> tuple[Floats, Floats]:
        """The deviations `[time, tags]` of complete rows' errors, and those errors whitened."""
        deviation, whitened = np.empty(due.shape), np.empty(errors.shape)
        for rows in self._alike(due):
            deviation[rows], whitener = self.whitener(due[rows][0])
            whitened[..., rows, :] = errors[..., rows, :] @ whitener
        if len(self._held):
            whitened[..., ~due] = np.nan
        return deviation, whitened

    def forecast(self, past: Floats, was_due: Bools, due: Bools) -> Floats:
        """From `past[..., 4, tags]`. A held tag that is not due stays where it is."""
        process, last, tags = self._process, past[..., 0, :], self._process.tags
        if process.independent:
            return np.zeros(last.shape)
        flat = past.reshape(-1, 4 * tags) @ self.weights.reshape(-1, tags)
        expected: Floats = flat.reshape(last.shape) + process.intercept
        if not len(held := self._held):
            return expected
        expected += (last[..., held] * was_due[..., held]) @ process.dynamics[4, held]
        return np.where(due, expected, last)

    def _alike(self, due: Bools) -> list[slice | Ints]:
        """The rows of each pattern of new readings."""
        if not len(self._held) or len(due) == 1:
            return [slice(None)]
        packed = np.ascontiguousarray(np.packbits(due[:, self._held], axis=1))
        kinds = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
        return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]

    def _bridge(self, state: State, z: Floats, due: Bools) -> Forecasts:
        """One row, which moves `state` on."""
        present, memory = ~np.isnan(z), state["memory"]
        given = state["uncertain"], state["covariance"], state["was_due"], due, present
        if (step := self._steps.get(key := tuple(array.tobytes() for array in given))) is None:
            if len(self._steps) >= _REMEMBERED:
                self._steps.clear()
            step = self._steps[key] = self._step(*given)
        expected = self.forecast(memory, state["was_due"], due)
        whitened = np.where(step.seen, z - expected, 0.0) @ step.whitener
        revised = np.vstack([memory, expected])
        revised[:, step.involved] += (step.gain @ whitened).reshape(5, -1)
        revised[4] = np.where(present, z, revised[4].clip(-_WIDEST, _WIDEST))
        state.update(memory=ADVANCE @ revised, uncertain=step.uncertain, covariance=step.covariance)
        row = expected, step.deviation, np.where(step.seen, whitened, np.nan), revised[4]
        return Forecasts(*(array[None] for array in row))

    def _step(self, uncertain: Ints, covariance: Floats, was_due: Bools, due: Bools, present: Bools) -> _Step:
        process, count = self._process, len(uncertain)
        weights = self.weights[:, uncertain]
        weights[0] += process.dynamics[4, uncertain] * was_due[uncertain, None]
        weights *= due
        weights[0, np.arange(count), uncertain] += ~due[uncertain]
        weights = weights.reshape(4 * count, process.tags)
        cross = covariance @ weights
        variance = weights.T @ cross + process.covariance * np.outer(due, due)
        unknown = due | (np.diag(variance) > 1e3 * _GRAIN)
        deviation, whitener = _whitening(variance, seen := present & unknown)

        involved = np.union1d(uncertain, np.flatnonzero(unknown & ~present))
        size = len(involved)
        old = (np.arange(4)[:, None] * size + np.searchsorted(involved, uncertain)).ravel()
        with_row, joint = np.zeros((5 * size, process.tags)), np.zeros((5 * size, 5 * size))
        with_row[old], with_row[4 * size :] = cross, variance[involved]
        joint[np.ix_(old, old)] = covariance
        joint[:, 4 * size :] = with_row[:, involved]
        joint[4 * size :] = with_row[:, involved].T
        gain = with_row @ whitener
        joint -= gain @ gain.T
        for _ in range(2):
            joint = (ADVANCE @ joint.reshape(5, -1)).reshape(4 * size, len(joint.T)).T

        widest = np.diag(joint).reshape(4, size).max(axis=0)
        kept = widest * self._influence[involved] > _NEGLIGIBLE
        shrink = np.tile(np.sqrt(_WIDEST / np.maximum(widest[kept], _WIDEST)), 4)
        joint = joint[np.ix_(np.tile(kept, 4), np.tile(kept, 4))] * np.outer(shrink, shrink)
        rounded = np.round((joint + joint.T) / (2 * _GRAIN)) * _GRAIN + 0.0
        return _Step(seen, deviation, whitener, involved, gain, involved[kept], rounded)


def _whitening(covariance: Floats, seen: Bools) -> tuple[Floats, Floats]:
    own, whitener = np.ix_(seen, seen), np.zeros(covariance.shape)
    deviation = np.where(seen, np.sqrt(np.maximum(np.diag(covariance), 1e-24)), np.nan)
    scale = deviation[seen]
    whitener[own] = inverse_root(covariance[own] / np.outer(scale, scale)) / scale[:, None]
    return deviation, whitener
