"""A joint monitor's panels: its score, over the traces of the tags that an alarm names."""

from collections.abc import Callable, Sequence

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.design.joint.parts import parts_of
from spcflow.runtime.store.reader import Document, History
from spcflow.stats.joint import readings
from spcflow.stats.joint.filter import JointFilter, points_of
from spcflow.web.chart.panels import HUGE, Panel, Panels
from spcflow.web.chart.periods import LimitChanges, Period
from spcflow.web.phrases import figure

MOST_TRACES = 3
LEAST_SHARE = 0.05
"""A tag with less of the evidence has its bar, but no trace."""
OPEN_ALARM = "Each tag's share of the evidence for the open alarm"


def is_joint(design: Document | None) -> bool:
    return design is not None and "fields" in design


def contributions(contributors: Sequence[Document] | None, caption: str) -> Document | None:
    """The bar chart of the tags that an alarm names."""

    def change(tag: Document) -> str:
        way = "noisier" if tag["kind"] == "spread" else "up" if tag["size"] >= 0 else "down"
        size = f"{figure(abs(tag['size']))} {tag['unit']}".strip()
        size += " against its forecast" if tag["kind"] == "relation" else ""
        return f"{way} by about {size} ({figure(abs(tag['deviations']), 2)} sigma)"

    bars = [{"name": tag["field"], "share": tag["share"], "text": change(tag)} for tag in contributors or ()]
    return {"caption": caption, "bars": bars} if bars else None


class JointPanels(Panels):
    def __init__(
        self,
        history: History,
        changes: LimitChanges,
        contributors: Sequence[Document],
        tag_history: Callable[[str], History],
    ) -> None:
        self._score = Panel("Score", "score", len(history.index))
        self._score.has_memory = True
        super().__init__(history, changes, {})
        named = [
            tag for tag in contributors[:MOST_TRACES] if tag is contributors[0] or tag["share"] >= LEAST_SHARE
        ]
        self._traces = [self._trace(tag, tag_history(tag["field"])) for tag in named]

    def to_draw(self, has_tolerance: bool) -> list[Panel]:
        traces = [trace for trace in self._traces if np.isfinite(trace.values).any()]
        self._score.of_samples = not np.isfinite(self._score.values).any()
        return [self._score, *traces]

    def _add_period(self, period: Period, before: slice, window: slice) -> None:
        if not is_joint(period.design):
            return
        history, panel = self._history, self._score
        scored = window.start + np.flatnonzero(~np.isnan(history.statistic[window]))
        panel.values[scored] = history.statistic[scored].clip(max=HUGE)
        panel.lines["UCL"][scored] = period.design["chart"]["limit"]
        panel.flags["", ""][scored] = history.signal[scored]
        ours, theirs = self._baseline_rows(period, before)
        if len(ours):
            scores, limit = _phase_one(period)
            self.baselines.append(ours)
            panel.values[ours], panel.lines["UCL"][ours] = scores[theirs], limit
            panel.flags["", ""][ours] = scores[theirs] > limit
        if len(ours) or len(scored):
            self.beginnings[int(ours[0]) if len(ours) else window.start] = period.cause

    def _baseline_rows(self, period: Period, window: slice) -> tuple[Ints, Ints]:
        """Those that were not scored, in the history and in the baseline."""
        index = np.empty(0, np.int64) if period.baseline is None else period.baseline.index
        rows = window.start + np.flatnonzero(np.isnan(self._history.statistic[window]))
        _, ours, theirs = np.intersect1d(self._history.index[rows], index, return_indices=True)
        return rows[ours], theirs

    def _trace(self, tag: Document, own: History) -> Panel:
        history, kept, last = self._history, own.last_count(), self._history.last_count()
        _, ours, theirs = np.intersect1d(history.index[last], own.index[kept], return_indices=True)

        def aligned(column: Floats) -> Floats:
            full = np.full(len(history.index), np.nan)
            full[last.start + ours] = column[kept][theirs]
            return full

        panel = Panel(tag["field"], "tag", len(history.index))
        panel.values, panel.band = aligned(own.value), (aligned(own.lower), aligned(own.upper))
        panel.unit, panel.of_samples = tag["unit"], True
        panel.onsets = last.start + np.flatnonzero(history.index[last] == tag["since"])
        return panel


def _phase_one(period: Period) -> tuple[Floats, float]:
    """The score of each of the baseline's rows, and their limit. Some charts have their own for Phase I."""
    assert period.baseline is not None
    plan, (_, process, scorer) = period.plan, parts_of(period.plan)
    x = np.column_stack([period.baseline.inputs[name] for name in process.fields])
    scores, valued = np.full(len(x), np.nan), ~np.isnan(x).all(axis=1)
    if (own := period.design.get("phase1")) and len(own["scores"]) == valued.sum():
        scores[valued] = own["scores"]
        return scores, own["limit"]
    _, x, due = readings.follow(readings.start(process.tags), x[valued], process.beats, process.carries)
    z, forecaster = (x - process.means) / process.deviations, JointFilter(process)
    points = points_of(process, forecaster.update(forecaster.start(z[0]), z, due)[1])
    found = scorer.read_joint(points)[:, forecaster.settling :]
    verdict = scorer.watch(scorer.start(1), found, np.array([plan.limit]))[1]
    scores[np.flatnonzero(valued)[forecaster.settling :]] = verdict.score[0]
    return scores, plan.limit
