"""The report's first page: what went wrong and when, in words that the page and the PDF share."""

import math
import re
from collections.abc import Iterator, Sequence

from spcflow.core.names import counted
from spcflow.runtime.store.reader import Document
from spcflow.web.phrases import ending, figure, place

MOST_FINDINGS = 5
SLIGHT = 2.5
"""The weight of two signals that barely pass the limit."""
KEY = (
    "A signal is a point beyond the limit, and raises an alarm that lasts until the process is back. An "
    "alarm weighs more for many and high signals, and for a monitor whose alarms are rare. “By chance” is "
    "the number of signals that the design promises if nothing is wrong; the last column gives those of an "
    "ordinary individuals chart."
)


def summary_of(monitors: Sequence[Document], zone: str) -> Document:
    named = {monitor["name"]: monitor for monitor in monitors}
    charted = [monitor for monitor in monitors if "history" in monitor]
    raised = [
        (monitor, alarm) for monitor in charted for alarm in monitor["history"]["alarms"] if alarm["signals"]
    ]
    raised.sort(key=lambda pair: -pair[0]["trust"] * pair[1]["weight"])
    findings = [_finding(monitor, alarm, zone) for monitor, alarm in raised[:MOST_FINDINGS]]
    lead = raised[0][0] if raised else next((each for each in charted if each["samples"]), None)
    return {
        **{"severity": None, "detail": None} | _verdict(named, findings, zone),
        "totals": _totals(monitors),
        "troubles": list(_troubles(monitors)),
        "findings": findings,
        "lead": lead and {"monitor": lead["name"], "chart": _lead_chart(lead, findings)},
        "key": KEY,
    }


def _finding(monitor: Document, alarm: Document, zone: str) -> Document:
    began = alarm["x"] if alarm["since_x"] is None else alarm["since_x"]
    return {
        "monitor": monitor["name"],
        "alarm": alarm,
        "weight": alarm["weight"] * monitor["trust"],
        "began": place(began, monitor["axis"], zone),
        "reached": f"{figure(alarm['peak'], _digits(alarm))} {monitor['unit']}".strip(),
    }


def _digits(alarm: Document) -> int:
    """Enough to tell an alarm's levels apart."""
    if not alarm["size"] or not alarm["peak"]:
        return 4
    return min(max(math.ceil(math.log10(abs(alarm["peak"] / alarm["size"]))) + 1, 4), 12)


def _verdict(monitors: dict[str, Document], findings: Sequence[Document], zone: str) -> Document:
    def is_slight(finding: Document) -> bool:
        design = monitors[finding["monitor"]]["design"]
        return bool(finding["alarm"]["weight"] < SLIGHT and design and design["promise"]["kept"])

    all_slight = all(map(is_slight, findings))
    if all_slight and (
        outside := next((each for each in monitors.values() if each["tolerance_alarms"]), None)
    ):
        return {"headline": f"{outside['name']} went out of tolerance", "severity": outside["severity"]}
    if not any(monitor["charted"] for monitor in monitors.values()):
        return {"headline": _unmonitored(list(monitors.values()))}
    if all_slight:
        return {
            "headline": "No alarm stands out from those that chance gives"
            if findings
            else "No chart signalled"
        }
    first = findings[0]
    alarm, monitor = first["alarm"], monitors[first["monitor"]]
    usual = figure(monitor["usual"] if alarm.get("usual") is None else alarm["usual"], _digits(alarm))
    reached = f"It reached {first['reached']}, against a usual {usual}"
    end = f"The alarm ended at {ending(alarm, zone)}." if alarm["ended"] else "The alarm is still open."
    return {
        "headline": f"{monitor['name']} went out of control at {first['began']}",
        "detail": f"{alarm['message'] if monitor['joint'] else reached}. {end}",
        "severity": monitor["severity"],
    }


def _unmonitored(monitors: Sequence[Document]) -> str:
    """Where all the data is baseline, its own points against its limits are all that there is to tell."""
    if not any(monitor["design"] for monitor in monitors):
        return "Nothing was charted"
    count = sum(_baseline_signals(monitor) for monitor in monitors)
    return f"Phase I only: {counted(count, 'point') if count else 'no point'} out of control in the baseline"


def baseline_finding(monitor: Document) -> str:
    """What Phase I showed, if it showed anything."""
    count = _baseline_signals(monitor)
    return f"{counted(count, 'point')} of the baseline would have signalled (Phase I)" if count else ""


def _baseline_signals(monitor: Document) -> int:
    charts = monitor.get("history", {}).get("chart"), monitor.get("phase_one")
    return sum(chart["baseline_signals"] for chart in charts if chart)


def _totals(monitors: Sequence[Document]) -> str:
    def total(key: str) -> int:
        return sum(monitor[key] for monitor in monitors)

    promised = sum(monitor["design"]["promise"]["promised"] or 0 for monitor in monitors if monitor["design"])
    alarmed = sum(bool(monitor["alarms"]) for monitor in monitors)
    where = f" on {alarmed:,} of {counted(len(monitors), 'monitor')}" if len(monitors) > 1 else ""
    outside = f", {count:,} of them for the tolerance" if (count := total("tolerance_alarms")) else ""
    return (
        f"In all, {counted(total('alarms'), 'alarm')}{where}{outside}: "
        f"{counted(total('signals'), 'signal')} in {counted(total('charted'), 'point')}, "
        f"where chance alone would give about {figure(promised, 2)}."
    )


def _troubles(monitors: Sequence[Document]) -> Iterator[Document]:
    def first_sentence(text: str | None) -> str:
        return re.split(r"\. (?=[A-Z])", text or "")[0]

    def of(monitor: Document) -> dict[str, object]:
        outside, silences = monitor["out_of_tolerance"], monitor["silences"]
        is_learning = monitor["status"] == "learning" and not monitor["design"]
        return {
            "failed": first_sentence(monitor["error"]),
            "tolerance": outside and f"{counted(outside, 'sample')} out of tolerance",
            "stale": silences and not monitor["error"] and f"was not watching {counted(silences, 'time')}",
            "learning": is_learning and "its baseline is not complete",
            "warning": first_sentence(monitor["warning"])
            or (not monitor["charted"] and baseline_finding(monitor)),
        }

    found = [(monitor["name"], of(monitor)) for monitor in monitors]
    for status in found[0][1] if found else ():
        yield from (
            {"status": status, "monitor": name, "text": own[status]} for name, own in found if own[status]
        )


def _lead_chart(monitor: Document, findings: Sequence[Document]) -> Document:
    """The panel that has the monitor's weightiest alarm, with its findings numbered."""
    chart = monitor["history"]["chart"]
    ranks = {finding["alarm"]["id"]: rank for rank, finding in enumerate(findings, 1)}

    def numbered(panel: Document) -> list[Document]:
        marks = (mark for mark in panel["marks"] if mark["kind"] == "alarm")
        points = (point for mark in marks for point in zip(mark["alarms"], mark["x"], mark["y"], strict=True))
        return [
            {"text": str(ranks[key]), "kind": "rank", "x": x, "y": y} for key, x, y in points if key in ranks
        ]

    panel = next((each for each in chart["panels"] if any(n["text"] == "1" for n in numbered(each))), None)
    panel = panel or chart["panels"][0]
    marks = [mark for mark in panel["marks"] if mark["kind"] == "signal"]
    spans = [span for span in chart["spans"] if span["kind"] == "baseline" or span["alarm"] in ranks]
    lead = panel | {"marks": marks, "labels": panel["labels"] + numbered(panel)}
    return {**chart, "panels": [lead], "spans": spans, "contributions": None}
