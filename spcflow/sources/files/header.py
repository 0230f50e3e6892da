"""Finds the table at the top of a file: its separator, its header, and where its data starts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from spcflow.core.names import fold
from spcflow.sources.files.cells import filled_width, text_of
from spcflow.sources.files.dates import date_kind
from spcflow.sources.files.numbers import Missing, is_number
from spcflow.sources.files.split import split_carefully

SAMPLE_ROWS = 300
TIME_NAME = re.compile(r"time|date|stamp|epoch|zeit|datum|fecha|hora|heure|^ts$", re.IGNORECASE)

_SAMPLE_CELLS = 10_000
_SEPARATORS = "\t;|, ~^:"
_UNIT = re.compile(
    r"[\[(].*[\])]|[°º%µ].{0,4}|\S{1,4}/\S{1,4}|-+|.*(yy|hh:mm).*|units?|deg ?[cf]"
    r"|[mkc]?(m|g|l|s|v|a|w|pa|hz|wh|bar)"
    r"|[cfkh]|min|sec|psi[ag]?|barg|pp[mb]|rpm|ph|cp|utc|ts|rn|volts|m[23]",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> str:
    return "number" if is_number(shape) else date_kind(shape) or "text"


def kind_of(text: str, missing: Missing) -> str:
    """One of "empty", "number", "stamp", "date", "time" and "text"."""
    kind = _kind_of_shape(re.sub("[2-9]", "1", text))
    return "empty" if kind == "text" and text in missing else kind


@dataclass
class Header:
    names: list[str]
    rows: int
    """How many rows come before the data."""
    row: int | None
    """Which of them has the names, if any has."""
    others: dict[int, list[str]]
    """The rows of titles and units."""


@dataclass(frozen=True)
class Hints:
    """What is known of a table before it is read."""

    missing: Missing
    names: Sequence[str] = ()
    """Some that the header has."""
    row: int | None = None
    """The header's, from 1; 0 if there is none."""
    earlier: Sequence[str] = ()
    """The names in the file that this one follows."""


def name_columns(row: Sequence[str], width: int = 0) -> list[str]:
    """A header's names, made distinct."""
    cells = [*row[: filled_width(row)], *[""] * (width - filled_width(row))]
    names = [" ".join(cell.split()) or f"column_{number}" for number, cell in enumerate(cells, 1)]
    uses, seen = Counter(map(fold, names)), Counter[str]()
    for column, name in enumerate(names):
        seen[fold(name)] += 1
        names[column] = f"{name} ({seen[fold(name)]})" if uses[fold(name)] > 1 else name
    return names


class Sample:
    """The first rows of a table. The later ones show what a row of data looks like."""

    def __init__(self, rows: Sequence[Sequence[object]], hints: Hints) -> None:
        most = max(12, _SAMPLE_CELLS // max(1, len(rows[-1]))) if rows else 0
        self._hints = hints
        self._rows = [[text_of(cell) for cell in row] for row in rows[: most + (hints.row or 0)]]
        self._kinds = [[kind_of(text, hints.missing) for text in row] for row in self._rows]
        readable = [number for number, kinds in enumerate(self._kinds) if set(kinds) - {"empty", "text"}]
        typical = readable[len(readable) // 2 :]
        self.width = max(
            Counter(len(self._rows[row]) for row in typical).items(), key=_by_count, default=(0, 0)
        )[0]
        self._typical = [row for row in typical if len(self._rows[row]) == self.width]
        self._columns = {
            column: kind
            for column, kinds in enumerate(zip(*(self._kinds[row] for row in self._typical), strict=True))
            if (
                kind := max(
                    Counter(filter("empty".__ne__, kinds)).items(), key=_by_count, default=("text", 0)
                )[0]
            )
            != "text"
        }

    @property
    def legibility(self) -> float:
        """The share of the rows that look like data, times the letters in their numbers and dates."""
        letters = sum(len(self._rows[row][column]) for row in self._typical for column in self._columns)
        return letters / max(1, len(self._rows))

    @property
    def ends_in_data(self) -> bool:
        last = max((number for number, row in enumerate(self._rows) if any(row)), default=None)
        return last is not None and self._is_data(last, dirt=0.5)

    def _is_data(self, row: int, dirt: float = 0) -> bool:
        """Whether a row has what the typical ones have, with no more than this share of it spoilt."""
        kinds = self._kinds[row]
        found = [(kinds[column], kind) for column, kind in self._columns.items() if column < len(kinds)]
        fitting = [
            kind
            for kind, usual in found
            if kind not in ("empty", "text") and (kind == "number") == (usual == "number")
        ]
        spoilt = sum(kind != "empty" for kind, _ in found) - len(fitting)
        if 2 * len(kinds) <= self.width or (self._rows[row][0].startswith("#") and len(kinds) != self.width):
            return False
        if dirt and any(kind != "number" for kind in fitting):
            return True
        if any(usual != "number" and kind in ("text", "number") for kind, usual in found):
            return False
        return spoilt <= dirt * len(found) if fitting else bool(dirt and not spoilt and self._is_marked(row))

    def _is_marked(self, row: int) -> bool:
        """Whether a row without numbers has marks for missing ones, as a rule of dashes has not."""
        return any(text.strip("-") for column, text in enumerate(self._rows[row]) if column in self._columns)

    def _rank(self, row: int) -> tuple[bool, bool, bool, int, int]:
        """How much a row looks like the header."""
        texts = self._rows[row]
        names = {fold(text) for text in texts if text}
        units = sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names) / 2
        hinted = bool(self._hints.names) and names >= set(map(fold, self._hints.names))
        fits = filled_width(texts) <= self.width + 1 and 2 * len(names) >= len(self._columns)
        return (
            fits and hinted,
            fits,
            not units or len(names) > self.width,
            min(len(names), self.width),
            -row if units else row,
        )

    def header(self) -> Header:
        hints, rows = self._hints, self._rows
        start = self._first_data()
        above = [row for row in range(start) if any(rows[row])]
        if hints.row is not None:
            chosen = hints.row - 1 if 0 < hints.row <= len(rows) else None
            above = [row for row in above if row >= hints.row] if hints.row else []
        else:
            chosen = max(above, key=self._rank, default=None)
        if chosen is not None and (hints.row or not hints.earlier or 2 * len(rows[chosen]) > self.width):
            others = {row: rows[row] for row in above if row != chosen}
            names = name_columns(
                [_uncommented(rows[chosen][0]), *rows[chosen][1:]], self._unnamed_width(chosen)
            )
            return Header(names, max([chosen, *above]) + 1, chosen, others)
        names = list(hints.earlier) if len(hints.earlier) == self.width else name_columns([], self.width)
        return Header(names, max(above, default=-1) + 1, None, {row: rows[row] for row in above})

    def _unnamed_width(self, header: int) -> int:
        """Columns with data count even under empty cells of the header."""
        return min(
            len(self._rows[header]), max((filled_width(self._rows[row]) for row in self._typical), default=0)
        )

    def _first_data(self) -> int:
        rows = range(self._hints.row or 0, len(self._rows))
        if not self._columns:
            return min(rows.start + (self._hints.row is None), len(self._rows))
        start = next((row for row in rows if self._is_data(row)), self._typical[0])
        for row in reversed(range(rows.start, start)):
            if any(self._rows[row]):
                first = not any(map(any, self._rows[:row]))
                if first or not self._is_data(row, dirt=0.5):
                    break
                start = row
        return start


def _by_count(item: tuple[object, int]) -> tuple[int, bool]:
    return item[1], item[0] != "text"


def _uncommented(name: str) -> str:
    return name.removeprefix("# ")


def find_separators(lines: Sequence[str], hints: Hints) -> list[str]:
    """The separator that makes most sense of the lines; or two, where `12,5` may be one number or two."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        return [declared[1]]
    ranks = {}
    for separator in _SEPARATORS:
        if separator == ";" or any(separator in line for line in lines):
            sample = Sample(split_carefully(lines, separator, last=True)[0], hints)
            header = sample.header()
            named = header.row is not None
            agrees = named and len(header.names) <= sample.width <= len(header.names) + 1
            exact = agrees and separator not in " :" and len(header.names) > 1
            ranks[separator] = (sample.legibility > 0, exact, sample.legibility, sample.width, named)
            if exact and sample.legibility > 0.9 * sum(map(len, lines)) / len(lines) / 2:
                break
    best = max(ranks, key=lambda separator: ranks[separator][:3])
    legible, _, _, width, named = ranks[best]
    if not legible:
        return [
            max("\t;|,", key=lambda separator: (sum(separator in line for line in lines), separator == ","))
        ]
    if width == 1 and not named and ranks.get(",", (0,) * 4)[3] > 1:
        return [best, ","]
    return [best]
