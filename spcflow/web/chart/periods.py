"""The stretches of a history between one change of its limits and the next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cached_property
from typing import Literal

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.times import read_time
from spcflow.design.plan import Plan
from spcflow.runtime.store.designs import KeptDesign
from spcflow.runtime.store.reader import Document, History

ACTIONS = ("design", "refit", "accept", "new level")
"""The lines of the audit that tell of such a change."""
_INSTANT = 2e-6
"""The audit's times are rounded to the microsecond."""


@dataclass(frozen=True)
class Period:
    cause: Literal["design", "refit", "accept"]
    line: Document
    """The audit's. It has the `index` and `sample_time` of the sample before, unless it is an old one."""
    design: Document
    baseline: Baseline | None
    offset: float = 0.0
    gain: float = 1.0
    """With `offset`: the level and the spread that have been accepted as normal."""

    @cached_property
    def plan(self) -> Plan:
        return Plan.from_json(self.design)

    def first_row(self, history: History) -> int:
        """The row of a history at which it begins; the length, if it begins later."""
        if (index := self.line.get("index")) is None:
            return 0
        later = history.index > index
        if (time := self.line["sample_time"]) is None:
            later[: history.last_count().start] = False
        else:
            since = history.time - (read_time(time, UTC) if isinstance(time, str) else time)
            if len(own := np.flatnonzero((history.index == index) & (np.abs(since) <= _INSTANT))):
                return int(own[-1]) + 1
            later = np.where(np.abs(since) > _INSTANT, since > 0, later)
        return int(np.flatnonzero(~later).max(initial=-1)) + 1


def periods_of(designs: Sequence[KeptDesign], lines: Sequence[Document]) -> list[Period]:
    """From a monitor's designs and its audit's lines, both oldest first. Older designs may have expired."""
    starts = [number for number, line in enumerate(lines) if line["action"] == "design"]
    by_line = dict(zip(reversed(starts), reversed(designs), strict=False))
    periods: list[Period] = []
    offset, gain = 0.0, 1.0
    for number, line in enumerate(lines):
        if "offset" in line:
            offset, gain = line["offset"], line["gain"]
            if periods:
                periods.append(replace(periods[-1], cause="accept", line=line, offset=offset, gain=gain))
        elif line["action"] == "refit" and periods:
            design = periods[-1].design | {key: line[key] for key in ("model", "chart")}
            periods.append(replace(periods[-1], cause="refit", line=line, design=design))
        elif line["action"] == "design":
            # A design for an edited spec keeps the old baseline, and what has been accepted since.
            before = lines[starts[starts.index(number) - 1]]
            if line.get("baseline") != before.get("baseline"):
                offset, gain = 0.0, 1.0
            if number in by_line:
                periods.append(Period("design", line, *by_line[number], offset, gain))
    return periods


def placed(periods: Sequence[Period], history: History) -> Iterator[tuple[Period, slice, slice]]:
    """Each period with the rows where its baseline may lie, and with its own rows."""
    starts = [*(period.first_row(history) for period in periods), len(history.index)]
    # Where the count of samples began again, the later period has the last word.
    starts = np.minimum.accumulate(starts[::-1])[::-1].tolist()
    for number, period in enumerate(periods):
        start, end = starts[number : number + 2]
        before = slice(starts[number - 1] if number else 0, start if "index" in period.line else end)
        yield period, before if period.cause == "design" else slice(0, 0), slice(start, end)
