"""A capability study's histogram, in text."""

import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

MOST_ROWS = 20
LONGEST_BAR = 40


def histogram_lines(section: Mapping[str, Any]) -> Iterator[str]:
    """A row for each bar, by its middle, with the specification limits between the rows."""
    if not (histogram := section.get("histogram")):
        return
    merged = math.ceil(len(histogram["counts"]) / MOST_ROWS)
    bars = list(_bars(section, merged))
    decimals = min(max(1 - math.floor(math.log10(merged * histogram["width"])), 0), 15)
    block, tallest = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#", max(bar[1] for bar in bars)
    rows = [
        (
            middle,
            f"{middle:.{decimals}f}",
            f"{block * math.ceil(LONGEST_BAR * count / tallest)} {count or ''}",
        )
        for middle, count in bars
    ]
    for key, name in (("lower", "LSL"), ("upper", "USL")):
        if key in section:
            rows.append((section[key], name, f"{'-' * LONGEST_BAR} {section[key]:.10g}"))
    for count, place, label in zip(
        histogram["beyond"], (-math.inf, math.inf), ("lower", "higher"), strict=True
    ):
        rows += [(place, label, f"{count:,} far off this scale")] if count else []
    longest = max(len(label) for _, label, _ in rows)
    for _, label, bar in sorted(rows):
        yield f"  {label:>{longest}} | {bar}".rstrip()


def _bars(section: Mapping[str, Any], merged: int) -> Iterator[tuple[float, int]]:
    """The middle and the count of each `merged` bars together. One that spans a limit is cut there."""
    histogram = section["histogram"]
    lower, upper = section.get("lower", -math.inf), section.get("upper", math.inf)
    for at in range(0, len(histogram["counts"]), merged):
        count, outside = (sum(histogram[key][at : at + merged]) for key in ("counts", "outside"))
        start, end = (histogram["start"] + histogram["width"] * each for each in (at, at + merged))
        if count > outside or (end > lower and start < upper):
            yield (max(start, lower) + min(end, upper)) / 2, count - outside
        if start < lower and (outside or end <= lower) and end <= upper:
            yield (start + min(end, lower)) / 2, outside
        elif outside or start >= upper:
            yield (max(start, upper) + end) / 2, outside
