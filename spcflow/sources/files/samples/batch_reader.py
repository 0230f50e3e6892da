"""Turns a table's rows into batches of samples, by its schema."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.batch import Batch, lengthened
from spcflow.core.names import fold
from spcflow.core.source import Wanted
from spcflow.sources.files.options import TableOptions
from spcflow.sources.files.parse.cells import Cells, Rows, filled_down, text_of
from spcflow.sources.files.parse.dates import Dates
from spcflow.sources.files.samples.cell_errors import CellErrors
from spcflow.sources.files.samples.row_filter import BLANK, BROKEN, NEW_HEADER, SKIPPED, RowFilter, RowKinds
from spcflow.sources.files.samples.selection import ColumnSelection, Tags
from spcflow.sources.files.samples.values import ValueReader, Values
from spcflow.sources.files.schema.inference import column_kinds, find_decimal
from spcflow.sources.files.schema.table_schema import TableSchema
from spcflow.sources.files.schema.timing import Timing
from spcflow.sources.files.tables.header import name_columns
from spcflow.sources.files.tables.table import Table


class BatchReader:
    """Turns blocks of rows into batches. What a restart needs is kept in `schema`, which this updates."""

    def __init__(
        self, table: Table, schema: TableSchema, options: TableOptions, wanted: Wanted, *, strict: bool
    ) -> None:
        """Unless `strict`, the source has begun, and a column that is unreadable stops no other."""
        self.schema = schema
        self._errors = CellErrors(table, strict=strict)
        self._table, self._options, self._wanted = table, options, wanted
        self._values = ValueReader(schema, options, table.open_options.hints.missing)
        self._names: list[str] | None = None

    def read(self, rows: Rows) -> Iterator[tuple[Batch, int]]:
        """The block's samples, each batch with the last line that it covers."""
        while len(rows):
            self._update_columns(rows)
            batch, header = self._batch(rows)
            self._errors.check(final=self._table.stream.ended and not self._table.open_options.live)
            self._errors.strict &= not self._table.open_options.live
            if header is None:
                yield batch, int(rows.lines[-1])
                return
            self._table.names, self._table.header_line = (
                name_columns(rows.texts(header)),
                int(rows.lines[header]),
            )
            self._table.notes.add("the columns change", self._table.header_line)
            yield batch, self._table.header_line
            rows = rows.part(slice(header + 1, None))

    def finish(self) -> None:
        """Raise the errors that show only at a file's end: an unreadable column, or a tag that never came."""
        self._errors.check(final=True)
        if self._names is not None and self._errors.strict and (lacking := self._selection.lacking()):
            raise self._table.lacks(lacking[0], self._selection.offered, "tag" if self.schema.tag else "key")

    def _update_columns(self, rows: Rows) -> None:
        """Bring the schema, the selection and the filter up to date, if the columns have changed."""
        table, schema = self._table, self.schema
        unknown = [
            n for n in table.names if n not in schema.kinds or (table.keyed and schema.kinds[n] == "empty")
        ]
        if not unknown and table.names == self._names:
            return
        schema.kinds = schema.kinds | column_kinds(table, rows, unknown)
        goes_on, known = table.open_options.live and not self._errors.strict, set(map(fold, table.names))
        if goes_on:
            self._drop_lost_columns(known)
        schema.tag, schema.quality = (name and table.find(name) for name in (schema.tag, schema.quality))
        schema.counter = schema.counter if schema.counter in table.names else None
        for timing in schema.timings:
            timing.columns = [table.find(name) for name in timing.columns]
        lots = [table.find(name) for name in self._wanted.lots if fold(name) in known and not table.keyed]
        above = dict.fromkeys(lots, "") | schema.above
        schema.above = {name: text for name, text in above.items() if name in table.names}
        self._names = table.names
        self._selection = ColumnSelection(table, schema, self._wanted, strict=not goes_on)
        self._filter = RowFilter(table, schema)

    def _drop_lost_columns(self, known: set[str]) -> None:
        schema = self.schema
        lost = [name for name in (*schema.time_columns, schema.quality) if name and fold(name) not in known]
        for name in lost:
            self._table.notes.add(f"the column '{name}' is gone, and rows are read without it")
        schema.quality = None if schema.quality in lost else schema.quality
        schema.own_timings = [timing for timing in schema.own_timings if set(timing.columns).isdisjoint(lost)]
        if schema.timing and not set(schema.timing.columns).isdisjoint(lost):
            schema.timing = None

    def _filled(self, rows: Rows) -> Rows:
        names = self._table.names
        above = {names.index(name): text for name, text in self.schema.above.items()}
        rows = filled_down(rows, above)
        self.schema.above = {names[column]: text for column, text in above.items()}
        return rows

    def _batch(self, rows: Rows) -> tuple[Batch, int | None]:
        """The samples as far as any new header, and the row of that."""
        rows = self._filled(rows)
        cells, tags = rows.cells(self._selection.columns), self._selection.tags(rows)
        values = self._read_values(rows, cells, tags)
        dates = [timing.parse(timing.cells(self._table, rows)) for timing in self.schema.timings]
        timed = np.logical_or.reduce([np.zeros(len(rows), bool), *(np.isfinite(each.wall) for each in dates)])
        read = np.isfinite(values.numbers)
        if values.beyond is not None:
            read |= values.beyond != 0
        valued, worded = (np.logical_or.reduce(found) for found in (read, values.odd))
        row_kinds = self._filter.classify(rows, worded, valued, timed)
        batch, keep = self._samples(rows, cells, values, row_kinds, tags)
        kept = slice(None) if keep.all() else keep
        batch = batch.take(kept)
        if self.schema.own_timings:
            batch = self._with_own_times(batch, rows, dates, read, keep, tags)
        elif timing := self.schema.timing:
            times = self._times(timing, dates[0], rows, valued, keep, tags)
            dates_only = [self.schema.kinds.get(name) for name in timing.columns] == ["date"]
            batch = replace(batch, times=times, clock=timing.clock, dates_only=dates_only)
            if batch.tags is None and self._table.keyed:
                absent = rows.absent(self._selection.columns)[:, kept]
                batch = lengthened(batch, ~absent) if absent.any() else batch
        elif batch.tags is None:
            batch = self._with_blanks(batch, row_kinds[kept] == BLANK, rows.lines[kept])
        return batch, next(iter(np.flatnonzero(row_kinds == NEW_HEADER).tolist()), None)

    def _times(
        self, timing: Timing, dates: Dates, rows: Rows, valued: Bools, keep: Bools, tags: Tags
    ) -> Floats:
        """The final times of the rows to `keep`."""
        timed, kept = np.isfinite(dates.wall), slice(None) if keep.all() else keep
        self._errors.times(timing, rows, timed, valued & ~timed, keep)
        zone = self._options.zone() if self._options.timezone else None
        dates, series = Dates(dates.wall[kept], dates.offsets[kept]), self._selection.series(rows, tags, kept)
        return timing.resolve(dates, rows.lines[kept], series, zone, self._table.notes)

    def _with_own_times(
        self, batch: Batch, rows: Rows, dates: list[Dates], read: Bools, keep: Bools, tags: Tags
    ) -> Batch:
        """Each field at its own times. A shorter column ends in rows with neither a time nor a value."""
        timings = self.schema.timings
        own = {name: number for number, timing in enumerate(timings) for name in timing.fields}
        times = np.full(batch.values.shape, math.nan)
        for number, timing in enumerate(timings):
            if (its := np.array([own.get(name, 0) == number for name in batch.fields], bool)).any():
                times[its] = self._times(timing, dates[number], rows, read[its].any(axis=0), keep, tags)
        return replace(lengthened(batch, read[:, keep] | np.isfinite(times), times), clock=timings[0].clock)

    def _samples(
        self, rows: Rows, cells: Cells, values: Values, row_kinds: RowKinds, tags: Tags
    ) -> tuple[Batch, Bools]:
        """A batch of every row, without times; and which rows belong in it."""
        keep, good = row_kinds < SKIPPED, row_kinds < BROKEN
        if self.schema.quality:
            good &= self._errors.good(self.schema.quality, self._options, rows, keep)
        values.numbers[:, ~good] = math.nan
        batch = Batch(
            tuple(self._selection.fields),
            values.numbers,
            labels=self._selection.labels(rows, tags, good),
            file=self._table.file,
            lines=rows.lines,
            beyond=None if values.beyond is None else values.beyond * good,
            units=self.schema.units,
        )
        odd = values.odd & good
        if self.schema.tag:
            words = odd[0].copy()
            words[odd[0]] = self._errors.words(cells[odd])
            selected = self._selection.selected(tags, keep, np.isfinite(values.numbers[0]), words)
            codes = np.where(selected, np.cumsum(selected) - 1, -1)[tags.codes]
            batch = replace(batch, fields=tuple(compress(tags.names, selected)), tags=codes)
            if "" in tags.names:
                untagged = keep & (tags.codes == tags.names.index("")) & np.isfinite(values.numbers[0])
                what = "a value with no tag was not read. If it has the tag above, set 'fill_down'"
                self._table.notes.add_lines(what, rows.lines[untagged])
            labelled = (np.not_equal(texts, np.array(None)) for texts in batch.labels.values())
            keep &= np.logical_or.reduce([codes >= 0, *labelled])
            odd &= codes >= 0
        self._errors.values(batch, rows, cells, odd, self._options)
        return batch, keep

    def _read_values(self, rows: Rows, cells: Cells, tags: Tags) -> Values:
        schema = self.schema
        if schema.decimal is None and _may_show_a_mark(cells):
            schema.decimal = find_decimal(self._table, rows, self._selection.columns)
        if schema.tag:
            return self._values.read(cells, tags.names, tags.codes[None])
        owners = np.broadcast_to(np.arange(len(cells))[:, None], cells.shape)
        return self._values.read(cells, self._selection.fields, owners)

    def _with_blanks(self, batch: Batch, blank: Bools, lines: Ints) -> Batch:
        """Blank rows are missing samples if data follows them, so the last are held back until it does."""
        if not self.schema.blanks and not blank.any():
            return batch
        end = int(np.flatnonzero(~blank).max(initial=-1)) + 1
        before = self.schema.blanks if end else 0
        self.schema.blanks += len(blank) - end - before
        if count := before + int(blank[:end].sum()):
            line = lines[0] - before if before else lines[blank][0]
            self._table.notes.add("a blank row was read as a missing sample", int(line), count=count)
        return replace(
            batch,
            values=np.pad(batch.values[:, :end], ((0, 0), (before, 0)), constant_values=math.nan),
            lines=np.concatenate((lines[0] - np.arange(before, 0, -1), lines[:end])) if end else lines[:0],
            beyond=None if batch.beyond is None else np.pad(batch.beyond[:, :end], ((0, 0), (before, 0))),
            labels={
                name: np.concatenate(
                    (np.full(before, None if name in self._wanted.lots else ""), texts[:end]), dtype=object
                )
                for name, texts in batch.labels.items()
            },
        )


def _may_show_a_mark(cells: Cells) -> bool:
    """Numbers that are stored as such have no decimal mark."""
    if cells.dtype == object:
        texts = [cell for cell in cells.ravel().tolist() if type(cell) is not float]
        return any("." in text or "," in text for text in map(text_of, texts))
    return cells.dtype.kind == "S" and any(mark in cells.tobytes() for mark in b".,")
