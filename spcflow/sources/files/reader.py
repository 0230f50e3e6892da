"""Rows into batches."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.batch import Batch
from spcflow.core.errors import DataError
from spcflow.core.source import Wanted
from spcflow.sources.files.accounts import TIME_CURE, Accounts
from spcflow.sources.files.cells import Cells, Rows, text_of
from spcflow.sources.files.dates import Dates
from spcflow.sources.files.header import name_columns
from spcflow.sources.files.notes import quote
from spcflow.sources.files.numbers import read_numbers
from spcflow.sources.files.options import TableOptions
from spcflow.sources.files.screen import BLANK, BROKEN, NEW_HEADER, SKIPPED, Screen
from spcflow.sources.files.selection import Selection, Tags, absent
from spcflow.sources.files.survey import Layout, column_kinds, find_decimal
from spcflow.sources.files.table import Table
from spcflow.sources.files.timing import Timing


class Reader:
    """All that it remembers from one block to the next, but for its counts, is in `layout`."""

    def __init__(
        self, table: Table, layout: Layout, options: TableOptions, wanted: Wanted, *, strict: bool
    ) -> None:
        self.layout = layout
        self._table, self._options, self._wanted = table, options, wanted
        self._accounts = Accounts(table, strict=strict)
        self._names: list[str] | None = None

    def read(self, rows: Rows) -> Iterator[tuple[Batch, int]]:
        """The block's samples, each batch with the last line that it covers."""
        while len(rows):
            self._keep_up(rows)
            batch, header = self._batch(rows)
            self._accounts.check(final=self._table.stream.ended and not self._table.opening.live)
            self._accounts.strict &= not self._table.opening.live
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
        """Raise what only the whole of a file shows."""
        self._accounts.check(final=True)
        if self._names is not None and self._accounts.strict and (lacking := self._selection.lacking()):
            raise self._table.lacks(lacking[0], self._selection.offered, "tag" if self.layout.tag else "key")

    def _keep_up(self, rows: Rows) -> None:
        """Plan for the columns as they are now."""
        table, layout = self._table, self.layout
        unknown = [
            n for n in table.names if n not in layout.kinds or (table.keyed and layout.kinds[n] == "empty")
        ]
        if not unknown and table.names == self._names:
            return
        layout.kinds = layout.kinds | column_kinds(table, rows, unknown)
        layout.tag, layout.quality = (name and table.find(name) for name in (layout.tag, layout.quality))
        layout.counter = layout.counter if layout.counter in table.names else None
        if layout.timing:
            layout.timing.columns = [table.find(name) for name in layout.timing.columns]
        self._names = table.names
        self._selection, self._screen = Selection(table, layout, self._wanted), Screen(table, layout)

    def _batch(self, rows: Rows) -> tuple[Batch, int | None]:
        """The samples as far as any new header, and the row of that."""
        layout, selection, timing = self.layout, self._selection, self.layout.timing
        cells = rows.cells(selection.columns)
        values, odd = self._numbers(rows, cells)
        dates = timing.parse(timing.cells(self._table, rows)) if timing else None
        timed = np.isfinite(dates.wall) if dates else np.zeros(len(rows), bool)
        valued, worded = (np.logical_or.reduce(found) for found in (np.isfinite(values), odd))
        verdicts = self._screen.sort(rows, worded, valued, timed)
        headers = np.flatnonzero(verdicts == NEW_HEADER)
        keep = verdicts < SKIPPED
        tags = selection.tags(rows)
        good = verdicts != BROKEN
        if layout.quality:
            good &= self._accounts.good(layout.quality, self._options.good, rows, keep)
        labels = selection.labels(rows, tags, good)
        fields, codes = selection.fields, None
        if layout.tag:
            fields, codes = self._tagged(tags, cells[0], keep & good & valued, keep & good & odd[0])
            keep &= np.logical_or.reduce([codes >= 0, *(~absent(texts) for texts in labels.values())])
        counted = keep & good if codes is None else keep & good & (codes >= 0)
        self._account(rows, cells, values, odd & counted, fields, codes, counted)
        values[:, ~good] = math.nan
        kept = np.flatnonzero(keep)
        batch = Batch(
            tuple(fields),
            values if keep.all() else values[:, kept],
            tags=None if codes is None else codes[kept],
            labels={name: texts[kept] for name, texts in labels.items()},
        )
        if timing and dates:
            self._account_times(timing, rows, valued & ~timed, keep, timed)
            batch = replace(batch, times=self._times(timing, dates, tags, rows, kept), clock=timing.clock)
            if self._table.keyed and codes is None:
                batch = _present_only(batch, ~absent(cells[:, kept]))
        elif codes is None:
            batch = self._with_blanks(batch, verdicts[kept] == BLANK, rows.lines[kept])
        return batch, int(headers[0]) if len(headers) else None

    def _numbers(self, rows: Rows, cells: Cells) -> tuple[Floats, Bools]:
        layout = self.layout
        if layout.decimal is None and (
            cells.dtype == object or any(mark in cells.tobytes() for mark in b".,")
        ):
            layout.decimal = find_decimal(self._table, rows, self._selection.columns)
        values, odd = read_numbers(cells.ravel(), layout.decimal or ".")
        if marks := self._table.opening.hints.missing.numbers:
            marked = np.isin(values, marks)
            values[marked], odd = math.nan, odd | marked
        return values.reshape(cells.shape), odd.reshape(cells.shape)

    def _tagged(self, tags: Tags, cells: Cells, numbers: Bools, odd: Bools) -> tuple[list[str], Ints]:
        """The wanted tags, and each row's index in them or -1."""
        odd[odd] = self._accounts.words(cells[odd])
        taken = self._selection.taken(tags, numbers, odd)
        codes: Ints = np.where(taken, np.cumsum(taken) - 1, -1)[tags.codes]
        return [name for name, wanted in zip(tags.names, taken, strict=True) if wanted], codes

    def _account(
        self,
        rows: Rows,
        cells: Cells,
        values: Floats,
        odd: Bools,
        fields: list[str],
        codes: Ints | None,
        counted: Bools,
    ) -> None:
        readable = np.isfinite(values) & counted
        counts = (
            readable.sum(axis=1) if codes is None else np.bincount(codes[readable[0]], minlength=len(fields))
        )
        self._accounts.readable(fields, counts.tolist())
        if odd.any():
            at, columns = np.nonzero(odd.T)
            self._accounts.not_numbers(
                cells[columns, at], fields, columns if codes is None else codes[at], rows, at
            )

    def _account_times(self, timing: Timing, rows: Rows, untimed: Bools, keep: Bools, timed: Bools) -> None:
        table, name = self._table, " ".join(timing.columns)
        self._accounts.readable([name], [int(timed.sum())])
        if not untimed.any():
            return
        cells = [column[untimed] for column in timing.cells(table, rows)]
        at = np.flatnonzero(untimed)
        texts = [quote(" ".join(map(text_of, parts))) for parts in zip(*cells, strict=True)]
        if timing.order in ("dmy", "mdy") and self._accounts.strict:
            swapped = np.isfinite(
                replace(timing, order="mdy" if timing.order == "dmy" else "dmy").parse(cells).wall
            )
            if (swapped := swapped & keep[at]).any():
                fault = f"the date {texts[swapped.argmax()]} does not fit 'date_order: {timing.order}'"
                cure = "Set 'date_order'; or, if the file mixes two orders, export it again."
                raise DataError(fault, table.file, int(rows.lines[at[swapped.argmax()]]), cure)
        self._accounts.unreadable(name, len(at), rows, at[0], f"{texts[0]} is not a time", TIME_CURE)
        if len(kept := np.flatnonzero(keep[at])):
            what = "a row's time is unreadable, so its samples have none"
            table.notes.add(what, int(rows.lines[at[kept[0]]]), texts[kept[0]], len(kept))

    def _times(self, timing: Timing, dates: Dates, tags: Tags, rows: Rows, kept: Ints) -> Floats:
        zone = self._options.zone() if self._options.timezone else None
        return timing.place(dates, zone, (tags.names, tags.codes[kept]), self._table, rows, kept)

    def _with_blanks(self, batch: Batch, blank: Bools, lines: Ints) -> Batch:
        """Blank rows are missing samples if data follows them, so the last are held back until it does."""
        if not self.layout.blanks and not blank.any():
            return batch
        end = int(np.flatnonzero(~blank).max(initial=-1)) + 1
        before = self.layout.blanks if end else 0
        self.layout.blanks += len(blank) - end - before
        if count := before + int(blank[:end].sum()):
            line = lines[0] - before if before else lines[blank][0]
            self._table.notes.add("a blank row was read as a missing sample", int(line), count=count)
        return replace(
            batch,
            values=np.pad(batch.values[:, :end], ((0, 0), (before, 0)), constant_values=math.nan),
            labels={
                name: np.concatenate((np.full(before, ""), texts[:end]), dtype=object)
                for name, texts in batch.labels.items()
            },
        )


def _present_only(batch: Batch, present: Bools) -> Batch:
    """A long batch with just the values that timed JSON lines have: a line may hold some fields only."""
    if present.all() or batch.times is None:
        return batch
    # A line with no wanted value may still carry labels.
    rows, columns = np.nonzero(np.vstack((~present.any(axis=0), present)).T)
    values = np.vstack((np.full(batch.rows, math.nan), batch.values))[columns, rows]
    labels = {name: texts[rows] for name, texts in batch.labels.items()}
    return replace(batch, values=values[None], times=batch.times[rows], tags=columns - 1, labels=labels)
