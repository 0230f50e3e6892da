"""A capability study's histogram, in text."""

import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

MOST_ROWS = 20
LONGEST_BAR = 40


def histogram_lines(section: Mapping[str, Any]) -> Iterator[str]:
    """A row for each bar, or for each few, with the specification limits between the rows."""
    if not (bars := section.get("histogram")):
        return
    merged = math.ceil(len(bars["counts"]) / MOST_ROWS)
    counts = [sum(bars["counts"][at : at + merged]) for at in range(0, len(bars["counts"]), merged)]
    width = merged * bars["width"]
    decimals = min(max(1 - math.floor(math.log10(width)), 0), 15)
    block = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    rows = []
    for at, count in enumerate(counts):
        middle = bars["start"] + width * (at + 0.5)
        bar = block * math.ceil(LONGEST_BAR * count / max(counts))
        rows.append((middle, f"{middle:.{decimals}f}", f"{bar} {count:,}".strip() if count else ""))
    for key, name in (("lower", "LSL"), ("upper", "USL")):
        if key in section:
            rows.append((section[key], f"{section[key]:.10g}", f"{'-' * LONGEST_BAR} {name}"))
    for count, place, label in zip(bars["beyond"], (-math.inf, math.inf), ("lower", "higher"), strict=True):
        rows += [(place, label, f"{count:,} far off this scale")] if count else []
    longest = max(len(label) for _, label, _ in rows)
    for _, label, bar in sorted(rows):
        yield f"  {label:>{longest}} | {bar}".rstrip()
