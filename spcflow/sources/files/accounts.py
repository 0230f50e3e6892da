"""Counts the cells that gave no value, so that none goes unreported."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Bools, Ints
from spcflow.core.errors import DataError
from spcflow.core.names import fold
from spcflow.sources.files.cells import Cells, Rows, distinct
from spcflow.sources.files.notes import quote
from spcflow.sources.files.numbers import is_number
from spcflow.sources.files.table import Table

NUMBER_CURE = "Watch a column of bare numbers, or list the words that mean no value under 'missing'."
TIME_CURE = "Set 'time' to the right column, or 'time_format' to a pattern such as '%d/%m/%Y %H:%M'."
QUALITY_CURE = "List the marks of good values under 'good'."

_ENOUGH = 20
"""Unreadable cells that are more than a bad start, in data that is still arriving."""
_GOOD = re.compile(r"good.*|ok|valid|true|1(\.0*)?|(19[2-9]|2[01]\d)(\.0*)?|")
_BAD = re.compile(r"bad.*|uncertain.*|questionable|invalid|false")


class Accounts:
    def __init__(self, table: Table, *, strict: bool) -> None:
        self._table = table
        self.strict = strict
        """Whether a mostly unreadable column is an error. A live source that has begun must carry on."""
        self._readable, self._unreadable = Counter[str](), Counter[str]()
        self._faults: dict[str, DataError] = {}

    def readable(self, names: Sequence[str], counts: Sequence[int]) -> None:
        self._readable.update(dict(zip(names, counts, strict=True)))

    def unreadable(self, name: str, count: int, rows: Rows, row: int, fault: str, cure: str) -> None:
        self._unreadable[name] += count
        if name not in self._faults:
            shown = quote((self._table.separator or " ").join(rows.texts(row)), 160)
            message = f"'{name}' is mostly unreadable: {fault}, in {shown}"
            self._faults[name] = DataError(message, self._table.file, int(rows.lines[row]), cure)

    def check(self, *, final: bool) -> None:
        for name, count in self._unreadable.items() if self.strict else ():
            if count > self._readable[name] and (final or count >= _ENOUGH):
                raise self._faults[name]

    def words(self, cells: Cells) -> Bools:
        """Which of some cells that hold no number are no mark of a missing one either."""
        texts, codes = distinct(cells)
        return np.array([text not in self._table.opening.hints.missing for text in texts], bool)[codes]

    def not_numbers(self, cells: Cells, names: Sequence[str], fields: Ints, rows: Rows, at: Ints) -> None:
        """Report cells with text, given the field and the row of each."""
        texts, codes = distinct(cells)
        words = self.words(cells)
        for first, count in _groups(np.where(words, -1, codes)):
            text, line = texts[codes[first]], int(rows.lines[at[first]])
            if words[first]:
                what, example = (
                    "text that is no number was read as missing",
                    f"{quote(text)} in '{names[fields[first]]}'",
                )
            else:
                what, example = f"{quote(text)} was read as missing", f"in '{names[fields[first]]}'"
            self._table.notes.add(what, line, example, count)
        for first, count in _groups(np.where(words, fields, -1)):
            if words[first]:
                text = texts[codes[first]]
                fault, cure = f"{quote(text)} is not a number", NUMBER_CURE
                if is_number(text):
                    fault, cure = f"{quote(text)} has the other decimal mark", "Set 'decimal' to ',' or '.'."
                self.unreadable(names[fields[first]], count, rows, at[first], fault, cure)

    def good(self, name: str, marks: Sequence[str], rows: Rows, counted: Bools) -> Bools:
        """Which rows are of good quality by the column `name`, where `marks` are the spec's good ones."""
        texts, codes = distinct(rows.column(self._table.names.index(name)))
        folded, given = [fold(text) for text in texts], set(map(fold, marks))
        good = np.array([text in given if given else bool(_GOOD.fullmatch(text)) for text in folded], bool)[
            codes
        ]
        if len(bad := np.flatnonzero(~good & counted)):
            example = f"'{name}' is {quote(texts[codes[bad[0]]])}"
            self._table.notes.add(
                "a value of bad quality was read as missing", int(rows.lines[bad[0]]), example, len(bad)
            )
            unknown = bad[np.array([not given and not _BAD.fullmatch(text) for text in folded])[codes[bad]]]
            if len(unknown):
                fault = f"the quality {quote(texts[codes[unknown[0]]])} may be good or bad"
                self.unreadable(name, len(unknown), rows, unknown[0], fault, QUALITY_CURE)
        self.readable([name], [int(np.count_nonzero(good & counted))])
        return good


def _groups(keys: Ints) -> list[tuple[int, int]]:
    """Where each key first comes, and how often."""
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    return sorted(zip(firsts.tolist(), counts.tolist(), strict=True))
