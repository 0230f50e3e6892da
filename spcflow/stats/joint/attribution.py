"""Names the tags behind a signal, from the latest rows.

A step in one tag's reading leaves a known signature in every tag's whitened errors. Each tag and each onset
is tried, the best match is taken out of the rows, and the search is repeated. So a tag is not named only
because it is correlated with the culprit. A slow shift shows in the levels instead, and noise in the spread.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.joint_process import SMOOTHING, JointProcess
from spcflow.stats.joint import channels
from spcflow.stats.joint.filter import JointFilter

WINDOW = 32
MOST = 5
_EVIDENT, _MINOR = 20.0, 0.05
"""The evidence that a tag after the first needs: as a squared normal score, and as a share of the first's."""
_SEARCH = 4.0
"""What trying every onset adds to a step's evidence by chance."""


@dataclass(frozen=True)
class Finding:
    tag: int
    kind: Literal["level", "spread"]
    size: float
    """In the tag's standard deviations: the shift, or the growth of its forecast errors' deviation."""
    onset: int | None
    """The row of the window at which it began; None if that is not known."""
    evidence: float


class Attribution:
    """For one process. `drift` is the calibration of its smoothed levels."""

    def __init__(self, process: JointProcess, kalman: JointFilter, drift: Floats) -> None:
        self._process, self._filter, self._drift = process, kalman, drift
        lags = np.arange(WINDOW + 1.0)
        lags[-1] = np.inf
        averages = [
            np.where(lags > 0, 1 - (1 - weight) ** np.maximum(lags - 1, 0), 0.0) for weight in SMOOTHING
        ]
        self._paths = np.column_stack([np.ones(WINDOW + 1), -1.0 * (lags > 0), *(-each for each in averages)])
        """`[lag, 5]`: a unit step's error is these times `_sources`. The last lag is that of an old step."""

    def rank(self, whitened: Floats, z: Floats, due: Bools) -> list[Finding]:
        """From rows `[time, tags]`, oldest first. `whitened` is as the filter gives it."""
        process, seen = self._process, ~np.isnan(whitened)
        u, z = np.nan_to_num(whitened) / self._scales(), z.copy()
        parts = self._parts(seen, due)
        count = len(u)
        lags = np.arange(count) - np.arange(-1, count)[:, None]
        lags[0] = WINDOW
        # [onsets, time, 6]: the first onset lies before the window. A pulse needs the reading before it.
        paths = self._paths[np.maximum(lags, 0)] * (lags >= 0)[..., None]
        paths = np.concatenate([paths, paths[..., 1:2]], axis=-1)
        grams = np.einsum("tajk,tbjk->tabj", parts, parts, optimize=True)
        energy = np.einsum("ota,otb,tabj->oj", paths, paths, grams, optimize=True)
        possible = np.vstack([np.ones(process.tags, bool), seen]) & (energy > 1e-12)
        found: list[Finding] = []
        left = np.asarray(seen.any(axis=0) | ~seen.any())
        while len(found) < MOST and left.any():
            match = np.einsum("ota,taj->oj", paths, (parts @ u[:, None, :, None])[..., 0])
            sizes = np.divide(match, energy, out=np.zeros(match.shape), where=possible)
            best = self._best(match * sizes, sizes, u, z, seen, left)
            if found and best.evidence < max(_EVIDENT, _MINOR * found[0].evidence):
                break
            found.append(best)
            left[best.tag] = False
            if best.kind == "level":
                onset = 0 if best.onset is None else best.onset + 1
                u -= sizes[onset, best.tag] * np.einsum("ta,tak->tk", paths[onset], parts[:, :, best.tag])
                z[best.onset :, best.tag] -= best.size
            else:
                # Noise on one reading reaches the others' errors along that reading's own direction.
                direction = parts[:, 0, best.tag]
                share = (u * direction).sum(axis=1) / np.maximum((direction**2).sum(axis=1), 1e-300)
                u -= share[:, None] * direction
        return found

    def _scales(self) -> Floats:
        """Of the whitened errors, whose heavy tails are left as they are here."""
        process = self._process
        heavy = process.tail_scales * np.sqrt(process.tails / np.maximum(process.tails - 2, 1))
        return np.asarray(process.residual_scales * np.maximum(heavy, 1.0))

    def _parts(self, seen: Bools, due: Bools) -> Floats:
        """`[time, 6, tags, tags]`: the whitened errors that each part of a step in each tag causes."""
        process, known = self._process, dict[bytes, Floats]()
        weights = 0 * self._filter.weights if process.independent else self._filter.weights
        sources = np.concatenate([np.eye(process.tags)[None], weights, process.dynamics[4:]])
        parts = np.empty((len(seen), *sources.shape))
        for row, own in enumerate(seen):
            if (key := own.tobytes()) not in known:
                known[key] = sources @ self._filter.whitener(own)[1] / self._scales()
            parts[row] = known[key]
            parts[row, 5] *= due[row - 1, :, None] if row else 0
        return parts

    def _best(self, gains: Floats, sizes: Floats, u: Floats, z: Floats, seen: Bools, left: Bools) -> Finding:
        # The means of real errors wander a little, which a step before the window would explain too well.
        gains[0] /= 2
        process, onsets = self._process, gains.argmax(axis=0)
        weights = (1 - channels.WEIGHT) ** np.arange(len(z))[::-1] * channels.WEIGHT
        level = channels.scored(weights @ z @ process.level_whitener, self._drift) ** 2
        counts = np.maximum(weights @ seen, 1e-9)
        # One large error is a jump, not noise, so each tag's largest is left out.
        squares = weights[:, None] * u**2
        variance = (squares.sum(axis=0) - squares.max(axis=0)) / counts
        freedom = counts**2 / np.maximum(weights**2 @ seen, 1e-18)
        # Twice the log likelihood ratio of a wider spread, which a step would explain too, and better.
        spread = freedom / 2 * np.where(variance > 1, variance - 1 - np.log(np.maximum(variance, 1)), 0.0)
        evidence = np.array([gains.max(axis=0) - _SEARCH, level, spread])
        kind, tag = np.unravel_index(np.where(left, evidence, -np.inf).argmax(), evidence.shape)
        strength, onset = max(float(evidence[kind, tag]), 0.0), int(onsets[tag]) - 1
        if kind == 2:
            usual = float(np.sqrt(process.covariance[tag, tag]))
            own = 1 / float(np.linalg.norm(self._filter.whitener(np.ones(len(left), bool))[1][tag]))
            size = float(np.sqrt(usual**2 + max(variance[tag] - 1, 0) * own**2)) - usual
            return Finding(int(tag), "spread", size, _onset_of_noise(u[:, tag]), strength)
        if kind == 0 and onset >= 0:
            return Finding(int(tag), "level", float(sizes[onset + 1, tag]), onset, strength)
        # Forecasts absorb an old step, so its size is read off the tag, unless that wanders by as much.
        mean = weights @ z[:, tag] / weights.sum()
        size = sizes[0, tag] if kind == 0 and abs(mean) < 2 else mean
        return Finding(int(tag), "level", float(size), None, strength)


def _onset_of_noise(u: Floats) -> int | None:
    counts = np.arange(len(u), 0, -1)
    variance = np.maximum(np.cumsum(u[::-1] ** 2)[::-1] / counts, 1.0)
    return int((counts * (variance - 1 - np.log(variance))).argmax()) or None
