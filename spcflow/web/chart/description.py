"""A control chart as plain data: panels of lines, marks and labels, with nothing left to work out.

`static/figures/control-chart.js` and `paper/chart.py` draw it, and only choose the look of each `kind`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.runtime.store.reader import Document, History
from spcflow.web.chart.labels import labels_of
from spcflow.web.chart.marks import Marks
from spcflow.web.chart.panels import MEASURED, Panel, Panels
from spcflow.web.chart.thinning import thin_rows, trimmed

REACH = 2.5
"""A sum or a score is drawn out to so many limits, and held at that edge beyond."""
FARTHEST = 1e150
"""And any value out to this, so that the axis's arithmetic cannot overflow."""
MOST_SHADED = 40
MOST_DIVIDERS = 100
HEADING_WIDTH = 0.07
"""The share of a chart's width that a heading needs."""

_CAUSES = {"design": "New limits", "accept": "New level"}
_KINDS = {"UCL": "limit", "LCL": "limit", "CL": "center", "UWL": "warning", "LWL": "warning"}
_KINDS |= {"USL": "specification", "LSL": "specification"}


class ChartDescription:
    def __init__(
        self,
        history: History,
        x: Floats,
        found: Panels,
        stages: Mapping[int, str],
        alarms: Sequence[Document],
        tolerance: Sequence[float | None] | None,
    ) -> None:
        """`stages` has their names by their first rows. `alarms` are a timeline's, with their places."""
        self._history, self._x, self._found, self._alarms = history, x, found, alarms
        given = zip(("LSL", "USL"), tolerance or (), strict=False)
        self._tolerance = {name: limit for name, limit in given if limit is not None}
        later = list(found.beginnings.items())[1:]
        named = {row: _CAUSES[cause] for row, cause in later if cause in _CAUSES} | dict(stages)
        named |= dict.fromkeys(found.unknown, "Its limits could not be drawn")
        self._stages = dict(sorted(named.items())) if len(x) else {}
        self._panels = found.to_draw(bool(self._tolerance))
        refits = np.array([row for row, cause in later if cause == "refit"], dtype=np.int64)
        self._marks = Marks(self._panels, x, history.index, found.in_baseline, refits, alarms)

    def to_json(self, points: int, unit: str, baseline: Sequence[float] | None) -> Document:
        """With about so many points to a panel. `baseline` is the extent of the present design's."""
        x = self._x
        extents = {(float(x[rows[0]]), float(x[rows[-1]])) for rows in self._found.baselines}
        extents |= {(baseline[0], baseline[1])} if baseline else set()
        raised = [alarm for alarm in self._alarms if alarm["type"] == "raised"]
        lasting = sorted(raised, key=lambda alarm: -alarm["weight"])[:MOST_SHADED]
        spans = [{"kind": "baseline", "x": list(extent)} for extent in sorted(extents)]
        spans += [
            {"kind": alarm["severity"], "x": [max(alarm["x"], x.min()), alarm["end_x"]], "alarm": alarm["id"]}
            for alarm in lasting
        ]
        return {
            "panels": [self._panel(panel, points, unit) for panel in self._panels] if len(x) else [],
            "range": _padded(x),
            "spans": spans,
            "baseline_signals": int((self._flagged() & self._found.in_baseline).sum()),
            "headings": self._headings(start for start, _ in sorted(extents)),
            "severity": raised[0]["severity"] if raised else "warning",
            "subgroups": self._subgroup_ticks(),
        }

    def _flagged(self) -> Bools:
        flags = [where for panel in self._panels for where in panel.flags.values()]
        return np.asarray(np.logical_or.reduce([np.zeros(len(self._x), dtype=bool), *flags]))

    def _headings(self, baselines: Iterable[float]) -> list[Document]:
        """Above the chart: each stage's name at its dividing line, and "Baseline", wherever there is room."""
        headings: list[Document] = []
        room = HEADING_WIDTH * float(np.ptp(self._x)) if len(self._x) else 0.0
        stages = [
            (float(self._x[max(row - 1, 0) : row + 1].mean()), name, row > 0)
            for row, name in list(self._stages.items())[::-1][:MOST_DIVIDERS]
        ]
        for x, name, line in [*stages, *((x, "Baseline", False) for x in baselines)]:
            is_free = not any(abs(x - other["x"]) < room for other in headings if other["text"])
            if is_free or line:
                headings.append({"x": x, "text": name if is_free else "", "line": line})
        return sorted(headings, key=lambda heading: heading["x"])

    def _subgroup_ticks(self) -> Document | None:
        """Round numbers of subgroups and their places, if they can all be counted from the first sample."""
        history, found = self._history, self._found
        rows = np.flatnonzero(found.subgroup_ends)
        if not len(rows) or history.index[0] != 1 or history.last_count().start:
            return None
        if (np.isfinite(history.value) & ~found.charted)[: rows[-1]].any():
            return None
        step = next(s * 10**p for p in range(12) for s in (1, 2, 5) if len(rows) <= 12 * s * 10**p)
        numbers = np.arange(step, len(rows) + 1, step)
        return {"x": self._x[rows[numbers - 1]].tolist(), "numbers": numbers.tolist()}

    def _panel(self, panel: Panel, points: int, unit: str) -> Document:
        x, flagged = self._x, np.logical_or.reduce([panel.set_aside, *panel.flags.values()])
        rows = np.arange(len(x)) if panel.of_samples else np.flatnonzero(np.isfinite(panel.values))
        rows = rows[thin_rows([panel.values[rows]], flagged[rows], points // (2 if panel.has_memory else 1))]
        lines = {name: line[rows] for name, line in panel.lines.items() if np.isfinite(line[rows]).any()}
        values, tolerance = _held(panel), self._tolerance if panel.of_samples else {}
        band = panel.band and self._band(panel.values, *panel.band, rows)
        heights = [values[rows], *lines.values(), np.array(band["y"] if band else [], dtype=float)]
        low, high = _extent(np.concatenate(heights))
        # A distant specification limit would flatten the measurements.
        near = {name: limit for name, limit in tolerance.items() if 2 * low - high <= limit <= 2 * high - low}
        lines |= {name: np.full(len(rows), limit) for name, limit in near.items()}
        low, high = _extent(np.array([low, high, *near.values()]))
        margin = 0.08 * (high - low) or 0.1 * abs(high) or 1.0
        extent, like = [low - margin, high + margin], _fineness(values[rows], high - low)
        stages = [
            at for at in np.unique(np.searchsorted(rows, list(self._stages))).tolist() if 0 < at < len(rows)
        ]
        return {
            "name": panel.title,
            "label": _axis_label(panel, unit),
            "height": 2 if panel.has_memory or panel.kind == "tag" else 3,
            "range": extent,
            "x": x[rows].tolist(),
            "y": trimmed(values[rows], like),
            **({} if values is panel.values else {"actual": trimmed(panel.values[rows], like)}),
            "band": band,
            "lines": [
                {"name": name, "kind": _KINDS.get(name, "zone"), **_steps(x[rows], line, like)}
                for name, line in lines.items()
            ],
            "marks": self._marks.of(panel, values, rows, like),
            "labels": list(labels_of(x[rows], lines, stages, tolerance, extent, _extent(panel.values))),
        }

    def _band(self, values: Floats, lower: Floats, upper: Floats, rows: Ints) -> Document | None:
        """One closed outline for each unbroken stretch of forecasts. A held reading breaks none."""
        is_held = np.diff(values, prepend=np.nan)[rows] == 0
        known = np.isfinite(lower[rows] + upper[rows])
        rows, known = rows[known | ~is_held], known[known | ~is_held]
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
        x, y = [], []
        for part in (rows[start:end] for start, end in edges.reshape(-1, 2)):
            x += [*self._x[np.r_[part, part[::-1]]].tolist(), None]
            y += [upper[part], lower[part][::-1], np.array([np.nan])]
        return {"x": x, "y": trimmed(np.concatenate(y), values[rows])} if x else None


def _axis_label(panel: Panel, unit: str) -> str:
    if panel.title == MEASURED:
        return unit or "Value"
    unit = unit if panel.unit is None else panel.unit
    return f"{panel.title} ({unit})" if unit else panel.title


def _held(panel: Panel) -> Floats:
    """A sum or a score may run far past its limits, which would then be too close together to read."""
    reach = FARTHEST
    if panel.has_memory and panel.kind in ("error", "score"):
        limits = (
            np.nanmax(np.abs(panel.lines[name]), initial=0) for name in ("UCL", "LCL") if name in panel.lines
        )
        reach = REACH * max(limits, default=0.0) or FARTHEST
    return panel.values.clip(-reach, reach) if (np.abs(panel.values) > reach).any() else panel.values


def _fineness(values: Floats, height: float) -> Floats:
    """Two numbers as far apart as the least change worth drawing, which one wild value must not decide."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    return np.array([0.0, min(height / 100, np.median(steps) if len(steps) else np.inf)])


def _padded(x: Floats) -> list[float] | None:
    if not len(x):
        return None
    margin = 0.012 * float(np.ptp(x)) or 1.0
    return [float(x.min()) - margin, float(x.max()) + margin]


def _extent(values: Floats) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)


def _steps(x: Floats, line: Floats, like: Floats) -> Document:
    """A line that steps halfway between points, with a corner only where it changes."""
    y = trimmed(line, like)
    changes = [row for row in range(1, len(y)) if y[row] != y[row - 1]]
    edges = [float(x[0]), *(float(x[row - 1] + x[row]) / 2 for row in changes), float(x[-1])]
    return {
        "x": [edge for pair in pairwise(edges) for edge in pair],
        "y": [y[row] for row in (0, *changes) for _ in range(2)],
    }
