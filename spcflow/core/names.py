"""Matching and showing the names of fields and monitors."""

import difflib
import heapq
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache


def fold(name: str) -> str:
    """A name without its case and stray spaces, for comparing."""
    return " ".join(name.split()).casefold()


def printable(text: str) -> str:
    """Text with its control characters spelled out, so it cannot drive a terminal or start a new line."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few of some names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


@lru_cache(maxsize=4096)
def _compile(pattern: str) -> re.Pattern[str]:
    # Unlike fnmatch, brackets are plain text: they are common in tags, as in "Flow [m3/h]".
    first, *rest = (re.escape(part).replace(r"\?", ".") for part in fold(pattern).split("*"))
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether any pattern, with the wildcards `*` and `?`, fits the whole name, case and spaces aside."""
    folded = fold(name)
    return any(_compile(pattern).fullmatch(folded) for pattern in patterns)


def lineage(monitor: str) -> list[str]:
    """A monitor's name, then each shorter name that it may derive from: `a/b/c`, `a/b`, `a`."""
    parts = monitor.split("/")
    return ["/".join(parts[:count]) for count in range(len(parts), 0, -1)]


def nearest(name: str, names: Iterable[str], count: int = 3) -> list[str]:
    """The names most like this one. As in a monitor's field, their leading levels may be left out.

    >>> nearest("Flw", ["plant/a/level", "plant/a/flow"], 1)
    ['plant/a/flow']
    """
    wanted, levels = fold(name).replace("*", ""), name.count("/") + 1
    matcher = difflib.SequenceMatcher(b=wanted)

    def likeness(other: str, is_rough: bool) -> float:
        ending = "/".join(fold(other).split("/")[-levels:])
        matcher.set_seq1(ending)
        return (matcher.quick_ratio() if is_rough else matcher.ratio()) + (wanted in ending) / 2

    likely = heapq.nlargest(20 * count, sorted(names), key=lambda other: likeness(other, True))
    return heapq.nlargest(count, likely, key=lambda other: likeness(other, False))
