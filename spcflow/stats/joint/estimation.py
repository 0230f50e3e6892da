"""Fits a sparse vector autoregression: one stepwise regression for each tag's change, cross-validated."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.joint_process import JointPoints, JointProcess
from spcflow.stats.joint.cleaning import CleanBaseline
from spcflow.stats.joint.filter import SETTLING, Forecasts, JointFilter, past_of, points_of
from spcflow.stats.joint.independent import independent_process
from spcflow.stats.joint.selection import select
from spcflow.stats.joint.tails import fit_tails

FOLDS = 5
KINDS = ("level", "change", "fast", "slow", "pulse", "now")
"""Of term: the five of `JointProcess.dynamics`, then another tag's change in the same row."""
_LEAD_IN = 60
"""Rows before a fold, on which its filter's averages settle."""


@dataclass(frozen=True)
class Regressions:
    """Each tag's change, on `coefficients[kinds, source, tag]`, with errors that are independent."""

    intercept: Floats
    coefficients: Floats
    noise: Floats

    def put_in(self, process: JointProcess) -> JointProcess:
        """Solves for the changes in the same row, so that forecasts rest on the past alone."""
        spread = np.linalg.inv(np.eye(process.tags) - self.coefficients[-1])
        root = self.noise[:, None] * spread
        return replace(
            process,
            intercept=self.intercept @ spread,
            dynamics=self.coefficients[:-1] @ spread,
            covariance=root.T @ root,
        )


def correlation_of(z: Floats) -> Floats:
    centred = z - z.mean(axis=0)
    # A tag may stand still in the part of a baseline that a fold sees.
    squares = np.maximum((centred**2).sum(axis=0), 1e-12)
    correlation = centred.T @ centred / np.sqrt(np.outer(squares, squares))
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(correlation)


def fit_var(clean: CleanBaseline) -> tuple[JointProcess, Regressions, JointPoints]:
    """The process, its regressions, and the baseline as the fits to its other folds see it."""
    means, deviations = np.nanmean(clean.values, axis=0), np.nanstd(clean.values, axis=0, ddof=1)
    z = (clean.values - means) / np.maximum(deviations, 1e-300)
    shell = independent_process(clean.fields, means, deviations, np.eye(len(means)))
    shell = replace(
        shell, beats=clean.beats, carries=clean.carries, rows=int((~np.isnan(z)).any(axis=1).sum())
    )
    filled, everything = _interpolated(z), np.ones(len(z), dtype=bool)
    if np.isnan(z).any():
        rough = _Regressors(clean, filled).fit(everything).put_in(shell)
        filled = _filtered(rough, clean, z, filled, 0, len(z)).filtered
    regressors, parts, levels = _Regressors(clean, filled), [], []
    for first, end in pairwise(np.linspace(0, len(z), FOLDS + 1).astype(int).tolist()):
        others = everything.copy()
        others[first:end] = False
        fold = replace(regressors.fit(others).put_in(shell), correlation=correlation_of(filled[others]))
        parts.append(_filtered(fold, clean, z, filled, first, end))
        levels.append((parts[-1].filtered - filled[others].mean(axis=0)) @ fold.level_whitener)
    held_out, level = Forecasts(*map(np.vstack, zip(*parts, strict=True))), np.vstack(levels)
    regressions = regressors.fit(everything)
    process = replace(regressions.put_in(shell), correlation=correlation_of(filled))
    process = _with_scales(process, held_out, level)
    unseen = level / process.level_scales @ np.linalg.inv(process.level_whitener)
    return process, regressions, replace(points_of(process, held_out), unseen=unseen[None])


def _with_scales(process: JointProcess, held_out: Forecasts, level: Floats) -> JointProcess:
    tails, tail_scales = fit_tails(held_out.whitened)
    process = replace(process, tails=tails, tail_scales=tail_scales)
    residuals = points_of(process, held_out).residuals[0]
    counts = np.maximum((~np.isnan(residuals)).sum(axis=0), 1)
    spread = np.sqrt((np.nan_to_num(residuals).clip(-4, 4) ** 2).sum(axis=0) / counts)
    return replace(
        process, residual_scales=np.maximum(spread, 1.0), level_scales=np.maximum(level.std(axis=0), 0.1)
    )


def _interpolated(z: Floats) -> Floats:
    filled, rows = z.copy(), np.arange(len(z))
    for tag in np.flatnonzero((missing := np.isnan(z)).any(axis=0)).tolist():
        filled[:, tag] = np.interp(rows, rows[~missing[:, tag]], z[~missing[:, tag], tag])
    return filled


def _filtered(
    process: JointProcess, clean: CleanBaseline, z: Floats, filled: Floats, first: int, end: int
) -> Forecasts:
    """The rows from `first` to `end`, as a running monitor would see them."""
    kalman, parts = JointFilter(process), []
    for span in clean.stretches(first, end):
        began = int(clean.starts[clean.starts <= span.start][-1])
        lead = max(began, span.start - _LEAD_IN)
        rows = np.vstack([filled[lead : span.start], z[span]])
        forecasts = kalman.update(kalman.start(rows[0]), rows, clean.due[lead : span.stop])[1]
        forecasts.whitened[:SETTLING] = forecasts.deviation[:SETTLING] = np.nan
        parts.append([array[span.start - lead :] for array in forecasts])
    return Forecasts(*map(np.vstack, zip(*parts, strict=True)))


class _Regressors:
    """Every candidate term at every row, as the columns of `[rows, kinds * tags]`."""

    def __init__(self, clean: CleanBaseline, filled: Floats) -> None:
        rows, tags = filled.shape
        terms, self._usable = np.zeros((rows, len(KINDS), tags)), np.zeros(rows, dtype=bool)
        for span in clean.stretches():
            past = past_of(filled[span], np.repeat(filled[span][:1], 4, axis=0))[0]
            terms[span, 0], terms[span, 1:4] = past[:, 0], past[:, :1] - past[:, 1:]
            terms[span, 4] = past[:, 0] * np.roll(clean.due[span], 1, axis=0) * (clean.beats > 1)
            terms[span, 5] = filled[span] - past[:, 0]
            self._usable[span.start + SETTLING : span.stop] = True
        self._columns = np.flatnonzero(np.r_[np.ones(4 * tags, bool), clean.beats > 1, np.ones(tags, bool)])
        self._terms, self._due, self._tags = terms.reshape(rows, -1)[:, self._columns], clean.due, tags
        self._known = self._known_terms(~np.isnan(clean.values))
        self._usable &= ~np.isnan(clean.values).all(axis=1)
        self._order = np.argsort(np.argsort(clean.beats, kind="stable"))
        kinds = np.unique(clean.due[self._usable], axis=1, return_inverse=True)[1].ravel()
        self._groups = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
        """Tags that are due on the same rows share a Gram matrix."""

    def _known_terms(self, present: Bools) -> Bools | None:
        """Where a term rests on readings, rather than on what was filled in for them."""
        if present.all():
            return None
        last, before = np.roll(present, 1, axis=0), np.roll(present, 2, axis=0)
        return np.hstack([last, last & before, last, last, last, present & last])[:, self._columns]

    def fit(self, rows: Bools) -> Regressions:
        tags, width = self._tags, len(self._columns)
        intercept, coefficients, noise = np.zeros(tags), np.zeros((len(KINDS) * tags, tags)), np.ones(tags)
        for group in self._groups:
            own = np.flatnonzero(rows & self._usable & self._due[:, group[0]])
            if len(own) < 3:
                continue
            terms = self._terms[own]
            means = terms.mean(axis=0)
            terms -= means
            gram, targets = terms.T @ terms, width - tags + group
            allowed = np.ones((len(group), width), dtype=bool)
            allowed[:, -tags:] = self._due[own].all(axis=0) & (self._order < self._order[group, None])
            for tag, target, chosen in zip(
                group, targets, select(gram, len(own), targets, allowed), strict=True
            ):
                used = np.append(chosen, target)
                offset, slopes, noise[tag] = _least_squares(
                    terms[:, used][self._trusted(own, used)] + means[used]
                )
                intercept[tag], coefficients[self._columns[chosen], tag] = offset, slopes
        return Regressions(intercept, coefficients.reshape(len(KINDS), tags, tags), noise)

    def _trusted(self, rows: Ints, used: Ints) -> Bools | slice:
        """Filled-in values agree with the model too well, so they are left out where enough rows remain."""
        if self._known is None:
            return slice(None)
        known = np.asarray(self._known[np.ix_(rows, used)].all(axis=1))
        return known if known.sum() >= max(8 * len(used), len(rows) / 5) else slice(None)


def _least_squares(table: Floats) -> tuple[float, Floats, float]:
    """The last column on the others: the intercept, the slopes, and the deviation of a new row's error."""
    means, (rows, terms) = table.mean(axis=0), table.shape
    centred = table - means
    slopes = np.linalg.lstsq(centred[:, :-1], centred[:, -1], rcond=None)[0]
    rss = float(((centred[:, -1] - centred[:, :-1] @ slopes) ** 2).sum())
    variance = rss / max(rows - terms, 1) * (1 + terms / rows)
    return float(means[-1] - means[:-1] @ slopes), slopes, max(variance**0.5, 1e-6)
