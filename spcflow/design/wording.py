"""A design in plain words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from spcflow.core.engine import Target
from spcflow.core.names import listed
from spcflow.core.options import describe_duration

LONGEST_DELAY = 2000.0
"""A delay of over half this many points is not worth a headline."""
_UNSAID = ("type", "fitted", "correlation")
"""Of a block. The last two are a joint monitor's tables."""


def figure(value: float | None) -> str:
    """A run length, to the digits that matter."""
    if value is None or not math.isfinite(value):
        return "infinite"
    return f"{value:.3g}" if value < 99.95 or value >= 1e12 else f"{value:,.0f}"


def describe_block(block: Mapping[str, Any]) -> str:
    """A model or chart block on one line, such as `cusum (k 0.5, limit 4.774)`."""
    options = [
        f"{key} {_value(value)}" for key, value in block.items() if key not in _UNSAID and _is_set(value)
    ]
    kind = block.get("type", "")
    return f"{kind} ({', '.join(options)})".strip() if options else str(kind)


def _is_set(value: object) -> bool:
    return value is not False and value != []


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return describe_block(value)
    if isinstance(value, list):
        more = f", and {len(value) - 4} more" if len(value) > 6 else ""
        return f"[{', '.join(map(_value, value[:4] if more else value))}{more}]"
    if isinstance(value, float):
        return f"{value:.10g}" if abs(value) >= 1e4 else f"{value:.5g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def describe_shift(entry: Mapping[str, Any], unit: str = "") -> str:
    """An entry of a design's `shifts`, such as "a step of 0.4 bar"."""
    shift = entry["shift"]
    if shift["type"] == "variance":
        return f"a change of the variance to {shift['size']:g} times its size"
    height = f"{entry['height']:.3g} {entry.get('unit', unit)}".strip()
    kind = "change" if shift["type"] == "custom" else shift["type"]
    return f"a {kind} of {height}{' a sample' if kind == 'ramp' else ''}"


def promised_arl(design: Mapping[str, Any]) -> float:
    """The points to a false alarm that a design's JSON document promises. Every command goes by this.

    A limit that was widened for safety promises its target, not the ARL of a model that is exactly right.
    """
    target = design["target"]
    if "adaptation" in design:
        return float(design["adaptation"]["arl"])
    if "without" in design.get("guarantee", {}):
        return Target(target.get("arl0") or target["probability"], target.get("within")).arl
    return float(design["in_control"]["arl"] or math.inf)


def is_missed(delay: float | None, promised: float) -> bool:
    """Whether a shift's signal takes so long that it could not be told from a false one."""
    return not (delay is not None and delay <= promised / 2)


def describe_catch(catches: Mapping[str, Any] | None, unit: str = "") -> str:
    """A design's `catches`, such as "a step of 0.4 bar"; empty if it has none."""
    if catches and catches.get("spread"):
        return f"a spread {catches['spread']:.2g} times the usual"
    if not catches or catches["step"] is None or not math.isfinite(catches["step"]):
        return ""
    return f"a step of {float(format(catches['step'], '.2g')):,.10g} {catches.get('unit', unit)}".strip()


def blindness(catches: Mapping[str, Any], unit: str = "") -> list[str]:
    """The warning that a design's `catches` calls for, if any."""
    if not catches["blind"]:
        return []
    if slowest := catches.get("slowest"):
        needs = describe_catch(catches, unit).removesuffix(" in one tag") or "a huge step"
        return [
            f"Warning: this chart is nearly blind to {listed(slowest)}: a prompt signal may need {needs}."
        ]
    if not (needs := describe_catch(catches, unit)):
        return [f"Warning: this chart is blind: no change signals within {catches['within']} points."]
    needs += f" ({catches['deviations']:.0f} standard deviations)" if "deviations" in catches else ""
    return [f"Warning: this chart is nearly blind: it needs {needs} for a prompt signal."]


def is_undetectable(delay: float, median: float, promised: float) -> bool:
    """Whether most runs miss a shift. Near a random walk, the few that do can make the mean delay huge."""
    return is_missed(min(delay, median / math.log(2)), promised)


def describe_delay(delay: float | None, median: float, promised: float) -> str:
    """A mean delay for a table, with no figure where that would mean nothing."""
    if delay is None or is_undetectable(delay, median, promised):
        return "missed"
    if is_missed(delay, min(promised, LONGEST_DELAY)) and median <= LONGEST_DELAY / 2:
        return f"usually {median:,.0f}"
    return figure(delay) if delay <= LONGEST_DELAY / 2 else f"over {LONGEST_DELAY / 2:,.0f}"


def describe(design: Mapping[str, Any], unit: str = "") -> str:
    """What a design's JSON document promises and catches, in a sentence or two."""
    seconds, promised = design.get("point_seconds"), promised_arl(design)
    points = (
        "subgroups" if design["sampling"]["subgroup"] else "readings" if design["hold"] > 1 else "samples"
    )

    def span(arl: float) -> str:
        time = f" ({describe_duration(arl * seconds)})" if seconds else ""
        return f"{figure(arl)} {points.removesuffix('s') if figure(arl) == '1' else points}{time}"

    widened = "adaptation" in design or "without" in design.get("guarantee", {})
    said = f"Expect a false alarm {'no more often than' if widened else 'about'} every {span(promised)}"
    if shared := design.get("across_fields"):
        said += f", which is one in {span(promised / shared)} for all {shared:,} monitors"
    model_unit = "on the transformed scale" if design["transform"] else unit
    caught = [
        f"{describe_shift(entry, model_unit)} in about {span(entry['arl'])}"
        for entry in design["shifts"]
        if not is_missed(entry["arl"], min(promised, LONGEST_DELAY))
    ]
    if change := describe_catch(design.get("catches"), unit):
        caught.insert(0, f"{change} within {design['catches']['within']:,} {points}, 9 times in 10")
    return f"{said}." + f" The {design['chart']['type']} chart catches {', and '.join(caught)}." * bool(
        caught
    )
