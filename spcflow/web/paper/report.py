"""The report as a PDF. It says what the page says, from the same document."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.ticker import NullLocator, StrMethodFormatter

from spcflow.core.names import counted
from spcflow.runtime.store.reader import Document
from spcflow.web.paper.chart import draw_chart, height_of_bars
from spcflow.web.paper.quality import capability_part, pareto_part
from spcflow.web.paper.sheet import Sheet
from spcflow.web.paper.style import FONT_SIZE, INK, SEVERITIES, SOFT, legible, styled
from spcflow.web.phrases import ending, figure, place, when

MOST_TROUBLES = 12
MOST_ALARMS = 40
"""In one monitor's table."""


def write_pdf(report: Document, path: Path, doing: Callable[[str], None]) -> None:
    report = legible(report)
    title, zone = f"{report['title']}: control chart report", report["zone"]
    footer = f"{title}. spcflow {report['version']}, {when({'time': report['made']}, zone)} ({zone})"
    with styled(), PdfPages(path, metadata={"Title": title, "Creator": "spcflow"}) as pdf:
        sheet = Sheet(pdf, footer)
        _heading(sheet, report)
        _summary(sheet, report["summary"], zone)
        _all_monitors(sheet, report["monitors"], report["summary"]["key"])
        pareto_part(sheet, report["pareto"])
        for monitor in (monitor for monitor in report["monitors"] if "history" in monitor):
            doing(monitor["name"])
            sheet.new_page()
            _section(sheet, monitor, zone, report["recorded"])
        sheet.new_page()


def _heading(sheet: Sheet, report: Document) -> None:
    ends: dict[str, list[float]] = {}
    for monitor in report["monitors"]:
        if monitor["extent"]:
            ends.setdefault(monitor["axis"], []).extend(monitor["extent"])
    zone = report["zone"]
    periods = (
        f"{place(min(x), axis, zone)} to {place(max(x), axis, zone)}{f' ({zone})' if axis == 'utc' else ''}"
        for axis, x in ends.items()
    )
    origin = "the daemon's history" if report["recorded"] else "a replay of the data"
    sheet.heading(report["title"], FONT_SIZE + 8)
    sheet.paragraph(f"Control chart report, {'; '.join(periods)}. From {origin}.", colour=SOFT)


def _summary(sheet: Sheet, summary: Document, zone: str) -> None:
    sheet.heading(summary["headline"], FONT_SIZE + 5, colour=SEVERITIES.get(summary["severity"], INK))
    sheet.paragraph(summary["detail"] or "", FONT_SIZE + 1)
    sheet.paragraph(summary["totals"])
    for trouble in summary["troubles"][:MOST_TROUBLES]:
        sheet.paragraph(f"{trouble['status'].capitalize()}: {trouble['monitor']}: {trouble['text']}")
    if (more := len(summary["troubles"]) - MOST_TROUBLES) > 0:
        sheet.paragraph(f"And {more:,} more.", colour=SOFT)
    if summary["findings"]:
        sheet.heading("The most serious alarms")
        rows = [
            [
                *(str(rank), each["monitor"], each["began"], each["alarm"]["message"]),
                *(ending(each["alarm"], zone), each["reached"], f"{each['alarm']['signals']:,}"),
            ]
            for rank, each in enumerate(summary["findings"], 1)
        ]
        sheet.table(["", "Monitor", "Began", "First change", "Ended", "Reached", "Signals"], rows, texts=5)
    if lead := summary["lead"]:
        sheet.heading(lead["monitor"], keep=2.6)
        draw_chart(sheet.figure, sheet.room(2.6), lead["chart"], zone, legend=False)


def _all_monitors(sheet: Sheet, monitors: Sequence[Document], key: str) -> None:
    none = figure(None)
    columns: dict[str, Callable[[Document], str]] = {
        "Monitor": lambda each: each["name"] + (" (failed)" if each["error"] else ""),
        "Samples": lambda each: f"{each['samples']:,}",
        "Missing": lambda each: f"{each['missing']:,}",
        "Alarms": lambda each: f"{each['alarms']:,}",
        "In alarm": _in_alarm,
        "Out of tolerance": lambda each: f"{each['out_of_tolerance']:,}",
        "Signals": lambda each: f"{each['signals']:,}",
        "By chance": lambda each: figure(each["design"] and each["design"]["promise"]["promised"], 2),
        "Individuals chart": lambda each: (
            f"{each['individuals']['signals']:,}" if each["individuals"] else none
        ),
    }
    if not any(monitor["out_of_tolerance"] for monitor in monitors):
        del columns["Out of tolerance"]
    sheet.heading("All monitors")
    sheet.table(list(columns), [[cell(monitor) for cell in columns.values()] for monitor in monitors])
    sheet.paragraph(key, FONT_SIZE - 1, SOFT)


def _in_alarm(monitor: Document) -> str:
    return (
        f"{figure(100 * monitor['in_alarm'] / monitor['samples'], 2)}%"
        if monitor["samples"]
        else figure(None)
    )


def _section(sheet: Sheet, monitor: Document, zone: str, recorded: bool) -> None:
    design, history = monitor["design"], monitor["history"]
    sheet.heading(monitor["name"], FONT_SIZE + 5)
    sheet.paragraph(": ".join(filter(None, (monitor["area"], monitor["description"]))), colour=SOFT)
    for kind, text in (("Failed", monitor["error"]), ("Warning", monitor["warning"])):
        sheet.paragraph(f"{kind}: {text}" if text else "", colour=SEVERITIES["critical"])
    if design:
        _design(sheet, design)
    thinned = ", thinned to their extremes and signals" if len(history["x"]) < history["samples"] else ""
    for caption, chart in (
        (counted(history["samples"], "sample") + thinned, history["chart"]),
        ("Phase I: the baseline, against the limits that came from it", monitor.get("phase_one")),
    ):
        if chart and chart["panels"]:
            height = 1.3 + 0.48 * sum(panel["height"] for panel in chart["panels"]) + height_of_bars(chart)
            sheet.need(height + 0.3)
            sheet.paragraph(caption, colour=SOFT)
            draw_chart(sheet.figure, sheet.room(height), chart, zone)
    _alarms(sheet, monitor, zone, recorded)
    if capability := monitor.get("capability"):
        capability_part(sheet, capability["shown"])
    if design and not monitor["joint"]:
        _diagnostics(sheet, monitor)


def _design(sheet: Sheet, design: Document) -> None:
    promise = design["promise"]
    sheet.paragraph(design["sentence"])
    sheet.paragraph(
        f"Observed: {counted(promise['signals'], 'signal')} in {counted(promise['alarms'], 'alarm')}, where "
        f"chance alone would give about {figure(promise['promised'], 2)} in "
        f"{counted(promise['charted'], 'point')}."
        + ("" if promise["kept"] else " That is more than chance explains.")
    )
    for text in (f"Model: {design['model']}. Chart: {design['chart']}.", *design["notes"]):
        sheet.paragraph(text, FONT_SIZE - 1, SOFT)


def _alarms(sheet: Sheet, monitor: Document, zone: str, recorded: bool) -> None:
    every, total = monitor["history"]["alarms"], monitor["alarms"] + monitor["silences"]
    alarms = sorted(
        sorted(every, key=lambda alarm: -alarm["weight"])[:MOST_ALARMS], key=lambda alarm: alarm["x"]
    )
    sheet.heading("Alarms")
    if monitor["baseline_finding"]:
        sheet.paragraph(f"{monitor['baseline_finding']}. A baseline raises no alarms.")
    if monitor["in_alarm"]:
        share = f"{monitor['in_alarm']:,} of {counted(monitor['samples'], 'sample')} ({_in_alarm(monitor)})"
        sheet.paragraph(f"In alarm for {share}.")
    if outside := monitor["out_of_tolerance"]:
        sheet.paragraph(f"{counted(outside, 'sample')} out of tolerance.")
    if not alarms:
        sheet.paragraph("None.")
        return
    columns: dict[str, Callable[[Document], str]] = {
        "Raised": lambda alarm: when(alarm, zone),
        "First change": lambda alarm: alarm["message"],
        "Ended": lambda alarm: ending(alarm, zone),
        **({"Acknowledged": lambda alarm: _acknowledgement(alarm, zone)} if recorded else {}),
        "Reached": lambda alarm: figure(alarm["peak"], 5),
        "Signals": lambda alarm: f"{alarm['signals']:,}",
    }
    sheet.table(
        list(columns), [[cell(alarm) for cell in columns.values()] for alarm in alarms], len(columns) - 2
    )
    if len(alarms) < total:
        sheet.paragraph(f"These are the {len(alarms):,} most serious of {total:,}.", colour=SOFT)


def _acknowledgement(alarm: Document, zone: str) -> str:
    if not (given := alarm["acknowledged"]):
        return "no"
    said = f"{given['user']}, {when({'time': given['at']}, zone)}", alarm.get("cause"), alarm.get("action")
    return "; ".join(filter(None, (*said, given["note"])))


def _diagnostics(sheet: Sheet, monitor: Document) -> None:
    found, curve, ordinary = monitor.get("diagnostics"), monitor.get("curve"), monitor["individuals"]
    sheet.heading("Model diagnostics and run lengths", keep=2.0)
    if found:
        chances = [found[key]["p"] for key in ("ljung_box", "normality")]
        ljung_box, normality = (
            "p < 0.001" if p is not None and p < 0.001 else f"p = {figure(p, 2)}" for p in chances
        )
        samples = counted(found["samples"], "sample")
        sheet.paragraph(
            f"{found['verdict']} (Ljung-Box {ljung_box}, Jarque-Bera {normality}, "
            f"on {samples} of the baseline.)"
        )
    else:
        sheet.paragraph("There is no baseline to check the model on.")
    if ordinary and ordinary["samples"]:
        lower, upper = (figure(limit, 5) for limit in ordinary["limits"])
        sheet.paragraph(
            f"An ordinary individuals chart, with limits at {lower} and {upper}, would have signalled on "
            f"{ordinary['signals']:,} of {counted(ordinary['samples'], 'sample')}."
        )
    row = sheet.axes(4) if found else sheet.axes(1) if curve else []
    if found:
        _correlogram(row[0], "ACF", found["acf"], found["band"])
        _correlogram(row[1], "ACF of the residuals", found["residual_acf"], found["band"])
        _normal_plot(row[2], *found["normal"])
    if curve:
        _arl_curve(row[-1], curve)
    elif found:
        row[-1].remove()


def _correlogram(axes: Axes, title: str, correlations: Sequence[float | None], band: float) -> None:
    axes.vlines(np.arange(1, len(correlations)), 0, np.array(correlations[1:], dtype=float), color=SOFT)
    for edge in (band, -band):
        axes.axhline(edge, color=INK, linewidth=0.6, linestyle=":")
    axes.set(title=title, xlabel="Lag")
    axes.locator_params(nbins=4)


def _normal_plot(axes: Axes, quantiles: Sequence[float], residuals: Sequence[float]) -> None:
    ends = [quantiles[0], quantiles[-1]]
    axes.plot(ends, ends, color=INK, linewidth=0.6, linestyle=":")
    axes.plot(quantiles, residuals, ".", color=SOFT, markersize=2)
    axes.set(title="Residuals", xlabel="Normal quantile")
    axes.locator_params(nbins=4)


def _arl_curve(axes: Axes, curve: Document) -> None:
    axes.semilogy(*curve["lines"]["ARL"], ".-", color=INK, linewidth=0.8, markersize=3)
    label = curve["x_label"].replace("standard deviations", "sigmas").replace(", in ", ",\nin ")
    axes.set(title="ARL, in points", xlabel=label.capitalize())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
