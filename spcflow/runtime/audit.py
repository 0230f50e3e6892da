"""The audit's lines for what monitors did, the same in a daemon and in a cluster."""

import math
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter
from typing import Any

from spcflow.core.baseline import Baseline
from spcflow.design.result import Design
from spcflow.design.wording import describe
from spcflow.monitor.outcome import Notice
from spcflow.runtime.runner import Results, Runner

Line = dict[str, Any]
"""An `action`, a `monitor` and a `note`, and any details beside them."""


def notice_lines(notices: Iterable[Notice]) -> list[Line]:
    return [
        {"action": notice.action, "monitor": notice.monitor, "note": notice.note, **notice.details}
        for notice in notices
        if notice.action != "failed"
    ]


def result_lines(runner: Runner, results: Results) -> list[Line]:
    lines: list[Line] = []
    for request, design in results.designs:
        if not isinstance(design, Design):
            lines.append({"action": "design failed", "monitor": request.name, "note": str(design)})
            continue
        document = runner.document(design)
        said = {"monitor": request.name, "note": describe(document, request.spec.unit)}
        line = design_line(request.baseline, request.after) | said
        lines.append(line | {key: document[key] for key in ("model", "chart")})
    return _in_order(notice_lines(results.notices), lines)


def _in_order(notices: list[Line], designs: list[Line]) -> list[Line]:
    """A monitor that catches up may refit or accept in the very step that gave it its design."""
    places: dict[str, list[tuple[int, Line]]] = defaultdict(list)
    for place, line in enumerate(notices):
        if "index" in line:
            places[line["monitor"]].append((place, line))

    def place_of(design: Line) -> float:
        after = design.get("index", math.inf)
        later = (
            place
            for place, line in places[design["monitor"]]
            if line["index"] + (line["action"] == "refit") > after
        )
        return next(later, len(notices)) - 0.5

    placed = [*enumerate(notices), *((place_of(design), design) for design in designs)]
    return [line for _, line in sorted(placed, key=itemgetter(0))]


def design_line(baseline: Baseline | None, after: tuple[int, str | float | None]) -> Line:
    """What a design was fitted to, and the index and time of the last sample before it took effect."""
    line: Line = {"action": "design", "index": after[0], "sample_time": after[1]}
    if baseline:
        line["baseline"] = {"from": baseline.first_index, "samples": len(baseline.values)}
    return line
