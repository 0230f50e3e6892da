"""Names the tags behind a signal, from the latest rows.

A step in one tag's reading leaves a known signature in every tag's whitened errors. Each tag and each onset
is tried, the best match is taken out of the rows, and the search is repeated. So a tag is not named only
because it is correlated with the culprit. A slow shift shows in the levels instead, and noise in the spread.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.joint_process import SMOOTHING, JointProcess
from spcflow.stats.joint import channels
from spcflow.stats.joint.filter import JointFilter

WINDOW = 32
MOST = 5
_EVIDENT, _MINOR = 20.0, 0.05
"""The evidence that a tag after the first needs: as a squared normal score, and as a share of the first's."""
_SEARCH = 4.0
"""What trying every onset adds to a step's evidence by chance."""
_FAVOUR = 4.0
_CLEAR = 2.0
"""Standard deviations from its mean at which a tag is plainly off, whatever the other tags do."""
_REMEMBERED = 2_000_000
"""Numbers in the signatures that are kept."""


@dataclass(frozen=True)
class Finding:
    tag: int
    kind: Literal["level", "relation", "spread", "return"]
    """Off its usual level; off what its past and the other tags imply; noisier; or back from a shift."""
    size: float
    """In the tag's standard deviations: the shift, or the growth of its forecast errors' deviation."""
    onset: int | None
    """The row of the window at which it began; None if that was earlier."""
    evidence: float


class _Signatures(NamedTuple):
    """For the `rows` that have one pattern of new readings."""

    rows: Ints
    parts: Floats
    """`[tags, 6, tags]`: the whitened errors that each part of a step in a tag causes."""
    grams: Floats


class Attribution:
    """For one process. `drift` is the calibration of its smoothed levels."""

    def __init__(self, process: JointProcess, kalman: JointFilter, drift: Floats) -> None:
        self._process, self._filter, self._drift = process, kalman, drift
        lags = np.append(np.arange(WINDOW), np.inf)
        averages = [(lags > 0) * ((1 - weight) ** np.maximum(lags - 1, 0) - 1) for weight in SMOOTHING]
        self._paths = np.column_stack([np.ones(WINDOW + 1), -1.0 * (lags > 0), *averages, -1.0 * (lags > 0)])
        """`[lag, 6]`: how much of each part a unit step has. The last lag is that of an old step."""
        heavy = process.tail_scales * np.sqrt(process.tails / np.maximum(process.tails - 2, 1))
        self._scales = process.residual_scales * np.maximum(heavy, 1.0)
        """Of the whitened errors, whose heavy tails are left as they are here."""
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def rank(self, whitened: Floats, z: Floats, due: Bools, lead: int | None = None) -> list[Finding]:
        """From rows `[time, tags]`, oldest first. `whitened` is as the filter gives it.

        An earlier `lead` that is still plainly off is favoured, as old steps of related tags look alike.
        """
        tags, count, seen = self._process.tags, len(z), ~np.isnan(whitened)
        u, z, signatures = np.nan_to_num(whitened) / self._scales, z.copy(), self._signatures(seen, due)
        # By onset and row. The first onset lies before the window.
        lags = np.arange(count) - np.arange(-1, count)[:, None]
        lags[0] = WINDOW
        paths = self._paths[np.maximum(lags, 0)] * (lags >= 0)[..., None]
        energy = np.zeros((count + 1, tags))
        for rows, _, grams in signatures:
            energy += (paths[:, rows].swapaxes(1, 2) @ paths[:, rows]).reshape(count + 1, -1) @ grams.T
        possible = np.vstack([np.ones(tags, bool), seen]) & (energy > 1e-12)
        found: list[Finding] = []
        favour = np.where((np.arange(tags) == lead) & (np.abs(z.mean(axis=0)) > _CLEAR), _FAVOUR, 1.0)
        left, along = np.asarray(seen.any(axis=0) | ~seen.any()), np.empty((count, tags, 6))
        while len(found) < MOST and left.any():
            for rows, parts, _ in signatures:
                along[rows] = (u[rows] @ parts.reshape(-1, tags).T).reshape(-1, tags, 6)
            match = np.tensordot(paths, along, ([1, 2], [0, 2]))
            sizes = np.divide(match, energy, out=np.zeros(match.shape), where=possible)
            best, onset = self._best(match * sizes, sizes, u, z, seen, np.where(left, favour, 0.0))
            if found and best.evidence < max(_EVIDENT, _MINOR * found[0].evidence):
                break
            found.append(best)
            left[best.tag] = False
            for rows, parts, _ in signatures:
                own = parts[best.tag]
                if best.kind != "spread":
                    u[rows] -= sizes[onset, best.tag] * paths[onset, rows] @ own
                elif own[0].any():
                    # Noise on one reading reaches the others' errors along that reading's own direction.
                    u[rows] -= np.outer(u[rows] @ own[0], own[0]) / (own[0] @ own[0])
            if best.kind in ("level", "relation"):
                z[best.onset :, best.tag] -= best.size
        return found

    def _signatures(self, seen: Bools, due: Bools) -> list[_Signatures]:
        process, alike = self._process, dict[bytes, list[int]]()
        pulsed = np.vstack([due[:1] & False, due[:-1]]) & (process.beats > 1)
        for row, pattern in enumerate(np.hstack([seen, pulsed])):
            alike.setdefault(pattern.tobytes(), []).append(row)
        if len(self._known) * 6 * process.tags**2 > _REMEMBERED:
            self._known.clear()
        for key, (row, *_) in alike.items():
            if key not in self._known:
                weights = self._filter.weights * (not process.independent)
                sources = np.stack(
                    [np.eye(process.tags), *weights, process.dynamics[4] * pulsed[row, :, None]], axis=1
                )
                whitener = self._filter.whitener(seen[row])[1] / self._scales
                parts = (sources.reshape(-1, process.tags) @ whitener).reshape(sources.shape)
                self._known[key] = parts, (parts @ parts.swapaxes(1, 2)).reshape(process.tags, -1)
        return [_Signatures(np.array(rows), *self._known[key]) for key, rows in alike.items()]

    def _best(
        self, gains: Floats, sizes: Floats, u: Floats, z: Floats, seen: Bools, prior: Floats
    ) -> tuple[Finding, int]:
        """With the onset whose step is to be taken out. A tag whose `prior` is 0 is passed over."""
        # The means of real errors wander a little, which a step before the window would explain too well.
        gains[0] /= 2
        weights = (1 - channels.WEIGHT) ** np.arange(len(z))[::-1] * channels.WEIGHT
        level = channels.scored(weights @ z @ self._process.level_whitener, self._drift) ** 2
        counts, squares = np.maximum(weights @ seen, 1e-9), weights[:, None] * u**2
        # One large error is a jump, not noise, so each tag's largest is left out.
        variance = np.maximum((squares.sum(axis=0) - squares.max(axis=0)) / counts, 1.0)
        # Twice the log likelihood ratio of a wider spread, which a step would explain too, and better.
        spread = counts**2 / np.maximum(weights**2 @ seen, 1e-18) / 2 * (variance - 1 - np.log(variance))
        evidence = np.array([gains.max(axis=0) - _SEARCH, level, spread])
        kind, tag = map(
            int, np.unravel_index(np.where(prior > 0, evidence * prior, -np.inf).argmax(), evidence.shape)
        )
        strength = max(float(evidence[kind, tag]), 0.0)
        if kind == 2:
            return Finding(
                tag, "spread", self._growth(tag, variance[tag]), _onset_of_noise(u[:, tag]), strength
            ), 0
        onset = int(gains[:, tag].argmax()) if kind == 0 else 0
        step = float(sizes[onset, tag] if kind == 0 else np.average(z[:, tag], weights=weights))
        return _shift(tag, step, z[:, tag], onset - 1 if onset else None, strength), onset

    def _growth(self, tag: int, variance: float) -> float:
        """Of a tag's forecast errors' deviation, when its whitened error has this variance."""
        usual = float(np.sqrt(self._process.covariance[tag, tag]))
        own = 1 / float(np.linalg.norm(self._filter.whitener(np.ones(self._process.tags, bool))[1][tag]))
        return float(np.sqrt(usual**2 + (variance - 1) * own**2)) - usual


def _shift(tag: int, step: float, z: Floats, onset: int | None, evidence: float) -> Finding:
    """A step that the errors show, beside the tag's own latest readings, with which a size must agree."""
    since = z[onset:]
    mean = float(np.average(since, weights=(1 - channels.WEIGHT) ** np.arange(len(since))[::-1]))
    before = 0.0 if onset is None else float(z[: onset or 1][-5:].mean())
    if abs(mean) > _CLEAR and (onset is None or before * np.sign(mean) > _CLEAR):
        return Finding(tag, "level", mean, None, evidence)
    if abs(mean) > _CLEAR:
        return Finding(tag, "level", step if 0.5 < step / mean < 2 else mean, onset, evidence)
    if abs(before) > _CLEAR and step * before < 0:
        return Finding(tag, "return", step, onset, evidence)
    shows = mean * np.sign(step) > abs(step) / 2 and abs(step) > 1
    return Finding(tag, "level" if shows else "relation", step, onset, evidence)


def _onset_of_noise(u: Floats) -> int | None:
    counts = np.arange(len(u), 0, -1)
    variance = np.maximum(np.cumsum(u[::-1] ** 2)[::-1] / counts, 1.0)
    return int((counts * (variance - 1 - np.log(variance))).argmax()) or None
