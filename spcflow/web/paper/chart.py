"""Draws the description of a control chart with matplotlib. `static/figures/control-chart.js` is its twin."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spcflow.core.arrays import Floats
from spcflow.runtime.store.reader import Document
from spcflow.web.paper.style import (
    BAND,
    CAUTION,
    FONT_SIZE,
    INK,
    LIMIT,
    RULE,
    SEVERITIES,
    SOFT,
    WASHES,
    legible,
    styled,
)
from spcflow.web.phrases import wall_clock

CROWDED = 40
"""With more marks of one kind than this, they shrink and lose their labels."""
DOTTED = 200
"""With fewer points than this, each gets a dot."""
WIDTH = 10.0

_LINES = {
    "limit": (LIMIT, 1.0, "--"),
    "center": (LIMIT, 0.8, "-"),
    "warning": (LIMIT, 0.7, "-."),
    "zone": (RULE, 0.7, ":"),
    "specification": (INK, 1.2, ":"),
}
_MARKS: dict[str, dict[str, Any]] = {
    "signal": {"marker": "s", "markersize": 4},
    "baseline_signal": {"marker": "s", "markersize": 6, "fillstyle": "none"},
    "set_aside": {"marker": "x", "markersize": 7, "color": INK},
    "refit": {"marker": "D", "markersize": 3, "color": LIMIT},
    "onset": {"marker": "o", "markersize": 10, "fillstyle": "none"},
    "alarm": {"marker": "^", "markersize": 8},
    "stale": {"marker": "D", "markersize": 6, "color": CAUTION},
}
_LABELS: dict[str, dict[str, Any]] = {
    "margin": {"xytext": (3, 0), "va": "center", "xycoords": ("axes fraction", "data")},
    "stage": {
        "xytext": (0, 2),
        "ha": "right",
        "va": "bottom",
        "color": LIMIT,
        "fontsize": FONT_SIZE - 2,
        "bbox": {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5},
    },
    "zone": {"xytext": (-2, 0), "ha": "right", "va": "center", "color": SOFT, "fontsize": FONT_SIZE - 2},
    "rank": {
        "xytext": (-20, 10),
        "va": "center",
        "bbox": {"facecolor": "white", "edgecolor": INK, "linewidth": 0.6, "pad": 1.5},
        "arrowprops": {"arrowstyle": "-", "linewidth": 0.6},
    },
}

Placer = Callable[[Sequence[float | None]], Floats]


class Box(NamedTuple):
    """Part of a figure, in inches from its top left corner."""

    left: float
    top: float
    width: float
    height: float

    def axes(self, figure: Figure) -> Axes:
        width, height = figure.get_size_inches()
        bottom = 1 - (self.top + self.height) / height
        return figure.add_axes((self.left / width, bottom, self.width / width, self.height / height))


def chart_figure(chart: Document, title: str, zone: str) -> Figure:
    """One chart on a figure of its own, with times in `zone`."""
    chart, title = legible(chart), legible(title)
    height = 1.4 + 0.7 * sum(panel["height"] for panel in chart["panels"]) + height_of_bars(chart)
    with styled():
        figure = Figure((WIDTH, height), facecolor="white")
        figure.text(0.15 / WIDTH, 1 - 0.12 / height, title, va="top", size=FONT_SIZE + 4, weight="bold")
        draw_chart(figure, Box(0.15, 0.4, WIDTH - 0.3, height - 0.45), chart, zone)
    return figure


def draw_chart(figure: Figure, box: Box, chart: Document, zone: str, legend: bool = True) -> None:
    panels, at = chart["panels"], _placer(chart["axis"], zone)
    if below := height_of_bars(chart):
        box = box._replace(height=box.height - below)
        bars = Box(box.left + 1.3, box.top + box.height + 0.25, box.width - 5.0, below - 0.5)
        _contributions(bars.axes(figure), chart["contributions"])
    labels = (label["text"] for panel in panels for label in panel["labels"] if label["kind"] == "margin")
    names = {mark["name"] for panel in panels for mark in panel["marks"]}
    names |= {"Forecast band" for panel in panels if panel["band"]}
    widths = [0.5 + 0.062 * len(name) for name in names]
    columns = max(len(names) if sum(widths) < box.width - 1 else int(box.width / max(widths)), 1)
    above = 0.05 + 0.16 * bool(chart["headings"]) + 0.17 * legend * math.ceil(len(names) / columns)
    left, right, gap = 0.75, 0.1 + 0.072 * max(map(len, labels), default=0), 0.15
    share = (box.height - above - 0.55 - gap * (len(panels) - 1)) / sum(panel["height"] for panel in panels)
    top = box.top + above
    every: list[Axes] = []
    for panel in panels:
        height = share * panel["height"]
        axes = Box(box.left + left, top, box.width - left - right, height).axes(figure)
        _backdrop(axes, chart, at, is_first=not every)
        _panel(axes, panel, at, SEVERITIES[chart["severity"]])
        across(axes, chart, zone, labelled=panel is panels[-1])
        every.append(axes)
        top += height + gap
    found = {
        name: handle
        for axes in every
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
        if name in names
    }
    if legend and found:
        width, height = figure.get_size_inches()
        corner = (box.left + left) / width, 1 - box.top / height
        look: dict[str, Any] = {
            "borderaxespad": 0,
            "borderpad": 0,
            "handletextpad": 0.3,
            "columnspacing": 1.2,
        }
        figure.legend(found.values(), found, loc="upper left", bbox_to_anchor=corner, ncols=columns, **look)


def height_of_bars(chart: Document) -> float:
    """The inches under a joint monitor's panels that its contributions take."""
    return 0.55 + 0.2 * len(chart["contributions"]["bars"]) if chart["contributions"] else 0.0


def _contributions(axes: Axes, found: Document) -> None:
    names, shares, texts = ([bar[key] for bar in found["bars"]] for key in ("name", "share", "text"))
    axes.barh(range(len(names)), shares, height=0.65, color=LIMIT, tick_label=[_cut(n, 20) for n in names])
    for row, text in enumerate(texts):
        axes.annotate(text, (1, row), (6, 0), ("axes fraction", "data"), "offset points", va="center")
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5), title=found["caption"])
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _cut(text: str, most: int) -> str:
    """A plant's long tags differ at their ends."""
    return text if len(text) <= most else f"…{text[1 - most :]}"


def _placer(axis: str, zone: str) -> Placer:
    """From places in a history to matplotlib's numbers, with NaN for a gap."""

    def at(places: Sequence[float | None]) -> Floats:
        x = np.array(places, dtype=float)
        if axis in ("utc", "local"):
            known = np.isfinite(x)
            x[known] = dates.date2num([wall_clock(each, axis, zone) for each in x[known].tolist()])  # type: ignore[no-untyped-call]
        return x

    return at


def across(axes: Axes, chart: Document, zone: str, labelled: bool) -> None:
    axis, subgroups = chart["axis"], chart["subgroups"]
    axes.set_xlim(*_placer(axis, zone)(chart["range"]))
    label = {"utc": f"Time ({zone})", "local": "", "counter": "Time", "index": "Sample"}[axis]
    if axis in ("utc", "local"):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        if labelled:
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif subgroups:
        ticks = zip(subgroups["numbers"], subgroups["x"], strict=True)
        axes.set_xticks(subgroups["x"], [f"{number}\n({x:.15g})" for number, x in ticks])
        label = f"Subgroup ({'its last sample' if axis == 'index' else 'time'})"
    elif axis == "index":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(label if labelled else "")
    axes.tick_params(labelbottom=labelled)


def _backdrop(axes: Axes, chart: Document, at: Placer, is_first: bool) -> None:
    for span in chart["spans"]:
        start, end = at(span["x"])
        axes.axvspan(start, end, color=WASHES[span["kind"]], linewidth=0)
    for heading in chart["headings"]:
        (x,) = at([heading["x"]])
        if heading["line"]:
            axes.axvline(x, color=SOFT, linewidth=0.7)
        if is_first:
            axes.annotate(heading["text"], (x, 1), (1, 3), ("data", "axes fraction"), "offset points")


def _panel(axes: Axes, panel: Document, at: Placer, alarming: str) -> None:
    def xy(part: Document) -> tuple[Floats, Floats]:
        return at(part["x"]), np.array(part["y"], dtype=float)

    if panel["band"]:
        outlines = np.column_stack(xy(panel["band"]))
        parts = np.split(outlines, np.flatnonzero(np.isnan(outlines[:, 0])) + 1)[:-1]
        axes.fill(*(c for part in parts for c in part[:-1].T), color=BAND, linewidth=0, label="Forecast band")
    for line in panel["lines"]:
        colour, width, dashes = _LINES[line["kind"]]
        axes.plot(*xy(line), color=colour, linewidth=width, linestyle=dashes, label=line["name"])
    dots = "o" if len(panel["x"]) < DOTTED else ""
    axes.plot(*xy(panel), color=INK, linewidth=0.7, marker=dots, markersize=2.5, label=panel["name"])
    for mark in panel["marks"]:
        _mark(axes, mark, *xy(mark), {"color": alarming} | _MARKS[mark["kind"]])
    for label in panel["labels"]:
        point = 1 if label["x"] is None else at([label["x"]])[0], label["y"]
        look = _LABELS[label["kind"]]
        axes.annotate(label["text"], point, textcoords="offset points", annotation_clip=False, **look)
    axes.set(ylim=panel["range"], ylabel=textwrap.fill(_cut(panel["label"], 40), 20))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _mark(axes: Axes, mark: Document, x: Floats, y: Floats, look: dict[str, Any]) -> None:
    is_crowded, down = len(x) > CROWDED, np.array(mark.get("down", [False] * len(x)))
    look |= {"markersize": look["markersize"] * (0.6 if is_crowded else 1), "linestyle": "", "clip_on": False}
    turned = down & (mark["kind"] == "alarm")
    for chosen, marker in ((turned, "v"), (~turned, look["marker"])):
        if chosen.any():
            look["marker"] = marker
            axes.plot(x[chosen], y[chosen], label=mark["name"], **look)
    beside: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    for each, label in enumerate(() if is_crowded else mark.get("labels", ())):
        axes.annotate(label, (x[each], y[each]), (0, -10 if down[each] else 9), color=look["color"], **beside)
