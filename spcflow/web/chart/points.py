"""A chart's points, made again from a history: in its baseline (Phase I), and while it monitored."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.design.fit.fitting import restored, spaced
from spcflow.design.plan import Plan, standardiser_of
from spcflow.monitor.outcome import BAND_WIDTH
from spcflow.runtime.store.reader import History
from spcflow.stats.kalman import forecaster_of
from spcflow.stats.standardising import Standardiser
from spcflow.web.chart.periods import Period

ELSEWHERE = -1
"""The row of a point that is not to be drawn, but that the next one depends on."""


@dataclass(frozen=True)
class PastPoints:
    """`core.points.Points` of one lane, each with its place in the history."""

    residuals: Floats
    observations: Floats
    forecasts: Floats
    values: Floats
    sizes: Floats
    members: Floats
    rows: Ints
    """A subgroup's is that of its last sample."""
    shift: Floats
    """What the season, the inputs and an accepted level add to each point, on the model's scale."""
    holds: Ints
    """For each of the samples at `sample_rows`, the number of its point."""
    sample_rows: Ints


def hides_level(plan: Plan) -> bool:
    """Whether the usual level moves with inputs or advice, and the forecasts do not tell by how much."""
    return bool(plan.controller or plan.model.input_fields) and not plan.setting.process.independent


def is_rescaled(plan: Plan) -> bool:
    return plan.adaptation is not None and plan.adaptation.standardises


def matching(history: History, window: slice, baseline: Baseline) -> tuple[Ints, Ints]:
    """The rows of a history that hold a baseline, and the baseline's own. None if it came from elsewhere."""
    rows = np.arange(len(history.index))[window]
    rows = rows[np.flatnonzero(np.diff(history.index[rows]) <= 0).max(initial=-1) + 1 :]
    _, ours, theirs = np.intersect1d(
        history.index[rows], baseline.index, assume_unique=True, return_indices=True
    )
    known = np.isfinite(baseline.values[theirs])
    same = known.any() and (history.value[rows[ours]] == baseline.values[theirs])[known].all()
    return (rows[ours], theirs) if same or (baseline.excluded and not known.any()) else (ours[:0], theirs[:0])


def set_aside(period: Period, history: History, ours: Ints, theirs: Ints) -> Ints:
    """The rows of a baseline's samples that the spec left out, or that the fit found to be outliers."""
    assert period.baseline is not None
    outliers = np.isin(history.index[ours], [each["index"] for each in period.design.get("outliers", ())])
    return ours[outliers | _left_out(period.baseline, history, ours, theirs)]


def _left_out(baseline: Baseline, history: History, ours: Ints, theirs: Ints) -> Bools:
    return np.asarray(np.isnan(baseline.values[theirs]) & np.isfinite(history.unpaused()[ours]))


def baseline_points(period: Period, history: History, ours: Ints, theirs: Ints) -> PastPoints | None:
    """All of the baseline's, with what was set aside put back, so that it shows on the chart."""
    plan, baseline = period.plan, period.baseline
    assert baseline is not None
    values, left_out = baseline.values.copy(), _left_out(baseline, history, ours, theirs)
    # Samples that `where` passed over belong to none of the baseline's subgroups.
    if baseline.subgroups is None or left_out.sum() <= baseline.excluded:
        values[theirs[left_out]] = history.value[ours[left_out]]
    rows = np.full(len(values), ELSEWHERE)
    rows[theirs] = ours
    fitted = restored(plan.model, plan.transform, plan.hold, replace(baseline, values=values))
    assert fitted.baseline is not None
    readings, noise = fitted.baseline, fitted.noise()
    rows = rows[np.searchsorted(baseline.index, readings.index)]
    if plan.setting.process.counts:
        return _of_counts(plan, rows, noise, np.ones(len(rows)) if readings.sizes is None else readings.sizes)
    groups = readings.subgroups
    if size := plan.sampling.subgroup:
        groups = np.arange(len(rows)) // size if groups is None else groups
    series, places = spaced(replace(readings, values=noise, subgroups=groups), plan.sampling.apart)
    forecaster = forecaster_of(plan.setting.process)
    found = forecaster.update(forecaster.start(), series.values[None])[1]
    residuals, upcoming = found.residuals.take(places), found.upcoming.take(places)
    return _rescaled(plan, _gathered(plan, rows, noise, residuals, upcoming, readings.values - noise, groups))


def monitored_points(period: Period, history: History, window: slice) -> PastPoints | None:
    plan, process = period.plan, period.plan.setting.process
    rows = window.start + np.flatnonzero(np.isfinite(history.expected[window]))
    if not len(rows):
        return None
    if process.counts:
        sizes = (history.expected[rows] / process.counts.rate).round(9)
        return _of_counts(plan, rows, np.where(_scored(history, rows), history.value[rows], np.nan), sizes)
    forward = plan.transform.forward if plan.transform else np.asarray
    value, expected, lower, upper = (
        forward(column[rows]) for column in (history.value, history.expected, history.lower, history.upper)
    )
    reach = np.where(np.isfinite(upper), upper - expected, expected - lower)
    residuals = (value - expected) / reach * BAND_WIDTH
    shift = expected - process.mean if process.independent else period.offset + _season(plan, history, rows)
    groups = None
    if size := plan.sampling.subgroup:
        # A subgroup's score stands at its last sample. The history may begin or end in the middle of one.
        ends = _scored(history, rows)
        groups = ends.cumsum() - ends
        is_regular = (np.bincount(groups)[: ends.sum()] == size).all()
        may_be_cut = rows[0] == 0 and history.index[0] - 1 != period.line.get("index", 0) and not is_regular
        value[(groups == ends.sum()) | ((groups == 0) & may_be_cut)] = np.nan
    elif rows[0] >= plan.hold and period.cause != "accept":
        # The first moving range reaches back to the reading before.
        before = forward(history.unpaused()[[rows[0] - plan.hold]])
        rows, value, residuals = np.r_[ELSEWHERE, rows], np.r_[before, value], np.r_[0.0, residuals]
        shift = np.r_[shift[0], shift]
    modelled = process.mean + (value - shift - process.mean) / period.gain
    points = _gathered(plan, rows, modelled, residuals, modelled, shift, groups)
    # Only a chart with rules is drawn from its rescaled errors. The others have their stored scores.
    return _rescaled(plan, points) if plan.scorer.reasons else points


def _rescaled(plan: Plan, points: PastPoints | None) -> PastPoints | None:
    """The spread is followed from the first of these points, so their first few may differ a little."""
    if points is None or plan.adaptation is None or not is_rescaled(plan):
        return points
    errors = standardiser_of(plan.adaptation).run(Standardiser.start(1), points.residuals)[1]
    return replace(points, residuals=errors)


def _scored(history: History, rows: Ints) -> Bools:
    return ~np.isnan(history.statistic[rows])


def _season(plan: Plan, history: History, rows: Ints) -> Floats:
    if (effects := plan.model.effects()) is None or hides_level(plan):
        return np.zeros(len(rows))
    times = np.full(len(rows), np.nan) if history.clock == "counter" else history.time[rows]
    return effects.update(effects.start(), history.index[rows], times, {})[1]


def _of_counts(plan: Plan, rows: Ints, counts: Floats, sizes: Floats) -> PastPoints | None:
    process, kept = plan.setting.process, np.isfinite(counts) & (sizes > 0)
    rows, counts, sizes = rows[kept], counts[kept], sizes[kept]
    excess = (counts - process.mean * sizes) / np.sqrt(sizes)
    level, shift = np.full(len(rows), process.mean), np.zeros(len(rows))
    points = _gathered(plan, rows, level + excess, excess / process.sigma, level, shift, None)
    return points and replace(points, values=counts[None], sizes=sizes[None])


def _gathered(
    plan: Plan,
    rows: Ints,
    modelled: Floats,
    residuals: Floats,
    upcoming: Floats,
    shift: Floats,
    groups: Ints | None,
) -> PastPoints | None:
    """A point for each of the rising `groups`, or else for each sample, from those that are not missing."""
    process = plan.setting.process
    groups = np.arange(len(rows)) if groups is None or not plan.sampling.subgroup else groups
    if not (present := np.isfinite(modelled) & np.isfinite(residuals)).any():
        return None
    numbers, holds, sizes = np.unique(groups[present], return_inverse=True, return_counts=True)
    ends = np.searchsorted(groups, numbers, "right") - 1

    def mean(column: Floats) -> Floats:
        return np.asarray(np.bincount(holds, column[present]) / sizes)

    members = np.full((len(sizes), sizes.max()), np.nan)
    members[holds, np.arange(len(holds)) - (sizes.cumsum() - sizes)[holds]] = modelled[present]
    values = mean(modelled)
    return PastPoints(
        residuals=(mean(residuals) * np.sqrt(sizes))[None],
        observations=(values[None] - process.mean) / process.deviation,
        forecasts=(upcoming[None, ends] - process.mean) / process.deviation,
        values=values[None],
        sizes=sizes[None].astype(float),
        members=(members[None] - process.mean) / process.deviation,
        rows=rows[ends],
        shift=mean(shift),
        holds=holds,
        sample_rows=rows[present],
    )
