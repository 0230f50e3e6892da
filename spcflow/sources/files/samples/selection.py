"""Which columns, or which tags' rows, the monitors want."""

import sys
from dataclasses import dataclass

import numpy as np

from spcflow.core.arrays import Bools, Ints, Texts
from spcflow.core.names import fold, is_pattern
from spcflow.core.source import Wanted
from spcflow.sources.files.parse.cells import Rows, distinct
from spcflow.sources.files.schema.table_schema import TableSchema
from spcflow.sources.files.tables.header import NUMERIC
from spcflow.sources.files.tables.table import Table

_NOWHERE = sys.maxsize
"""The column of a key that no JSON line has had yet."""
_MOST_TAGS = 100_000


@dataclass(frozen=True)
class Tags:
    """The series of each row."""

    names: list[str]
    codes: Ints


class ColumnSelection:
    """Matches the wanted fields and labels to a table's columns or, with one value a row, to its tags."""

    def __init__(self, table: Table, schema: TableSchema, wanted: Wanted, *, strict: bool) -> None:
        """Unless `strict`, a column that is gone has missing values."""
        self._table, self._schema, self._wanted = table, schema, wanted
        self._spellings = {fold(name): name for name in schema.tags}
        self._known = {fold(name): name for name in table.names}
        self._index = {name: column for column, name in enumerate(table.names)}
        self._named = [name for name in (*wanted.fields, *wanted.labels) if not is_pattern(name)]
        if not schema.tag and not table.keyed and (lacking := self.lacking()):
            is_other_data = table.open_options.one_of_many and not any(map(wanted.takes, table.names))
            if strict or is_other_data:
                raise table.lacks(lacking[0], table.names)
            for name in lacking:
                table.notes.add(f"there is no column '{name}', so its values are missing", table.header_line)
        self.fields = [table.find(schema.value)] if schema.value else self._wide_fields()
        self.columns = [self._index.get(name, _NOWHERE) for name in self.fields]

    def _wide_fields(self) -> list[str]:
        table, schema, wanted = self._table, self._schema, self._wanted
        special = {*schema.time_columns, schema.quality}
        matched = [name for name in table.names if name not in special and wanted.takes(name)]
        usable = (*NUMERIC, "empty") if table.open_options.live and not table.keyed else NUMERIC
        left_out = {name for name in matched if schema.kinds[name] not in usable and not wanted.names(name)}
        if left_out and "*" not in wanted.fields:
            names = ", ".join(repr(name) for name in [name for name in matched if name in left_out][:10])
            table.notes.add(f"left out the columns that do not hold numbers: {names}")
        selected = set(matched) - left_out
        fields = [name for name in table.names if name in selected or wanted.names(name)]
        return fields + [name for name in self.lacking() if wanted.names(name)]

    @property
    def offered(self) -> list[str]:
        """The names of the fields so far."""
        return list((self._spellings if self._schema.tag else self._known).values())

    def lacking(self) -> list[str]:
        """The names that are wanted, but have not been seen."""
        return [
            name
            for name in self._named
            if fold(name) not in self._known and fold(name) not in self._spellings
        ]

    def tags(self, rows: Rows) -> Tags:
        """Each row's tag, spelled as it first was."""
        if not self._schema.tag:
            return Tags([""], np.zeros(len(rows), np.int64))
        texts, codes = distinct(rows.column(self._index[self._schema.tag]))
        if len(self._spellings) > _MOST_TAGS:
            self._spellings = {key: name for key, name in self._spellings.items() if self._wanted.takes(name)}
        names, merged = distinct(np.array([self._spellings.setdefault(fold(t), t) for t in texts], object))
        return Tags(names, merged[codes])

    def series(self, rows: Rows, tags: Tags, kept: Bools | slice) -> tuple[list[str], Ints]:
        """The series of the rows that are kept: their tags, parted further by the monitors' `by`."""
        names, codes = tags.names, tags.codes[kept]
        for key in self._wanted.keys:
            if fold(key) in self._known:
                texts, own = distinct(rows.column(self._index[self._known[fold(key)]])[kept])
                pairs, codes = np.unique(codes * len(texts) + own, return_inverse=True)
                names = [f"{names[pair // len(texts)]}/{texts[pair % len(texts)]}" for pair in pairs.tolist()]
        return names, codes

    def selected(self, tags: Tags, keep: Bools, numbers: Bools, words: Bools) -> Bools:
        """Which tags are wanted, given the rows that are kept, have a number, and have a word."""
        known = self._schema.tags
        counts = (np.bincount(tags.codes[rows], minlength=len(tags.names)) for rows in (numbers, words))
        new = {
            name: bool(number >= word)
            for name, number, word in zip(tags.names, *counts, strict=True)
            if name not in known and number + word and self._wanted.takes(name)
        }
        self._schema.tags = known = known | new if new else known
        selected: Bools = np.array(
            [self._is_selected(name, known.get(name, True)) for name in tags.names], bool
        )
        return selected & (np.bincount(tags.codes[keep], minlength=len(tags.names)) > 0)

    def _is_selected(self, tag: str, numeric: bool) -> bool:
        # WinCC logs its own starts and stops as tags such as $RT_OFF$.
        is_signal = bool(tag) and numeric and not (tag.startswith("$") and tag.endswith("$"))
        return self._wanted.names(tag) or (is_signal and self._wanted.takes(tag))

    def labels(self, rows: Rows, tags: Tags, good: Bools) -> dict[str, Texts]:
        """The wanted text of each row: from a column, or from the values of a tag."""
        labels = {}
        for name in self._wanted.labels:
            if fold(name) in self._known:
                labels[name] = _texts(rows, self._index[self._known[fold(name)]])
                if name in self._wanted.lots:
                    labels[name][labels[name] == ""] = None
                continue
            # The last value of a column that is gone must not stand for every later row.
            labels[name] = np.full(len(rows), None if self._schema.tag or self._table.keyed else "", object)
            if self._schema.tag:
                its = np.array([fold(tag) == fold(name) for tag in tags.names])[tags.codes] & good
                labels[name][its] = _texts(rows, self.columns[0], its)
        return labels


def _texts(rows: Rows, column: int, chosen: Bools | slice = slice(None)) -> Texts:
    """None where a JSON line lacks the key."""
    texts, codes = distinct(rows.column(column)[chosen])
    labels: Texts = np.array(texts, object)[codes]
    labels[rows.absent([column])[0, chosen]] = None
    return labels
