"""A stretch of one monitor's history, with its alarms and its baseline placed on one axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import takewhile
from operator import itemgetter

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.times import read_time
from spcflow.runtime.store import designs
from spcflow.runtime.store.reader import Document, History, StoreReader
from spcflow.runtime.store.samples import ROW
from spcflow.spec.baseline import Span
from spcflow.web.chart.description import ChartDescription
from spcflow.web.chart.joint import OPEN_ALARM, JointPanels, contributions, is_joint
from spcflow.web.chart.panels import HUGE, Panels
from spcflow.web.chart.periods import ACTIONS, LimitChanges
from spcflow.web.chart.points import matching
from spcflow.web.chart.thinning import thin, trimmed

_OF_AN_END = ("type", "index", "time", "reason", "peak", "peak_value")


@dataclass(frozen=True)
class Timeline:
    history: History
    axis: str
    """The history's clock, or `index` where the samples have no times."""
    x: Floats
    baseline: Baseline | None
    events: list[Document]
    """The monitor's alarms as the store lists them, in this stretch or not."""
    tolerance: list[float | None] | None = None
    """The lower and the upper specification limit."""
    changes: LimitChanges = field(default_factory=LimitChanges)
    tags: Callable[[str], History] = lambda field: History.of(np.empty(0, ROW), "utc")
    """For a joint monitor: the history of one of its tags, over this stretch."""
    ranking: Sequence[Document] = ()
    """And the tags that its open alarm names now."""

    @classmethod
    def of(cls, reader: StoreReader, monitor: str, history: History) -> Timeline:
        lines = reader.audit([monitor], actions=ACTIONS)[::-1]
        changes = LimitChanges.of(designs.kept(reader.database, monitor), lines)
        timeline = cls.on_axis(
            history, reader.alarms([monitor]), reader.entry(monitor).get("tolerance"), changes
        )
        if not any(alarm.get("contributors") for alarm in timeline.events):
            return timeline
        return replace(
            timeline,
            tags=lambda field: reader.history(f"{monitor}/{field}", timeline._span()),
            ranking=reader.monitors()[monitor].get("contributors") or (),
        )

    def _span(self) -> Span:
        ends = float(self.x.min()) - 1, float(self.x.max()) + 1
        start, end = (datetime.fromtimestamp(x, UTC) if self.axis in ("utc", "local") else x for x in ends)
        return Span.model_validate({"from": start, "to": end})

    @classmethod
    def on_axis(
        cls,
        history: History,
        alarms: list[Document],
        tolerance: list[float | None] | None,
        changes: LimitChanges,
    ) -> Timeline:
        timed = np.flatnonzero(np.isfinite(history.time))
        if len(timed):
            axis, x = str(history.clock), np.interp(np.arange(len(history.time)), timed, history.time[timed])
        else:
            # Without times, samples from before the count began again have no place on the axis.
            kept = history.last_count()
            history = replace(
                history, **{f.name: getattr(history, f.name)[kept] for f in fields(History)[1:]}
            )
            axis, x = "index", history.index.astype(float)
        baseline = changes.periods[-1].baseline if changes.periods else None
        return cls(history, axis, x, baseline, alarms, tolerance, changes)

    def phase_one(self) -> Timeline:
        """The present design's baseline on its own, wherever it came from. It is empty if there is none."""
        baseline = self.baseline or Baseline(np.empty(0))
        nothing, never = np.full(len(baseline.values), np.nan), np.zeros(len(baseline.values), dtype=bool)
        history = History(
            "utc" if self.history.clock == "counter" else self.history.clock,
            baseline.index,
            nothing if baseline.times is None else baseline.times,
            baseline.values,
            *(nothing, nothing, nothing, nothing),
            never,
            never,
        )
        latest = [replace(period, line={}) for period in self.changes.periods if period.cause == "design"][
            -1:
        ]
        return self.on_axis(history, [], self.tolerance, LimitChanges(latest))

    def chart(self, points: int, most_alarms: int, unit: str) -> Document:
        """The description of its control chart, with about `points` to a panel."""
        history, changes, alarms = self.history, self.changes, self._weightiest(most_alarms)
        contributors, caption = self._contributors()
        with np.errstate(all="ignore"):
            if changes.periods and is_joint(changes.periods[-1].design):
                panels: Panels = JointPanels(history, changes, contributors, self.tags)
            else:
                rules = {alarm["index"]: alarm.get("rule") or alarm.get("member") or "" for alarm in alarms}
                panels = Panels(history, changes, rules)
            described = ChartDescription(
                history, self.x, panels, changes.stage_names(history), alarms, self.tolerance
            )
            chart = described.to_json(points, unit, self.baseline_extent)
        return {"axis": self.axis, **chart, "contributions": contributions(contributors, caption)}

    def _contributors(self) -> tuple[Sequence[Document], str]:
        """For a joint monitor: the tags that its open alarm names now, or else its weightiest's at first."""
        naming = [alarm for alarm in self.alarms if alarm.get("contributors")]
        if self.ranking and any(not alarm["ended"] for alarm in naming):
            return self.ranking, OPEN_ALARM
        if not naming:
            return (), ""
        alarm = max(naming, key=itemgetter("weight"))
        return alarm["contributors"], "Each tag's share of the evidence, as the most serious alarm was raised"

    def _weightiest(self, most: int) -> list[Document]:
        """Oldest first."""
        return sorted(sorted(self.alarms, key=lambda alarm: -alarm["weight"])[:most], key=itemgetter("x"))

    def to_json(self, points: int, most_alarms: int, unit: str = "") -> Document:
        """The samples thinned to about `points`, the weightiest alarms, and the chart of them."""
        history, rows = self.history, thin(self.history, points)
        return {
            "axis": self.axis,
            "samples": len(self.x),
            "x": self.x[rows].tolist(),
            **{
                key: trimmed(getattr(history, key)[rows], history.value[rows])
                for key in ("value", "expected", "lower", "upper")
            },
            "statistic": trimmed(history.statistic[rows].clip(-HUGE, HUGE)),
            "signals": np.flatnonzero(history.signal[rows]).tolist(),
            "baseline": self.baseline_extent,
            "tolerance": self.tolerance,
            "refits": self._placed_refits(),
            "alarms": self._weightiest(most_alarms),
            "chart": self.chart(points, most_alarms, unit),
        }

    @cached_property
    def alarms(self) -> list[Document]:
        """The alarms that touch this stretch, each with its place and its weight."""
        if not len(self.x):
            return []
        first, last = self.x.min(), self.x.max()
        placed = []
        for alarm in reversed(self.events):
            start, end = self._place(alarm), self._place(alarm["ended"]) if alarm["ended"] else np.inf
            if alarm["type"] == "stale" and not alarm["ended"]:
                start = min(start, last)
            if start <= last and end >= first:
                ended = alarm["ended"] and {key: alarm["ended"].get(key) for key in _OF_AN_END}
                marks = self._marks(alarm, max(start, first), min(end, last))
                placed.append({**alarm, "ended": ended, "x": start, "end_x": float(min(end, last)), **marks})
        return placed

    def in_alarm(self) -> int:
        """The samples at which an alarm of the chart or of the tolerance stood."""
        _, x = self._by_x
        standing = np.zeros(len(x), dtype=bool)
        for alarm in self.alarms:
            if alarm["type"] == "raised":
                end = self._place(alarm["ended"]) if alarm["ended"] else np.inf
                # An operator ends an alarm after a sample, and the process ends one at a sample.
                after = alarm["ended"] and alarm["ended"]["reason"] in ("accepted", "withdrawn")
                first, last = np.searchsorted(x, [alarm["x"] - 1e-6, end + (1e-6 if after else -1e-6)])
                standing[first:last] = True
        return int(standing.sum())

    def _placed_refits(self) -> list[Document]:
        """Those in this stretch, after the one that was in force as it began, which has no `x`."""
        placed: list[Document] = []
        latest = takewhile(lambda period: period.cause != "design", reversed(self.changes.periods))
        lines = [period.line for period in latest if period.cause == "refit"][::-1]
        for line in lines if len(self.x) else ():
            x = self._place({"index": line["index"], "time": line["sample_time"]})
            refit = {key: line[key] for key in ("index", "limit", "previous_limit")}
            if x < self.x.min():
                placed = [refit | {"x": None}]
            elif x <= self.x.max():
                placed.append(refit | {"x": x})
        return placed

    def _place(self, event: Document) -> float:
        if self.axis == "index":
            return float(event["index"])
        if event["time"] is None:
            return float(np.interp(event["index"], self.history.index, self.x, left=-np.inf, right=np.inf))
        return read_time(event["time"], UTC) if isinstance(event["time"], str) else float(event["time"])

    @cached_property
    def _by_x(self) -> tuple[Ints, Floats]:
        order = np.argsort(self.x, kind="stable")
        return order, self.x[order]

    @cached_property
    def usual(self) -> float:
        """The median of the baseline, or else of this stretch."""
        values = self.history.value if self.baseline is None else self.baseline.values
        known = values[np.isfinite(values)]
        return float(np.median(known)) if len(known) else np.nan

    def _marks(self, alarm: Document, start: float, end: float) -> Document:
        """Where the change began and the last signal came, and the farthest value.

        The weight is the sum of the signals' scores, in limits.
        """
        history, (order, x) = self.history, self._by_x
        # An event's time is rounded to the microsecond.
        rows = order[np.searchsorted(x, start - 1e-6) : np.searchsorted(x, end + 1e-6, "right")]
        ended = alarm["ended"]
        if ended and ended.get("reason") == "superseded":
            # The sample that ends it belongs to the next upset.
            rows = rows[history.index[rows] != ended["index"]]
        signals = rows[history.signal[rows]]
        if (
            alarm["type"] != "raised"
            or alarm["chart"] in ("tolerance", "instrument_range")
            or not len(signals)
        ):
            peak = self._peak(alarm, rows) if alarm["type"] == "raised" else None
            return {"since_x": None, "until_x": float(end), "peak": peak, "signals": 0, "weight": 0.0}
        row = int(signals.min())
        before = slice(max(row - (alarm["index"] - alarm["since"]), 0), row + 1)
        began = self.x[before][history.index[before] == alarm["since"]]
        scores = np.abs(history.statistic[signals]).clip(max=HUGE)
        return {
            "since_x": float(began[0]) if len(began) else None,
            "until_x": float(self.x[signals[-1]]),
            "peak": self._peak(alarm, rows),
            "signals": len(signals),
            "weight": round(float(scores.sum() / alarm["limit"]), 2),
        }

    def _peak(self, alarm: Document, rows: Ints) -> float | None:
        """The farthest value in the alarm's direction. A joint monitor's values are only its scores."""
        values = self.history.value[rows]
        if "contributors" in alarm or not len(values := values[np.isfinite(values)]):
            return None
        return float(values.max() if alarm["direction"] == "up" else values.min())

    @cached_property
    def baseline_extent(self) -> list[float] | None:
        """Where the baseline lies, unless it came from another file or from outside this stretch."""
        if self.baseline is None:
            return None
        rows, _ = matching(self.history, slice(None), self.baseline)
        return [float(self.x[row]) for row in (rows[0], rows[-1])] if len(rows) else None
