"""A monitor's capability from a store: of each baseline, and of the samples that were monitored after it."""

from collections.abc import Sequence

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.design.advice import capability_wording as wording
from spcflow.design.advice.capability import capability, monitored_capability, tolerance_of
from spcflow.design.fit.fitting import restored
from spcflow.runtime.store import designs
from spcflow.runtime.store.reader import Document, History, StoreReader
from spcflow.web.chart.periods import Period

MOST_EARLIER = 30
"""Baselines before the present one that are studied."""


def studies(reader: StoreReader, monitor: str, history: History) -> Document | None:
    """The `baseline` and `monitored` studies of the present design, and those of `earlier` baselines.

    The monitored samples are those in `history`. None if the monitor has no design with a tolerance.
    """
    if "capability" not in (reader.design(monitor) or ()):
        return None
    lines = reader.audit([monitor], actions=["design", "stage"])[::-1]
    stages = [line for line in lines if line["action"] == "stage"]
    # The oldest designs may have expired, while their lines have not.
    newest_first = zip(
        [line for line in reversed(lines) if line["action"] == "design"],
        reversed(designs.kept(reader.database, monitor)),
        strict=False,
    )
    # A sample that has no forecast was paused, a repeat of a held reading, or part of the next baseline.
    values = np.where(np.isfinite(history.expected), history.value, np.nan)
    values[: history.last_count().start] = np.nan
    runs: list[tuple[Period, slice]] = []
    for line, kept in newest_first:
        period, end = Period("design", line, *kept), runs[-1][1].start if runs else len(values)
        start = min(period.first_row(history), end)
        if runs and _continues(period.baseline, runs[-1][0].baseline):
            period, later = runs.pop()
            end = later.stop
        elif len(runs) > MOST_EARLIER:
            break
        runs.append((period, slice(start, end)))
    found = []
    for period, rows in reversed(runs):
        if "capability" in period.design:
            baseline = _of_baseline(period)
            monitored = monitored_capability(baseline, period.plan, values[rows])
            found.append({**_name(period, stages), "baseline": baseline, "monitored": monitored})
    return {**found[-1], "earlier": found[:-1]} if found else None


def _continues(old: Baseline | None, new: Baseline | None) -> bool:
    """After an edit a design keeps its baseline, and a stage's may grow."""
    if old is None or new is None:
        return old is new
    return np.array_equal(old.values, new.values[: len(old.values)], equal_nan=True)


def _of_baseline(period: Period) -> Document:
    section: Document = period.design["capability"]
    if "warnings" in section:
        return section
    # Earlier releases took every baseline to be normal, and stored no histogram.
    if period.baseline is None:
        return section | {"distribution": None, "warnings": []}
    plan, outliers = period.plan, period.design.get("outliers", ())
    fitted = restored(plan.model, plan.transform, plan.hold, period.baseline, outliers, plan.sampling.apart)
    fresh = capability(tolerance_of(section), fitted)[0]
    kept = ("cp", "cpk") if fresh.get("method") == "normal" else ()
    return fresh | {key: section[key] for key in kept if key in section}


def _name(period: Period, stages: Sequence[Document]) -> Document:
    first = period.baseline.first_index if period.baseline else 1
    if stage := next((line for line in reversed(stages) if line["index"] <= first), None):
        label = f" ({stage['label']})" if stage["label"] else ""
        return {"name": f"Stage {stage['stage']}{label}", "first_sample": first}
    return {"name": "Stage 1" if stages and first == 1 else f"From sample {first:,}", "first_sample": first}


def in_words(found: Document, unit: str) -> Document:
    """The studies as they are shown: `tolerance`, `table`, `notes`, `warnings`, `histograms`, `earlier`."""
    baseline, monitored = found["baseline"], found["monitored"]
    sections = {"Baseline" if baseline["samples"] else "Model": baseline}
    sections |= {"Monitored": monitored} if monitored else {}
    methods = ((heading, wording.method_text(section)) for heading, section in sections.items())
    return {
        "tolerance": (f"{found['name']}: " if found["earlier"] else "") + wording.limits_text(baseline, unit),
        "table": wording.table(sections),
        "notes": [f"{heading}: {text[0].lower()}{text[1:]}" for heading, text in methods if text],
        "warnings": [f"{heading}: {text}" for heading, each in sections.items() for text in each["warnings"]],
        "histograms": [
            {"title": heading, "unit": unit, **each["histogram"], **_marks(each)}
            for heading, each in sections.items()
            if "histogram" in each
        ],
        "earlier": wording.history_table([*found["earlier"], found]) if found["earlier"] else None,
    }


def _marks(section: Document) -> Document:
    return {
        "limits": {
            name: section[key] for key, name in (("lower", "LSL"), ("upper", "USL")) if key in section
        },
        "distribution": section["distribution"] and section["distribution"]["words"],
    }


def shown(reader: StoreReader, monitor: str, history: History, unit: str) -> Document | None:
    """For a page. The histograms share a `range`, so that they compare at a glance."""
    if (found := studies(reader, monitor, history)) is None:
        return None
    words = in_words(found, unit)
    ends = [
        end
        for each in words["histograms"]
        for end in (
            each["start"],
            each["start"] + each["width"] * len(each["counts"]),
            *each["limits"].values(),
        )
    ]
    for each in words["histograms"]:
        margin = 0.06 * (max(ends) - min(ends))
        each["range"] = [min(ends) - margin, max(ends) + margin]
    return found | {"shown": words}
