"""A stored design as the pages put it."""

from collections.abc import Iterable, Mapping

from spcflow.design.plan import Plan
from spcflow.design.wording import describe, describe_block
from spcflow.runtime.backtest import is_memoryless, promise
from spcflow.runtime.store.reader import Document


def design_facts(
    design: Document, plan: Plan, unit: str, counts: Mapping[str, int], alarms: Iterable[Document]
) -> Document:
    """The design in words, and its promise against the `charted`, `signals` and `alarms` of `counts`."""
    # The design promises nothing about the specification limits, or the instrument's range.
    others = counts["tolerance_alarms"] + counts.get("range_alarms", 0)
    observed = counts["charted"], counts["signals"], counts["alarms"] - others
    real = sum(alarm["verdict"] == "real" for alarm in alarms)
    learns = " That was its first design, and it keeps learning." if plan.adaptation else ""
    return {
        "sentence": describe(design, unit) + learns,
        "model": describe_block(design["model"]),
        "chart": describe_block(design["chart"]),
        "limit": plan.limit,
        "sides": design["chart"].get("sides"),
        "promise": promise(design, plan.scorer.restarts, *observed, real, is_memoryless(plan)),
        **{key: design.get(key) for key in ("designed", "notes", "capability")},
    }
