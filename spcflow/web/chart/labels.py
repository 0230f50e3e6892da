"""The words beside a panel's lines: the limits' values, and the zones' letters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.runtime.store.reader import Document
from spcflow.web.phrases import figure

GAP = 0.1
"""The share of a panel's height that a label needs."""
MOST_LABELLED_STAGES = 6

_CONTROL = ("LCL", "CL", "UCL")
_WARNING = ("LWL", "UWL")


def labels_of(
    x: Floats,
    lines: Mapping[str, Floats],
    stages: Sequence[int],
    tolerance: Mapping[str, float],
    extent: Sequence[float],
    peaks: Sequence[float],
) -> Iterator[Document]:
    """The lines' last values go in the margin. Where there are few `stages`, each gets its own at its end.

    `stages` has the places in `x` at which they begin, and `extent` is the panel's, from bottom to top.
    `peaks` are the least and the greatest value, which are named if they are drawn at an edge.
    """
    low, high = extent
    edges = [0, *(stages if len(stages) < MOST_LABELLED_STAGES else ()), len(x)]
    *earlier, latest = [slice(*ends) for ends in pairwise(edges)]
    for stage in earlier:
        for y, text in _last_values(lines, _CONTROL, stage):
            yield {"text": text, "kind": "stage", "x": float(x[stage][-1]), "y": y}
    named = _last_values(lines, _CONTROL + _WARNING, latest)
    further = [(limit, f"{name} {limit:.12g}") for name, limit in tolerance.items()]
    further += [(peak, f"Peak {figure(peak)}") for peak in peaks if not low <= peak <= high]
    for y, text in further:
        named.append((min(max(y, low), high), text + (" ↑" if y > high else " ↓" if y < low else "")))
    named.sort()
    for y, (_, text) in zip(_spread([y for y, _ in named], GAP * (high - low)), named, strict=True):
        yield {"text": text, "kind": "margin", "x": None, "y": y}
    yield from _zone_letters(x, lines, GAP / 2 * (high - low))


def _last_values(lines: Mapping[str, Floats], names: Sequence[str], part: slice) -> list[tuple[float, str]]:
    """With four digits of the distance from one line to the next."""
    known = {name: lines[name][part][np.isfinite(lines[name][part])] for name in names if name in lines}
    last = {name: float(values[-1]) for name, values in known.items() if len(values)}
    control = [last[name] for name in _CONTROL if name in last]
    width = (max(control) - min(control)) / (len(control) - 1) if len(control) > 1 else 0.0
    decimals = 3 - math.floor(math.log10(width)) if width else 4
    return [(value, f"{name} {_number(value, decimals)}") for name, value in last.items()]


def _number(value: float, decimals: int) -> str:
    is_plain = value != 0 and decimals <= 9 and abs(value) < 1e12
    return f"{value:.{max(decimals, 0)}f}" if is_plain else f"{value:.6g}"


def _spread(heights: Sequence[float], gap: float) -> list[float]:
    """Rising heights, moved as little as will leave `gap` between them: an isotonic regression."""
    groups: list[list[float]] = []
    for number, height in enumerate(heights):
        groups.append([height - number * gap])
        while len(groups) > 1 and np.mean(groups[-2]) > np.mean(groups[-1]):
            groups[-2:] = [groups[-2] + groups[-1]]
    levels = [float(np.mean(group)) for group in groups for _ in group]
    return [level + number * gap for number, level in enumerate(levels)]


def _zone_letters(x: Floats, lines: Mapping[str, Floats], least: float) -> Iterator[Document]:
    """At the zones' left ends, if they are at least so high."""
    for side in "UL":
        names = [f"{side}CL", f"{side}A", f"{side}B", "CL"]
        if all(name in lines for name in names):
            first = int(np.isfinite(lines[f"{side}A"]).argmax())
            for letter, (outer, inner) in zip("ABC", pairwise(lines[n][first] for n in names), strict=True):
                if abs(outer - inner) >= least:
                    yield {
                        "text": letter,
                        "kind": "zone",
                        "x": float(x[first]),
                        "y": float(outer + inner) / 2,
                    }
