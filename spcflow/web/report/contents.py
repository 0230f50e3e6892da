"""The report: a period of a state's history, as one document for the page and the PDF."""

import math
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import cast

import numpy as np

from spcflow.core.strict_json import finite
from spcflow.core.times import zone_of
from spcflow.design.plan import Plan
from spcflow.design.wording import promised_arl
from spcflow.registry import default_registry
from spcflow.runtime.store.reader import Document, StoreReader, stamp
from spcflow.spec.baseline import Span
from spcflow.web import capability
from spcflow.web.chart.joint import is_joint
from spcflow.web.chart.timeline import Timeline
from spcflow.web.pareto import counted_alarms, pareto
from spcflow.web.report import analysis
from spcflow.web.report.findings import baseline_finding, summary_of
from spcflow.web.wording import design_facts

MOST_IN_FULL = 100
"""Monitors that get a section of their own. The rest have their row in the summary."""

# Budgets that the monitors share, which bound the file's size.
POINTS, POINTS_EACH = 80_000, 6000
ALARMS = 4000
STRIPES = 40_000

_IN_THE_CHART = ("lower", "upper", "statistic")


def gather(
    reader: StoreReader,
    names: Sequence[str],
    span: Span | None,
    doing: Callable[[str], None] = lambda name: None,
) -> list[Document]:
    """What the report says of each monitor: failed ones first, then those with the weightiest alarms."""
    summaries = reader.monitors()

    def subject(name: str) -> _Subject:
        return _Subject(reader, name, summaries[name], span)

    rows = sorted(
        (subject(name).row(len(names)) for name in names), key=lambda row: (not row["error"], -row["weight"])
    )
    in_full = [row for row in rows if row["extent"] or row["design"]][:MOST_IN_FULL]
    for row in in_full:
        doing(row["name"])
        row |= subject(row["name"]).section(len(in_full))
        row["baseline_finding"] = baseline_finding(row)
    return rows


class _Subject:
    def __init__(self, reader: StoreReader, name: str, summary: Document, span: Span | None) -> None:
        self._name, self._summary, self._design = name, summary, reader.design(name)
        self._reader = reader
        self._plan = Plan.from_json(self._design, default_registry()) if self._design else None
        self._timeline = Timeline.of(reader, name, reader.history(name, span))

    def row(self, sharers: int) -> Document:
        timeline, design, plan = self._timeline, self._design, self._plan
        history, x = timeline.history, timeline.x
        alarms = sorted(timeline.alarms, key=lambda alarm: -alarm["weight"])
        raised = [alarm["chart"] for alarm in alarms if alarm["type"] == "raised"]
        counts = {
            "samples": len(x),
            "missing": self._missing(),
            "charted": int((~np.isnan(history.statistic)).sum()),
            "signals": int(history.signal.sum()),
            "alarms": len(raised),
            "tolerance_alarms": raised.count("tolerance"),
            "range_alarms": raised.count("instrument_range"),
            "out_of_tolerance": self._out_of_tolerance(),
            "in_alarm": timeline.in_alarm(),
            "silences": sum(alarm["type"] == "stale" for alarm in alarms),
        }
        return {
            "name": self._name,
            **{key: self._summary[key] for key in ("unit", "area", "description", "severity")},
            **{key: self._summary[key] for key in ("status", "warning", "error")},
            **counts,
            "axis": timeline.axis,
            "extent": [x.min(), x.max()] if len(x) else None,
            "usual": timeline.usual,
            "trust": (trust := _trust(design, counts["alarms"] - counts["tolerance_alarms"])),
            "weight": alarms[0]["weight"] * trust if alarms else 0,
            "counted": counted_alarms(alarms),
            "stripes": [
                [alarm["x"], alarm["end_x"], alarm["signals"], alarm["type"]]
                for alarm in alarms[: 1 + STRIPES // sharers]
            ],
            "design": design_facts(design, plan, self._summary["unit"], counts, timeline.alarms)
            if design and plan
            else None,
            # One pair of limits says nothing of a process that is moved on purpose.
            "individuals": analysis.individuals(plan, timeline.baseline, history)
            if plan and not is_joint(design) and all(each["stage"] == 1 for each in timeline.changes.stages)
            else None,
            "joint": is_joint(design),
        }

    def _missing(self) -> int:
        """A joint monitor's history has no values of its own, so only its summary can tell."""
        values = self._timeline.history.value
        return int(
            min(self._summary["missing"], len(values)) if is_joint(self._design) else np.isnan(values).sum()
        )

    def _out_of_tolerance(self) -> int:
        history, summary = self._timeline.history, self._summary
        if self._timeline.tolerance is None:
            return 0
        if summary["read"] and len(history.value) == summary["samples"]:
            return int(summary["out_of_tolerance"])
        # The history does not mark paused samples, but they have no forecast.
        values = history.value[np.isfinite(history.expected)] if summary["paused"] else history.value
        lower, upper = (math.nan if limit is None else limit for limit in self._timeline.tolerance)
        return int(((values < lower) | (values > upper)).sum())

    def section(self, sharers: int) -> Document:
        timeline, unit, points = self._timeline, self._summary["unit"], min(POINTS // sharers, POINTS_EACH)
        history = timeline.to_json(points, ALARMS // sharers, unit)
        found: Document = {"history": {key: history[key] for key in history if key not in _IN_THE_CHART}}
        if timeline.baseline and not any(span["kind"] == "baseline" for span in history["chart"]["spans"]):
            found["phase_one"] = timeline.phase_one().chart(points // 2, 0, unit)
        if self._design and self._plan and not is_joint(self._design):
            found["capability"] = capability.shown(self._reader, self._name, timeline.history, unit)
            found["diagnostics"] = analysis.diagnostics(self._design, self._plan, self._timeline.baseline)
            found["curve"] = analysis.arl_curve(self._design, self._plan, self._timeline.baseline)
        return found


def _trust(design: Document | None, alarms: int) -> float:
    """What a monitor's alarms count for: more if false ones are rare by design, less if it raises many."""
    arl = promised_arl(design) if design else math.inf
    return math.log1p(min(arl, 1e12)) / max(alarms, 1)


def contents(title: str, monitors: Sequence[Document], zone: str, *, recorded: bool) -> Document:
    """All that the report says, as a page or on paper.

    `recorded` says that the history is a daemon's, whose alarms operators could acknowledge.
    """
    report: Document = {
        "title": title,
        "made": stamp(time.time()),
        "version": version("spcflow"),
        "zone": zone,
    }
    report["pareto"] = pareto([alarm for each in monitors for alarm in each["counted"]], zone_of(zone))
    monitors = [{key: each[key] for key in each if key != "counted"} for each in monitors]
    said = cast(Document, finite(report | {"recorded": recorded, "monitors": monitors}))
    return said | {"summary": summary_of(said["monitors"], zone)}
