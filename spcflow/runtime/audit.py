"""The audit's lines for what monitors did, the same in a daemon and in a cluster."""

from collections.abc import Iterable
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
    lines = notice_lines(results.notices)
    for request, design in results.designs:
        if not isinstance(design, Design):
            lines.append({"action": "design failed", "monitor": request.name, "note": str(design)})
            continue
        document = runner.document(design)
        said = {"monitor": request.name, "note": describe(document, request.spec.unit)}
        line = design_line(request.baseline, request.after) | said
        lines.append(line | {key: document[key] for key in ("model", "chart")})
    return lines


def design_line(baseline: Baseline | None, after: tuple[int, str | float | None]) -> Line:
    """What a design was fitted to, and the index and time of the last sample before it took effect."""
    line: Line = {"action": "design", "index": after[0], "sample_time": after[1]}
    if baseline:
        line["baseline"] = {"from": baseline.first_index, "samples": len(baseline.values)}
    return line
