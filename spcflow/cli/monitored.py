"""The capability of the samples that a run monitors, for its closing summary."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.design.result import Design
from spcflow.monitor.outcome import DesignRequest, Trace

MOST_KEPT = 10_000_000
"""Samples. A longer run keeps none, so that its memory stays bounded."""
MOST_MONITORS = 10


class MonitoredSamples:
    """Those of the monitors with a tolerance that this run has designed, since their latest design."""

    def __init__(self) -> None:
        self._designs: dict[str, tuple[Design, int]] = {}
        self._kept: list[tuple[tuple[str, ...], Ints, Ints, Floats]] = []
        self._count = 0

    def designed(self, request: DesignRequest, design: Design) -> None:
        if "capability" in design.extras:
            self._designs[request.name] = design, request.after[0] or 0

    def charted(self, traces: Iterable[Trace]) -> None:
        for trace in traces if self._designs and self._count <= MOST_KEPT else ():
            lanes = [lane for lane in np.unique(trace.lane).tolist() if trace.names[lane] in self._designs]
            kept = np.isin(trace.lane, lanes) & np.isfinite(trace.expected)
            self._kept.append((trace.names, trace.lane[kept], trace.index[kept], trace.value[kept]))
            # Each piece has a cost of its own, which counts on a live source.
            self._count += int(kept.sum()) + 100
        if self._count > MOST_KEPT:
            self._kept.clear()

    def studies(self) -> dict[str, dict[str, Any]]:
        """By monitor: the `baseline` and `monitored` studies."""
        if not self._designs:
            return {}
        from spcflow.design.advice.capability import monitored_capability

        pieces: dict[str, list[Floats]] = defaultdict(lambda: [np.empty(0)])
        for names, lanes, index, values in self._kept:
            order = np.argsort(lanes, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(lanes[order])) + 1) if len(order) else ():
                name = names[lanes[rows[0]]]
                pieces[name].append(values[rows][index[rows] > self._designs[name][1]])
        found = {}
        for name, (design, _) in self._designs.items():
            baseline = design.extras["capability"]
            monitored = monitored_capability(baseline, design.plan, np.concatenate(pieces[name]))
            found[name] = {"baseline": baseline, "monitored": monitored}
        return found


def capability_lines(studies: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """For the monitors with the most out of tolerance."""
    from spcflow.design.advice.capability_wording import figures_text

    monitored = {name: each["monitored"] for name, each in studies.items() if each["monitored"]}
    names = sorted(monitored, key=lambda name: -monitored[name]["observed_ppm"]["total"])
    for name in names[:MOST_MONITORS]:
        yield " ".join(
            [
                f"{name}: Capability while monitored:",
                figures_text(monitored[name]),
                *monitored[name]["warnings"],
            ]
        )
    if studies:
        more = f"{len(names) - MOST_MONITORS:,} more monitors, " if len(names) > MOST_MONITORS else ""
        yield f"'spcflow capability' has {more}each period's indices and the histograms."
