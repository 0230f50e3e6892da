"""Draws plots as text, or as one HTML file that needs no network."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from spcflow.design.analysis.plots import Plot

ROWS, COLUMNS = 12, 64
MARKS = "*."


def as_text(plot: Plot) -> list[str]:
    """Lines of plain ASCII."""
    x_of, x_range = _axis([x for xs, _ in plot.lines.values() for x in xs], COLUMNS, plot.log_x)
    heights = [y for _, ys in plot.lines.values() for y in ys]
    y_of, y_range = _axis(heights if plot.log_y else [0.0, *heights], ROWS, plot.log_y)
    canvas = np.full((ROWS, COLUMNS), " ")
    marks = dict(zip(plot.lines, MARKS[: len(plot.lines)][::-1], strict=True))
    for name, (xs, ys) in plot.lines.items():
        across = [x_of(x) for x in xs]
        columns = np.arange(round(across[0]), round(across[-1]) + 1)
        canvas[np.interp(columns, across, [y_of(y) for y in ys]).round().astype(int), columns] = marks[name]
    labels = [f"{y_range[1]:.4g}", *[""] * (ROWS - 2), f"{y_range[0]:.4g}"]
    key = ", ".join(f"{mark} {name}" for name, mark in marks.items()) if len(marks) > 1 else plot.y_label
    x_label = plot.x_label + " (log scale)" * plot.log_x
    return [
        f"{plot.title} ({key}{', log scale' * plot.log_y})",
        *(f"{label:>9} |{''.join(row).rstrip()}" for label, row in zip(labels, canvas[::-1], strict=True)),
        f"{'':>9} +{'-' * COLUMNS}",
        f"{'':>11}{x_range[0]:<9.4g}{x_label:^{COLUMNS - 18}}{x_range[1]:>9.4g}",
    ]


def _axis(
    values: Sequence[float], cells: int, log: bool
) -> tuple[Callable[[float], float], tuple[float, float]]:
    """From a value to its place among the cells, and the values at both ends."""
    scale: Callable[[float], float] = math.log if log else float
    low, high = min(values), max(values)
    span = scale(high) - scale(low) or 1.0
    return lambda value: (cells - 1) * (scale(value) - scale(low)) / span, (low, high)


Table = tuple[str, Sequence[str], Sequence[Sequence[str]]]
"""A caption, headers and rows."""

# A plot takes its width while it is still the only one, so the grid must keep its empty columns.
STYLE = """body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
section { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)) }
section { gap: 1rem } section > * { min-width: 0 }
table { border-collapse: collapse; align-self: start } caption { font-weight: 600; text-align: left }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd }"""


def as_page(sections: Mapping[str, tuple[Sequence[str], Sequence[Plot], Sequence[Table]]]) -> str:
    """A page with a heading, paragraphs, plots and tables for each monitor."""
    from plotly.offline import get_plotlyjs

    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Run lengths</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<style>{STYLE}</style><script>{get_plotlyjs()}</script><h1>Run lengths</h1>",
    ]
    for name, (paragraphs, plots, tables) in sections.items():
        parts += [f"<h2>{html.escape(name)}</h2>", *(f"<p>{html.escape(text)}</p>" for text in paragraphs)]
        parts += ["<section>", *map(_figure, plots), *map(_table, tables), "</section>"]
    return "\n".join([*parts, "</html>\n"])


def _figure(plot: Plot) -> str:
    from plotly.io import to_html

    figure = {
        "data": [
            {"x": list(x), "y": list(y), "name": name, "mode": "lines+markers"}
            for name, (x, y) in plot.lines.items()
        ],
        "layout": {
            "title": {"text": plot.title},
            "xaxis": {"title": {"text": plot.x_label}, "type": "log" if plot.log_x else "linear"},
            "yaxis": {"title": {"text": plot.y_label}, "type": "log" if plot.log_y else "linear"},
            "margin": {"t": 50, "r": 10},
        },
    }
    options = {"include_plotlyjs": False, "full_html": False, "validate": False, "default_height": "22rem"}
    return str(to_html(figure, config={"displaylogo": False, "showSendToCloud": False}, **options))


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    caption, headers, rows = table
    body = "".join([row("th", headers), *(row("td", cells) for cells in rows)])
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"
