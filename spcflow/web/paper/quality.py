"""Capability and Pareto charts on paper, from the documents that the pages draw them from."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spcflow.runtime.store.reader import Document
from spcflow.web.paper.sheet import Sheet
from spcflow.web.paper.style import FONT_SIZE, INK, RULE, SEVERITIES, SOFT

_OUTSIDE = SEVERITIES["warning"]


def capability_part(sheet: Sheet, shown: Document) -> None:
    sheet.heading("Capability", keep=2.8)
    sheet.paragraph(shown["tolerance"])
    for warning in shown["warnings"]:
        sheet.paragraph(f"Warning. {warning}", colour=_OUTSIDE)
    sheet.table(shown["table"][0], shown["table"][1:])
    for note in shown["notes"]:
        sheet.paragraph(note, FONT_SIZE - 1, SOFT)
    if histograms := shown["histograms"]:
        sheet.room(0.15)
        for axes, histogram in zip(sheet.axes(len(histograms), 2.0), histograms, strict=True):
            draw_histogram(axes, histogram)
    if shown["earlier"]:
        sheet.table(shown["earlier"][0], shown["earlier"][1:], texts=2)


def draw_histogram(axes: Axes, histogram: Document) -> None:
    outside, width, limits = np.array(histogram["outside"]), histogram["width"], histogram["limits"]
    x = histogram["start"] + width * (np.arange(len(outside)) + 0.5)
    axes.bar(x, histogram["counts"], width, color=RULE, edgecolor="white", linewidth=0.5)
    axes.bar(x[outside > 0], outside[outside > 0], width, color=_OUTSIDE, edgecolor=_OUTSIDE, linewidth=0.5)
    if histogram["expected"]:
        axes.plot(x, histogram["expected"], color=INK, linewidth=0.9)
    for name, limit in limits.items():
        axes.axvline(limit, color=_OUTSIDE, linewidth=0.9, linestyle="--")
        place: Document = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        axes.text(limit, 1, f"{name} {limit:.10g}", color=_OUTSIDE, size=FONT_SIZE - 1, **place)
    off = sum(histogram["beyond"])
    axes.set_title(histogram["title"] + (f" ({off:,} far off this scale)" if off else ""), pad=12)
    axes.set(xlim=histogram["range"], xlabel=histogram["unit"], ylabel="Samples")
    axes.locator_params(axis="x", nbins=5)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def pareto_part(sheet: Sheet, pareto: Document) -> None:
    if pareto["alarms"] < 2:
        return
    hours, explained = pareto["hours"], any(not bar["rest"] for bar in pareto["by_cause"])
    sheet.heading("Where and when the alarms came", keep=3.0)
    sheet.paragraph(f"{pareto['caption']} {hours['caption'] if hours else ''}")
    kinds = ["monitor", "cause"][: 1 + explained]
    for axes, kind in zip(sheet.axes(2, 1.9), (*kinds, None), strict=False):
        if kind:
            draw_pareto(axes, pareto[f"by_{kind}"], f"Alarms by {kind}")
        else:
            axes.remove()
    sheet.room(0.55)  # For the slanted names.
    if hours:
        each, of_day = sheet.axes(2, 1.7)
        draw_hours(each, of_day, hours)


def draw_pareto(axes: Axes, bars: Sequence[Document], title: str) -> None:
    counts, x = np.array([bar["count"] for bar in bars]), np.arange(len(bars))
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, 0.88 * width, height))
    drawn = axes.bar(x, counts, color=[RULE if bar["rest"] else SOFT for bar in bars])
    axes.bar_label(drawn, padding=2, size=FONT_SIZE - 1)
    axes.plot(x, counts.cumsum(), ".-", color=INK, linewidth=0.8, markersize=4)
    names = [bar["label"] for bar in bars]
    axes.set_xticks(x, names, rotation=35, ha="right", rotation_mode="anchor", size=FONT_SIZE - 1.5)
    axes.set(title=title, xlim=(-0.6, max(len(bars), 3) - 0.4))
    _count_axis(axes, counts.sum())
    share = axes.secondary_yaxis("right")
    share.set_ticks(np.linspace(0, counts.sum(), 5))
    share.yaxis.set_major_formatter(PercentFormatter(counts.sum(), decimals=0))


def draw_hours(each: Axes, of_day: Axes, hours: Document) -> None:
    starts, ends = (np.array(list(map(datetime.fromisoformat, hours[key]))) for key in ("start", "range"))
    # The outline keeps an hour in sight among months.
    look: Document = {"align": "edge", "color": SOFT, "edgecolor": SOFT, "linewidth": 0.5}
    each.bar(starts, hours["counts"], np.timedelta64(timedelta(minutes=54)), **look)
    locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
    each.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    each.set(title="Alarms for each hour", xlim=ends)
    _count_axis(each, max(hours["counts"]))
    of_day.bar(np.arange(24) + 0.05, hours["of_day"], 0.9, align="edge", color=SOFT)
    of_day.set(title="Alarms by the hour of the day", xlim=(0, 24), xticks=range(0, 25, 3))
    _count_axis(of_day, max(hours["of_day"]))


def _count_axis(axes: Axes, most: float) -> None:
    axes.set(ylim=(0, 1.15 * most), ylabel="Alarms")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
