"""The choices in a first spec that an expert would make, and what to say of the charts that they give."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.options import describe_duration
from spcflow.design.result import Design
from spcflow.design.wording import describe_catch
from spcflow.sources.files.survey.data import Survey

LONGEST_NAME = 14
USUAL_ARL, FEWEST_POINTS = 1000, 360
"""Points to a false alarm: for an undated file, and the least that a target in time must give."""
_TARGETS = {"7d": 7, "30d": 30, "90d": 90, "1y": 365}
SHORT_BASELINE, FEWEST_SWINGS = 100, 10
SMALLEST_SHIFT, LARGEST_SHIFT = 2, 12
MOST_SWITCHES = 200


def short_name(stem: str) -> str:
    """As many of a file's first words as make a short name, since it begins that of every monitor."""
    words = re.sub(r"\W+", "_", stem).strip("_").split("_")
    count = max(int(np.sum(np.cumsum([len(word) + 1 for word in words]) <= LONGEST_NAME + 1)), 1)
    return "_".join(words[:count]) or "data"


def spacing_of(data: Survey) -> float | None:
    """The usual seconds from one sample to the next, in a dated file."""
    steps = [np.diff(series.times) for series in data.series if series.times is not None]
    spans = [
        float(each[each <= 5 * np.median(each[each > 0])].clip(0).mean())
        for each in steps
        if (each > 0).any()
    ]
    return max(spans, default=None)


def target(point_seconds: float | None) -> dict[str, Any]:
    """A week between false alarms for fast data, and longer for slow."""
    for wait, days in _TARGETS.items() if point_seconds else ():
        if point_seconds and days * 86400 >= point_seconds * (FEWEST_POINTS if days > 7 else 20_000):
            return {"false_alarm_every": wait}
    return {"arl0": USUAL_ARL}


def adapting(point_seconds: float | None, accept_after: int) -> str:
    wait = describe_duration(accept_after * point_seconds) if point_seconds else f"{accept_after} points"
    return f"keeps learning, and accepts an alarm after {wait}; or {{accept_after: never}}"


def worth_catching(designs: Iterable[Design]) -> int:
    """The least step, in standard deviations, that every chart but a blind one is sure to catch."""
    sizes = [
        abs(found["step"]) / design.plan.setting.process.deviation
        for design in designs
        if not (found := design.extras["catches"])["blind"] and found["step"]
    ]
    return min(max(math.ceil(max(sizes, default=0)), SMALLEST_SHIFT), LARGEST_SHIFT)


def remark(designs: Sequence[Design], unit: str) -> str:
    """What a field's chart catches, and whether its baseline is too short. Under `by`, that of the worst."""
    design = max(designs, key=lambda each: each.extras["catches"].get("deviations", math.inf))
    found, process, learned = design.extras["catches"], design.plan.setting.process, design.plan.adaptation
    change, count = describe_catch(found, unit), learned.samples if learned else SHORT_BASELINE
    said = (
        f"catches {change}" if not found["blind"] else f"NEARLY BLIND: needs {change}" if change else "BLIND"
    )
    if count < SHORT_BASELINE:
        return f"{said}; a baseline of {count} readings is too short, so the limits start wide"
    if not process.stationary:
        return f"{said}, if sudden; it wanders, or its baseline is too short to show its mean"
    # So many samples say as much of the mean as one independent sample would.
    memory = (process.sigma / process.whitening.gain / process.deviation) ** 2
    return f"{said}; the baseline is too short for so slow a tag" if count < FEWEST_SWINGS * memory else said


def find_switches(
    data: Survey, fields: Sequence[str], candidates: Sequence[str]
) -> dict[tuple[str, str], dict[str, int]]:
    """For a column of two states and its running one: the fields that stop in the other, with their rows."""
    if data.source.tag or data.source.time_of or data.layout.by or data.layout.lot or not candidates:
        return {}
    before = data.labels
    data.labels = (*before, *candidates[:MOST_SWITCHES])
    data.read()
    columns = {series.field: series.values for series in data.series if series.field in fields}
    found: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name in candidates[:MOST_SWITCHES]:
        labels = np.array([text or "" for batch in data.batches for text in batch.labels.get(name, ())])
        states = [str(state) for state in np.unique(labels) if state]
        for running, stopped in (states, states[::-1]) if len(states) == 2 else ():
            for field in [each for each, values in columns.items() if len(values) == len(labels)]:
                if _stops(columns[field], labels == running, labels == stopped):
                    found[name, running][field] = int(np.sum(labels == running))
                    del columns[field]
    return found


def _stops(values: Floats, running: Bools, stopped: Bools) -> bool:
    """Whether it lies at about 0 while stopped, and well clear of that while running."""
    on, off = (np.abs(values[rows & np.isfinite(values)]) for rows in (running, stopped))
    if len(off) < 5 or not len(on):
        return False
    return bool(np.quantile(off, 0.9) < 0.1 * np.quantile(on, 0.1))
