"""The marked points of a panel: signals, what was set aside, refits and alarms."""

from collections.abc import Iterator, Sequence

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.runtime.store.reader import Document
from spcflow.web.chart.panels import Panel
from spcflow.web.chart.thinning import trimmed

_INSTANT = 1e-6
"""An event's time is rounded to the microsecond."""


class Marks:
    def __init__(
        self,
        panels: Sequence[Panel],
        x: Floats,
        index: Ints,
        in_baseline: Bools,
        refits: Ints,
        alarms: Sequence[Document],
    ) -> None:
        self._panels, self._x, self._index = panels, x, index
        self._in_baseline, self._refits = in_baseline, refits
        self._order = np.argsort(x, kind="stable")
        self._sorted = x[self._order]
        self._alarms = [(alarm, self._home(alarm)) for alarm in alarms]

    def of(self, panel: Panel, values: Floats, rows: Ints, like: Floats) -> list[Document]:
        """Among these `rows`, at the heights `values`, which are rounded as `like` calls for."""
        every = *self._points(panel, values, rows[np.isfinite(values[rows])]), *self._events(panel, values)
        return [
            mark | {"x": mark["x"].tolist(), "y": trimmed(mark["y"], like)}
            for mark in every
            if len(mark["x"])
        ]

    def _points(self, panel: Panel, values: Floats, rows: Ints) -> Iterator[Document]:
        def mark(name: str, kind: str, at: Ints, heights: Floats = values) -> Document:
            return {"name": name, "kind": kind, "x": self._x[at], "y": heights[at]}

        yield mark("Set aside", "set_aside", rows[panel.set_aside[rows]])
        yield mark("Change began", "onset", panel.onsets[np.isfinite(values[panel.onsets])])
        for (label, words), flagged in panel.flags.items():
            for kind, name, phase in (
                ("baseline_signal", "Beyond the limits in the baseline", self._in_baseline),
                ("signal", "Signal", ~self._in_baseline),
            ):
                chosen = (flagged & phase)[rows]
                if not label:
                    yield mark(name, kind, rows[chosen])
                    continue
                # Of a row of points that break one rule, the first has its label.
                opens = np.diff(chosen, prepend=False)[chosen]
                yield mark(f"{label}: {words}", kind, rows[chosen]) | {
                    "labels": [label if first else "" for first in opens],
                    "down": (values < panel.lines["CL"])[rows[chosen]].tolist(),
                }
        if (limit := panel.lines.get("UCL", panel.lines.get("LCL"))) is not None:
            yield mark("Refit", "refit", self._refits[np.isfinite(limit[self._refits])], limit)

    def _events(self, panel: Panel, values: Floats) -> Iterator[Document]:
        known = self._order[np.isfinite(values[self._order])]
        own = [alarm for alarm, home in self._alarms if home is panel and len(known)]
        raised = [alarm for alarm in own if alarm["type"] == "raised" and self._is_inside(alarm["x"])]
        onsets = [alarm for alarm in own if self._is_inside(alarm["since_x"])]
        stale = [alarm for alarm in own if alarm["type"] == "stale" and self._is_inside(alarm["x"])]

        def from_on(places: Sequence[float], before: int = 0) -> Ints:
            """The first point at or after each place."""
            found = np.searchsorted(self._x[known], np.array(places) + (2 * before - 1) * _INSTANT) - before
            return np.asarray(known[found.clip(0, len(known) - 1)])

        def mark(name: str, kind: str, alarms: Sequence[Document], at: Ints) -> Document:
            x = np.array([alarm["x"] for alarm in alarms]) if kind == "stale" else self._x[at]
            told = {"alarms": [alarm["id"] for alarm in alarms]}
            down = {"down": [alarm["direction"] == "down" for alarm in alarms]}
            return {"name": name, "kind": kind, "x": x, "y": values[at], **told, **down}

        rows = np.array([self._row_of(alarm) for alarm in raised], dtype=np.int64)
        rows = np.where(np.isfinite(values[rows]), rows, from_on([alarm["x"] for alarm in raised]))
        yield mark("Change began", "onset", onsets, from_on([alarm["since_x"] for alarm in onsets]))
        yield mark("Alarm", "alarm", raised, rows)
        yield mark("Stale", "stale", stale, from_on([alarm["x"] for alarm in stale], before=1))

    def _is_inside(self, place: float | None) -> bool:
        return place is not None and place >= self._sorted[0] - _INSTANT

    def _row_of(self, alarm: Document) -> int:
        """Its sample's, among those that share its time; else the last before it."""
        first, last = np.searchsorted(self._sorted, [alarm["x"] - _INSTANT, alarm["x"] + _INSTANT])
        rows = self._order[first:last]
        own = rows[self._index[rows] == alarm["index"]]
        return int(own[0] if len(own) else self._order[max(last - 1, 0)])

    def _home(self, alarm: Document) -> Panel:
        """The panel with an alarm's signal; but the measurements for residuals, sums and scores."""
        row, first = self._row_of(alarm), self._panels[0]
        signalling = (each for each in self._panels if any(flagged[row] for flagged in each.flags.values()))
        panel = next(signalling, first) if alarm["signals"] else first
        return first if panel.kind == "error" or panel.has_memory else panel
