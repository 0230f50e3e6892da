"""The chart of a run that is held in memory, as a notebook's is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spcflow.core.baseline import Baseline
from spcflow.core.event import ENDINGS, Event
from spcflow.design.result import Design
from spcflow.monitor.outcome import Notice, Trace
from spcflow.runtime.audit import design_line, notice_lines
from spcflow.runtime.store.designs import KeptDesign
from spcflow.runtime.store.reader import History
from spcflow.spec.monitor import MonitorSpec
from spcflow.web.chart.periods import LimitChanges
from spcflow.web.chart.timeline import Timeline
from spcflow.web.paper.chart import chart_figure

POINTS, ALARMS = 4000, 500


def run_figure(
    title: str,
    spec: MonitorSpec,
    designs: Sequence[tuple[Design, Baseline | None]],
    traces: Sequence[Trace],
    events: Sequence[Event],
    notices: Sequence[Notice] = (),
) -> Figure:
    """All of these are one monitor's, in order. Each design takes effect after its baseline.

    With no traces, it is the chart of the last baseline.
    """
    history = _history(traces)
    kept = [KeptDesign(design.to_json(), baseline) for design, baseline in designs]
    lines = [design_line(baseline, _after(history, baseline)) for _, baseline in kept]
    lines = sorted(
        lines + [line for line in notice_lines(notices) if "index" in line], key=lambda e: e["index"]
    )
    ends = {event.ends: event.to_json() for event in events if event.ends}
    alarms = [event.to_json() | {"ended": ends.get(event.id)} for event in events if event.type in ENDINGS]
    tolerance = [spec.tolerance.lower, spec.tolerance.upper] if spec.tolerance else None
    timeline = Timeline.on_axis(history, alarms[::-1], tolerance, LimitChanges.of(kept, lines))
    timeline = replace(timeline, tags=partial(_tag_history, traces))
    chart = (timeline if traces else timeline.phase_one()).chart(POINTS, ALARMS, spec.unit)
    return chart_figure(chart, title, getattr(traces[0].zone, "key", "UTC") if traces else "UTC")


def _history(traces: Sequence[Trace]) -> History:
    def joined(key: str, kind: type = float) -> np.ndarray:
        parts = (np.zeros(len(t.index)) if getattr(t, key) is None else getattr(t, key) for t in traces)
        return np.concatenate([np.empty(0), *parts]).astype(kind)

    numbers = map(joined, ("time", "value", "expected", "lower", "upper", "statistic"))
    columns = joined("index", np.int64), *numbers, joined("signal", bool), joined("paused", bool)
    return History(traces[0].clock if traces else "utc", *columns)


def _tag_history(traces: Sequence[Trace], field: str) -> History:
    parts = []
    for trace in traces:
        if trace.tags and field in trace.tags.fields:
            tags = trace.with_tags()[1]
            own = tags.lane == trace.tags.fields.index(field)
            columns: dict[str, Any] = {k: v[own] for k, v in vars(tags).items() if isinstance(v, np.ndarray)}
            parts.append(replace(tags, **columns))
    return _history(parts)


def _after(history: History, baseline: Baseline | None) -> tuple[int, None]:
    """A baseline's last sample, if the history holds it and it was not monitored."""
    last = baseline.index[-1] if baseline else 0
    rows = np.flatnonzero(history.index == last)
    is_own = len(rows) and np.isnan(history.statistic[rows[0]]) and np.isnan(history.expected[rows[0]])
    return int(last) if is_own else 0, None
