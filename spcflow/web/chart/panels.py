"""What each of a monitor's charts plots at every row of a history, in the data's units where it has them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.chart import Scorer
from spcflow.core.plotting import Composite, Plottable, Plotted
from spcflow.core.structure import Linear
from spcflow.design.plan import Plan
from spcflow.runtime.logs import log
from spcflow.runtime.store.reader import History
from spcflow.web.chart import points as past
from spcflow.web.chart.periods import LimitChanges, Period
from spcflow.web.chart.points import ELSEWHERE, PastPoints

MEASURED = "Measured"
HUGE = 1e30
"""Stands for a score that overflowed."""
_ROUNDING = 1e-5
"""The history's scores and bands have single precision."""


class Panel:
    """One chart, with an entry for each row of the history. NaN stands for no point, or no line."""

    def __init__(self, title: str, kind: str, length: int) -> None:
        self.title, self.kind = title, kind
        self.values = np.full(length, np.nan)
        self.lines: dict[str, Floats] = defaultdict(lambda: np.full(length, np.nan))
        self.flags: dict[tuple[str, str], Bools] = defaultdict(lambda: np.zeros(length, dtype=bool))
        """Points that signal, or would have in the baseline, by their rule's label and words."""
        self.set_aside = np.zeros(length, dtype=bool)
        self.of_samples = False
        """Whether its points are the samples themselves."""
        self.has_memory = False
        self.unit: str | None = None
        """Where it is not the monitor's."""
        self.band: tuple[Floats, Floats] | None = None
        self.onsets: Ints = np.empty(0, np.int64)


class Panels:
    """A history's panels, by title, and what its rows were."""

    def __init__(self, history: History, changes: LimitChanges, rules: dict[int, str]) -> None:
        """`rules` has the rule that raised an alarm, by the index of its sample."""
        self._history, self._rules, length = history, rules, len(history.index)
        self.by_title: dict[str, Panel] = {}
        self.baselines: list[Ints] = []
        self.beginnings: dict[int, str] = {}
        """The cause of each period, by its first row or that of its baseline."""
        self.unknown: list[int] = []
        """The first rows of periods whose design could not be used."""
        self.set_aside = np.zeros(length, dtype=bool)
        self.shown = np.zeros(length, dtype=bool)
        """The samples whose level can be read from some panel."""
        self.charted = np.zeros(length, dtype=bool)
        """The samples that are part of some point."""
        self.subgroup_ends = np.zeros(length, dtype=bool)
        for period, before, window in changes.placed(history):
            try:
                self._add_period(period, before, window)
            except Exception:
                # A design's plugin may be faulty, or no longer installed. Its samples are still drawn.
                log.debug("a design's limits could not be drawn", exc_info=True)
                self.unknown.append(min(window.start, length - 1))

    def to_draw(self, has_tolerance: bool) -> list[Panel]:
        """Every sample is on some panel, and specification limits are only ever held against samples."""
        history = self._history
        panels = [panel for panel in self.by_title.values() if np.isfinite(panel.values).any()]
        if own := next((panel for panel in panels if panel.of_samples), None):
            own.values, own.set_aside = history.value, self.set_aside
            return panels
        # The range may cut a subgroup at either end.
        is_cut = np.isfinite(history.expected) | self.in_baseline
        if self.shown.any() and not has_tolerance and (self.shown | is_cut | np.isnan(history.value)).all():
            return panels
        measured = Panel(MEASURED, "level", len(history.value))
        measured.values, measured.set_aside, measured.of_samples = history.value, self.set_aside, True
        measured.band = None if self.shown.any() else (history.lower, history.upper)
        return [measured, *panels]

    @cached_property
    def in_baseline(self) -> Bools:
        inside = np.zeros(len(self._history.index), dtype=bool)
        for rows in self.baselines:
            inside[rows] = True
        return inside

    def _add_period(self, period: Period, before: slice, window: slice) -> None:
        first = self._add_baseline(period, before)
        if window.stop > window.start:
            self._add(period, past.monitored_points(period, self._history, window), monitored=True)
        # A refit may follow an accepted level at once, and leave it no samples of its own.
        is_accepted = period.cause == "accept" and window.start < len(self._history.index)
        if first is not None or window.stop > window.start or is_accepted:
            self.beginnings.setdefault(window.start if first is None else first, period.cause)

    def _add_baseline(self, period: Period, window: slice) -> int | None:
        """Returns its first row. One that was taken from monitored samples stays under their own limits."""
        if period.baseline is None or window.stop <= window.start:
            return None
        ours, theirs = past.matching(self._history, window, period.baseline)
        if not len(ours) or np.isfinite(self._history.expected[ours]).any():
            return None
        self.baselines.append(ours)
        self.set_aside[past.set_aside(period, self._history, ours, theirs)] = True
        self._add(period, past.baseline_points(period, self._history, ours, theirs), monitored=False)
        return int(ours[0])

    def _add(self, period: Period, points: PastPoints | None, monitored: bool) -> None:
        if points is None or not (points.rows != ELSEWHERE).any():
            return
        plan, scorer = period.plan, period.plan.scorer
        self.charted[points.sample_rows[points.sample_rows != ELSEWHERE]] = True
        self.subgroup_ends[points.rows[points.rows != ELSEWHERE]] = (plan.sampling.subgroup or 1) > 1
        signal = self._history.signal[points.rows] if monitored else None
        parts = (
            [*scorer.parts(plan.limit).values()] if isinstance(scorer, Composite) else [(scorer, plan.limit)]
        )
        drawn = [
            (part, limit, plotted)
            for part, limit in parts
            if (plotted := _of_points(plan, part, limit, points))
        ]
        marked = np.zeros(len(points.rows), dtype=bool)
        for part, limit, plotted in drawn:
            flags = self._flags(part, limit, plotted, points, signal)
            marked |= np.logical_or.reduce(list(flags.values()))
            self._put(period, points, plotted, flags, signal)
        if len(drawn) < len(parts):
            scores = self._history.statistic[points.rows] if monitored else _baseline_scores(plan, points)
            plotted = _from_scores(plan, scores.clip(-HUGE, HUGE))
            flags = {("", ""): _beyond(plotted) if signal is None else signal}
            self._put(period, points, plotted, flags, signal).has_memory = True
        elif signal is not None:
            # A pattern that began before this history cannot be named.
            rows = points.rows[signal & ~marked & (points.rows != ELSEWHERE)]
            self.by_title[_title(plan, drawn[0][2])].flags["", ""][rows] = True

    def _flags(
        self, scorer: Scorer, limit: float, plotted: Plotted, points: PastPoints, signal: Bools | None
    ) -> dict[tuple[str, str], Bools]:
        beyond, allowed = _beyond(plotted), np.True_ if signal is None else signal
        flags = {("", ""): beyond & allowed}
        if plotted.rules:
            verdict = scorer.explain(scorer.start(1), scorer.read(points))[1]
            assert verdict.reason is not None
            names = np.array(scorer.reasons, dtype=object)[verdict.reason[0]]
            broken = (verdict.score[0] > limit) & ~beyond & allowed
            # The monitor's rules forget the past after a signal, so an alarm knows best which one it was.
            for point in np.flatnonzero(broken).tolist() if signal is not None else ():
                told = self._rules.get(int(self._history.index[points.rows[point]]), "")
                names[point] = next((rule for rule in plotted.rules if told.endswith(rule)), names[point])
            flags |= {caption: broken & (names == rule) for rule, caption in plotted.rules.items()}
        return flags

    def _put(
        self,
        period: Period,
        points: PastPoints,
        plotted: Plotted,
        flags: dict[tuple[str, str], Bools],
        signal: Bools | None,
    ) -> Panel:
        plan, history, kept = period.plan, self._history, points.rows != ELSEWHERE
        title, rows = _title(plan, plotted), points.rows[kept]
        if (panel := self.by_title.get(title)) is None:
            panel = self.by_title[title] = Panel(title, plotted.kind, len(history.index))
            has_unit = plotted.power == 1 and plotted.kind != "count" and title == plotted.title
            panel.unit = None if has_unit else ""
        gain = 1.0 if signal is None else period.gain

        def in_units(line: Floats | float) -> Floats:
            line = np.broadcast_to(line, kept.shape)[kept]
            if plotted.kind != "level":
                return np.asarray(line * gain**plotted.power)
            mean = plan.setting.process.mean
            line = mean + (line - mean) * gain + points.shift[kept]
            return plan.transform.backward(line) if plan.transform else line

        panel.values[rows] = in_units(plotted.values)
        # A limit is left out where the monitor did not apply it, as to a moving range across a long gap.
        unjudged = np.zeros(len(rows), dtype=bool) if signal is None else (_beyond(plotted) & ~signal)[kept]
        between = np.arange(rows[0], min(rows[-1] + plan.hold, len(history.index)))
        latest = np.searchsorted(rows, between, "right") - 1
        lines = {"UCL": plotted.upper, "CL": plotted.center, "LCL": plotted.lower, **plotted.guides}
        for name, line in lines.items():
            if line is not None:
                drawn = np.where(unjudged, np.nan, in_units(line))[latest]
                panel.lines[name][between] = np.where(history.paused[between], np.nan, drawn)
        for caption, where in flags.items():
            panel.flags[caption][points.rows[where & kept]] = True
        samples = points.sample_rows != ELSEWHERE
        aside = points.rows[points.holds[samples & self.set_aside[points.sample_rows]]]
        panel.set_aside[aside[aside != ELSEWHERE]] = True
        if plotted.shows_data:
            self.shown[points.sample_rows[samples]] = True
            panel.of_samples = plotted.kind == "level" and (plan.sampling.subgroup or 1) == 1
        return panel


def _of_points(plan: Plan, scorer: Scorer, limit: float, points: PastPoints) -> Plotted | None:
    """What a chart plots, worked out from its points; None where its stored scores must do."""
    if not isinstance(scorer, Plottable):
        return None
    plotted = scorer.plotted(points, limit)
    if not (past.is_rescaled(plan) and plotted.rules):
        return plotted if _is_exact(plan, plotted) else None
    # The rules' score is no statistic, so the rescaled errors are drawn, in their standard deviations.
    sigma = plan.setting.process.sigma
    guides = {name: (line - plotted.center) / sigma for name, line in plotted.guides.items()}
    lower, upper = None if plotted.lower is None else -limit, None if plotted.upper is None else limit
    errors = points.residuals[0]
    return Plotted(
        "Rescaled residual", "error", errors, lower, 0.0, upper, 0, guides=guides, rules=plotted.rules
    )


def _is_exact(plan: Plan, plotted: Plotted) -> bool:
    """Whether the history holds all that the monitor's chart saw."""
    return not past.is_rescaled(plan) and (plotted.kind == "error" or not past.hides_level(plan))


def _title(plan: Plan, plotted: Plotted) -> str:
    return (
        f"{plotted.title}, transformed"
        if plan.transform and plotted.kind in ("error", "spread")
        else (plotted.title)
    )


def _beyond(plotted: Plotted) -> Bools:
    beyond, away = np.zeros(len(plotted.values), dtype=bool), plotted.values - plotted.center
    for sign, line in ((1, plotted.upper), (-1, plotted.lower)):
        if line is not None:
            beyond |= sign * away > sign * (line - np.asarray(plotted.center)) * (1 + _ROUNDING)
    return beyond


def _baseline_scores(plan: Plan, points: PastPoints) -> Floats:
    """As a history would have them: negated where they point down."""
    scorer, sides = plan.scorer, plan.chart.watched_sides()
    verdict = scorer.watch(scorer.start(1), scorer.read(points), np.array([plan.limit]))[1]
    down = sides == "lower" or (sides == "both" and verdict.side is not None and verdict.side[0] < 0)
    scores = np.where(down, -verdict.score[0], verdict.score[0])
    scores[: scorer.settles_after] = np.nan
    return np.asarray(scores)


def _from_scores(plan: Plan, scores: Floats) -> Plotted:
    """The statistic in the data's units, as the limits that it would just touch; or else the score."""
    scorer, process, name = plan.scorer, plan.setting.process, plan.chart.name
    if scorer.judges_every > 1:
        scores = np.where(scores == 0, np.nan, scores)
    title = name.upper() if len(name) <= len("ewmast") else name.replace("_", " ").capitalize()
    limits, sides = scorer.limits(plan.limit), plan.chart.watched_sides()
    narrows = isinstance(scorer.structure, Linear) and scorer.structure.startup
    if limits is not None and not (narrows or process.discrete or isinstance(scorer, Composite)):
        # A chart of the spread may be in any power of the data's units, and is drawn as it was designed.
        plotted = Plotted(title, "spread", scores, limits.lower, limits.center, limits.upper, power=0)
        if scorer.watches == "mean":
            is_level = process.stationary and limits.center == process.mean and not scorer.restarts
            is_level &= scorer.input == "observations" or process.independent
            plotted = replace(plotted, kind="level" if is_level else "error", power=1)
        if _is_exact(plan, plotted):
            return replace(plotted, values=_touching(scorer, plan.limit, scores), title=title)
    has_lower = sides == "lower" or (sides == "both" and bool((scores < 0).any() or scorer.watches == "mean"))
    lower, upper = -plan.limit if has_lower else None, None if sides == "lower" else plan.limit
    return Plotted(f"{title} score", "score", scores, lower, 0.0, upper, power=0)


def _touching(scorer: Scorer, limit: float, scores: Floats) -> Floats:
    """Interpolated, since a chart gives its limits for one score at a time. For most that is exact."""
    far = limit * np.geomspace(4, max(8, np.nanmax(np.abs(scores), initial=0) / limit), 8)
    steps = np.r_[np.linspace(0, 4 * limit, 64, endpoint=False), far]
    grid = np.r_[-steps[:0:-1], steps]

    def at(score: float) -> float:
        limits = scorer.limits(abs(score))
        assert limits is not None
        if (line := limits.upper if score >= 0 else limits.lower) is not None:
            return line
        # The side that is not watched lies at negative limits of the other.
        other = scorer.limits(-abs(score)) or limits
        return next(line for line in (other.upper, other.lower, other.center) if line is not None)

    return np.asarray(np.interp(scores, grid, [at(score) for score in grid.tolist()]))
