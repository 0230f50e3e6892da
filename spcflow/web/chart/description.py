"""A control chart as plain data: panels of lines, marks and labels, with nothing left to work out.

`static/control-chart.js` and `paper/chart.py` draw it, and only choose the look of each `kind`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.runtime.store.reader import Document, History
from spcflow.web.chart.panels import Panel, Panels
from spcflow.web.chart.periods import LimitChanges
from spcflow.web.thinning import thin_rows, trimmed

MEASURED = "Measured"
REACH = 2.5
"""A sum or a score is drawn out to so many limits, and held at that edge beyond."""
MOST_SHADED = 40
MOST_LABELLED_STAGES = 6
MOST_DIVIDERS = 100
HEADING_WIDTH = 0.07
"""The share of a chart's width that a heading needs."""
LABEL_GAP = 0.1
"""The share of a panel's height that a label needs."""

_CAUSES = {"design": "New limits", "accept": "New level"}
_KINDS = {"UCL": "limit", "LCL": "limit", "CL": "center", "UWL": "warning", "LWL": "warning"}
_KINDS |= {"USL": "specification", "LSL": "specification"}


class ChartDescription:
    def __init__(
        self,
        history: History,
        x: Floats,
        changes: LimitChanges,
        alarms: Sequence[Document],
        tolerance: Sequence[float | None] | None,
    ) -> None:
        """`alarms` are a timeline's, with their places."""
        self._history, self._x, self._alarms = history, x, alarms
        self._tolerance = {
            name: limit
            for name, limit in zip(("LSL", "USL"), tolerance or (), strict=False)
            if limit is not None
        }
        rules = {alarm["index"]: alarm.get("rule") or alarm.get("member") or "" for alarm in alarms}
        with np.errstate(all="ignore"):
            self._found = Panels(history, changes, rules)
        self._in_baseline = np.zeros(len(x), dtype=bool)
        for rows in self._found.baselines:
            self._in_baseline[rows] = True
        later = list(self._found.beginnings.items())[1:]
        self._refits = np.array([row for row, cause in later if cause == "refit"], dtype=np.int64)
        named = {row: _CAUSES[cause] for row, cause in later if cause in _CAUSES} | changes.stage_names(
            history
        )
        self._stages = dict(sorted(named.items())) if len(x) else {}
        self._panels = self._with_measurements(list(self._found.by_title.values()))

    def _with_measurements(self, panels: list[Panel]) -> list[Panel]:
        """Every sample is on some panel, and specification limits are only ever held against samples."""
        history, found = self._history, self._found
        panels = [panel for panel in panels if np.isfinite(panel.values).any()]
        if own := next((panel for panel in panels if panel.of_samples), None):
            own.values, own.set_aside = history.value, found.set_aside
            return panels
        # The range may cut a subgroup at either end.
        unseen = np.flatnonzero(np.isfinite(history.value) & ~found.shown)
        is_cut = np.isfinite(history.expected[unseen]) | self._in_baseline[unseen]
        if found.shown.any() and is_cut.all() and not self._tolerance:
            return panels
        measured = Panel(MEASURED, "level", len(self._x))
        measured.values, measured.set_aside, measured.of_samples = history.value, found.set_aside, True
        return [measured, *panels]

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
            "baseline_signals": int((self._flagged() & self._in_baseline).sum()),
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
        rows = rows[
            thin_rows([panel.values[rows]], flagged[rows], points // 2 if panel.has_memory else points)
        ]
        lines = {name: line for name, line in panel.lines.items() if np.isfinite(line[rows]).any()}
        values = _held(panel, lines)
        band = self._band(rows) if panel.title == MEASURED and not self._found.shown.any() else None
        heights = [values[rows], *(line[rows] for line in lines.values())]
        heights += [np.array(band["y"], dtype=float)] if band else []
        low, high = _extent(np.concatenate(heights))
        far = []
        for name, limit in self._tolerance.items() if panel.of_samples else ():
            # A distant limit would flatten the measurements.
            if 2 * low - high <= limit <= 2 * high - low:
                lines[name] = np.broadcast_to(limit, x.shape)
            else:
                far.append(f"{name} {limit:.12g}")
        low, high = _extent(
            np.array([low, high, *(lines[name][0] for name in self._tolerance if name in lines)])
        )
        margin = 0.1 * (high - low) or 0.1 * abs(high) or 1.0
        like = np.array([low, high]) / 100
        return {
            "name": panel.title,
            "label": _axis_label(panel, unit),
            "height": 2 if panel.has_memory else 3,
            "range": [low - margin, high + margin],
            "x": x[rows].tolist(),
            "y": trimmed(values[rows], like),
            **({"actual": trimmed(panel.values[rows], like)} if values is not panel.values else {}),
            "band": band,
            "lines": [
                {"name": name, "kind": _KINDS.get(name, "zone"), **_steps(x[rows], line[rows], like)}
                for name, line in lines.items()
            ],
            "marks": [mark for mark in self._marks(panel, values, rows, like) if mark["x"]],
            "labels": [*self._labels(lines, rows, high - low + 2 * margin), *_zone_letters(x, lines, rows)],
            "note": f"Off the scale: {', '.join(far)}" if far else "",
        }

    def _band(self, rows: Ints) -> Document | None:
        """One closed outline for each unbroken stretch of forecasts. A held reading breaks none."""
        history = self._history
        is_held = np.diff(history.value, prepend=np.nan)[rows] == 0
        known = np.isfinite(history.lower[rows] + history.upper[rows])
        rows, known = rows[known | ~is_held], known[known | ~is_held]
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
        x, y = [], []
        for part in (rows[start:end] for start, end in edges.reshape(-1, 2)):
            x += [*self._x[np.r_[part, part[::-1]]].tolist(), None]
            y += [history.upper[part], history.lower[part][::-1], np.array([np.nan])]
        return {"x": x, "y": trimmed(np.concatenate(y), history.value[rows])} if x else None

    def _marks(self, panel: Panel, values: Floats, rows: Ints, like: Floats) -> Iterator[Document]:
        def mark(name: str, kind: str, at: Ints, heights: Floats = values, label: str = "") -> Document:
            down = values[at] < panel.lines["CL"][at] if label else np.zeros(len(at), dtype=bool)
            where = {"x": self._x[at].tolist(), "y": trimmed(heights[at], like), "down": down.tolist()}
            return {"name": name, "kind": kind, "label": label, **where}

        def among(where: Bools) -> Ints:
            return rows[where[rows] & np.isfinite(values[rows])]

        yield mark("Set aside", "set_aside", among(panel.set_aside))
        for (label, words), where in panel.flags.items():
            names = [f"{label}: {words}"] * 2 if label else ["Beyond the limits in the baseline", "Signal"]
            yield mark(names[0], "baseline_signal", among(where & self._in_baseline), label=label)
            yield mark(names[1], "signal", among(where & ~self._in_baseline), label=label)
        if line := next((name for name in ("UCL", "LCL") if name in panel.lines), None):
            refits = self._refits
            yield mark("Refit", "refit", refits[np.isfinite(panel.lines[line][refits])], panel.lines[line])
        yield from self._alarm_marks(panel, values, like)

    def _alarm_marks(self, panel: Panel, values: Floats, like: Floats) -> Iterator[Document]:
        known = np.flatnonzero(np.isfinite(values))
        known = known[np.argsort(self._x[known], kind="stable")]
        own = [alarm for alarm in self._alarms if self._home(alarm) is panel and len(known)]
        for name, kind, key, chosen in (
            ("Change began", "onset", "since_x", [alarm for alarm in own if alarm["since_x"] is not None]),
            ("Alarm", "alarm", "x", [alarm for alarm in own if alarm["type"] == "raised"]),
            ("Stale", "stale", "x", [alarm for alarm in own if alarm["type"] == "stale"]),
        ):
            chosen = [alarm for alarm in chosen if alarm[key] >= self._x.min() - 1e-6]
            places = np.array([alarm[key] for alarm in chosen], dtype=float)
            after = np.searchsorted(self._x[known], places + (1e-6 if kind == "stale" else -1e-6))
            at = known[(after - (kind == "stale")).clip(0, len(known) - 1)]
            if kind == "alarm":
                # Samples of one subgroup may share a time.
                at = np.array(
                    [self._row_of(alarm, row, values) for alarm, row in zip(chosen, at, strict=True)], int
                )
            yield {
                "name": name,
                "kind": kind,
                "label": "",
                "x": (places if kind == "stale" else self._x[at]).tolist(),
                "y": trimmed(values[at], like),
                "alarms": [alarm["id"] for alarm in chosen],
                "down": [alarm.get("direction") == "down" for alarm in chosen],
            }

    def _row_of(self, alarm: Document, near: int, values: Floats) -> int:
        row = int(near + alarm["index"] - self._history.index[near])
        is_own = 0 <= row < len(values) and self._history.index[row] == alarm["index"]
        return row if is_own and np.isfinite(values[row]) else near

    def _home(self, alarm: Document) -> Panel:
        """The panel on which an alarm is marked: the first with its signal, unless that is a sum or score."""
        row = min(int(np.searchsorted(self._x, alarm["x"] + 1e-6)) - 1, len(self._x) - 1)
        row = self._row_of(alarm, max(row, 0), self._x)
        signalling = (
            panel
            for panel in self._panels
            if alarm["signals"] and panel.kind != "error" and not panel.has_memory
            if any(where[row] for where in panel.flags.values())
        )
        return next(signalling, self._panels[0])

    def _labels(self, lines: dict[str, Floats], rows: Ints, height: float) -> Iterator[Document]:
        """Each line's last value, in the margin; and where there are few stages, at the end of each."""
        starts = [row for row in self._stages if row]
        edges = [0, *starts, len(self._x)] if len(starts) < MOST_LABELLED_STAGES else [0, len(self._x)]
        parts = [part for start, end in pairwise(edges) if len(part := rows[(rows >= start) & (rows < end)])]
        for part in parts:
            is_last, last = part is parts[-1], {}
            for name, line in lines.items():
                wanted = _KINDS.get(name) in ("limit", "center") or (is_last and name in _KINDS)
                if wanted and len(known := part[np.isfinite(line[part])]):
                    last[name] = float(line[known[-1]])
            decimals = _decimals([value for name, value in last.items() if _KINDS[name] != "specification"])
            place = None if is_last else float(self._x[part[-1]])
            heights = _spread(sorted(last.values()), LABEL_GAP * height if is_last else 0.0)
            for (name, value), y in zip(sorted(last.items(), key=lambda item: item[1]), heights, strict=True):
                number = f"{value:.12g}" if name in self._tolerance else _number(value, decimals)
                yield {
                    "text": f"{name} {number}",
                    "kind": "margin" if is_last else "stage",
                    "x": place,
                    "y": y,
                }


def _axis_label(panel: Panel, unit: str) -> str:
    if panel.title == MEASURED:
        return unit or "Value"
    has_unit = panel.kind in ("level", "error") or panel.title in ("R", "S", "MR")
    return f"{panel.title} ({unit})" if unit and has_unit and "," not in panel.title else panel.title


def _held(panel: Panel, lines: dict[str, Floats]) -> Floats:
    if not panel.has_memory or panel.kind == "level" or "CL" not in lines:
        return panel.values
    center = lines["CL"]
    reach = REACH * max(np.nanmax(np.abs(lines[name] - center)) for name in ("UCL", "LCL") if name in lines)
    beyond = np.abs(panel.values - center) > reach
    return (
        np.where(beyond, panel.values.clip(center - reach, center + reach), panel.values)
        if beyond.any()
        else (panel.values)
    )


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


def _decimals(values: Sequence[float]) -> int:
    """Enough for four digits of the distance from the centre line to a limit."""
    width = (max(values) - min(values)) / max(len(values) - 1, 1) if values else 0.0
    return 3 - math.floor(math.log10(width)) if width else 4


def _number(value: float, decimals: int) -> str:
    if value == 0 or decimals > 9 or abs(value) >= 1e12:
        return f"{value:.6g}"
    return f"{value:.{max(decimals, 0)}f}".replace("-", "\N{MINUS SIGN}")


def _spread(heights: list[float], gap: float) -> list[float]:
    """Rising heights, moved apart to at least `gap` and kept about their middle."""
    moved = heights[:1]
    for height in heights[1:]:
        moved.append(max(height, moved[-1] + gap))
    lift = (moved[-1] - heights[-1]) / 2 if heights else 0.0
    return [height - lift for height in moved]


def _zone_letters(x: Floats, lines: dict[str, Floats], rows: Ints) -> Iterator[Document]:
    for side in "UL":
        names = [f"{side}CL", f"{side}A", f"{side}B", "CL"]
        if all(name in lines for name in names) and len(known := rows[np.isfinite(lines[names[1]][rows])]):
            for letter, edges in zip("ABC", pairwise(names), strict=True):
                y = float(np.mean([lines[name][known[0]] for name in edges]))
                yield {"text": letter, "kind": "zone", "x": float(x[known[0]]), "y": y}
