"""The stretches of a history between one change of its limits and the next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cached_property
from itertools import pairwise, zip_longest
from typing import Literal

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.times import read_time
from spcflow.design.plan import Plan
from spcflow.runtime.store.designs import KeptDesign
from spcflow.runtime.store.reader import Document, History

ACTIONS = ("design", "refit", "accept", "new level", "stage")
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
        return (
            _row_after(history, self.line["index"], self.line["sample_time"]) if "index" in self.line else 0
        )


@dataclass(frozen=True)
class LimitChanges:
    """All that has changed a monitor's limits, oldest first."""

    periods: Sequence[Period] = ()
    stages: Sequence[Document] = ()
    """The audit's lines."""

    @classmethod
    def of(cls, designs: Sequence[KeptDesign], lines: Sequence[Document]) -> LimitChanges:
        """From a monitor's designs, of which the older may have expired, and its lines in the audit."""
        return cls(_periods(designs, lines), [line for line in lines if line["action"] == "stage"])

    def placed(self, history: History) -> Iterator[tuple[Period, slice, slice]]:
        """Each period with the rows where its baseline may lie, and with its own rows."""
        periods = self.periods
        starts = [*(period.first_row(history) for period in periods), len(history.index)]
        # Where the count of samples began again, the later period has the last word.
        starts = np.minimum.accumulate(starts[::-1])[::-1].tolist()
        since = 0
        for period, following, (start, end) in zip_longest(periods, periods[1:], pairwise(starts)):
            is_unused = not np.isfinite(history.expected[start:end]).any()
            if is_unused and following and following.cause == "design" and _begin_alike(period, following):
                continue
            before = slice(since, start if "index" in period.line else end)
            yield period, before if period.cause == "design" else slice(0, 0), slice(start, end)
            since = start

    def stage_names(self, history: History) -> dict[int, str]:
        """By each stage's first row. The one in force as the history begins has row 0."""
        names = {}
        for line in self.stages:
            row = _row_after(history, line["index"], line["time"]) - 1
            if row < 0 or history.index[row] == line["index"]:
                names[max(row, 0)] = line["label"] or f"Stage {line['stage']}"
        is_unnamed = self.stages and self.stages[0]["stage"] == 2
        return ({0: "Stage 1"} if is_unnamed else {}) | names


def _begin_alike(one: Period, other: Period) -> bool:
    return bool(one.baseline and other.baseline and one.baseline.first_index == other.baseline.first_index)


def _row_after(history: History, index: int, time: str | float | None) -> int:
    """The first row after a sample, which need not be in this history."""
    later = history.index > index
    if time is None:
        later[: history.last_count().start] = False
    else:
        moment, own = read_time(time, UTC) if isinstance(time, str) else time, history.index == index
        if len(rows := np.flatnonzero(own)[np.abs(history.time[own] - moment) <= _INSTANT]):
            return int(rows[-1]) + 1
        later = np.where(np.abs(history.time - moment) > _INSTANT, history.time > moment, later)
    return int(np.flatnonzero(~later).max(initial=-1)) + 1


def _periods(designs: Sequence[KeptDesign], lines: Sequence[Document]) -> list[Period]:
    starts = [number for number, line in enumerate(lines) if line["action"] == "design"]
    by_line = dict(zip(reversed(starts), reversed(designs), strict=False))
    periods: list[Period] = []
    baseline, offset, gain = None, 0.0, 1.0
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
            if line.get("baseline") != baseline:
                baseline, offset, gain = line.get("baseline"), 0.0, 1.0
            if number in by_line:
                kept = by_line[number]
                periods.append(Period("design", line, kept.document, kept.baseline, offset, gain))
    return periods
