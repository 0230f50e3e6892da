"""Tables in text files: separated values and JSON Lines."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spcflow.core.errors import DataError
from spcflow.core.names import fold
from spcflow.sources.files.io.lines import LINE_LIMIT, LineReader
from spcflow.sources.files.io.streams import ByteStream
from spcflow.sources.files.notes import quote
from spcflow.sources.files.parse.cells import Rows, decode, text_of
from spcflow.sources.files.parse.json_rows import JsonRows
from spcflow.sources.files.parse.split import split, split_carefully
from spcflow.sources.files.tables.header import HEAD_ROWS, TableHead, find_separators
from spcflow.sources.files.tables.table import OpenOptions, Position, Table, TextFormat

MOST_KEYS = 20_000
_HEAD_BYTES = 200_000


class TextTable(Table):
    def __init__(self, stream: ByteStream, open_options: OpenOptions) -> None:
        super().__init__(stream, open_options)
        self._lines = LineReader(stream, self.notes, open_options.encoding, live=open_options.live)
        self._text = b""
        """Lines that have been read but are not yet rows."""
        self._line = self._last_line_read = 0
        """The line before `_text`, and the last line that needs no reading."""
        self._anchor = (0, 0)
        """An offset, and the number of lines before it, at or before `_text`."""
        self._folded: dict[str, int] = {}
        self._columns: dict[str, int] = {}
        """Of JSON keys: by their folded names, and as they are written."""

    def position(self, line: int) -> Position:
        assert self._lines.coding is not None
        lines = self._lines
        form = TextFormat(
            self._lines.coding, self.names, self.separator, self.keyed, self.header_line, self.preamble
        )
        anchor = (lines.offset, line) if line == lines.line else self._anchor
        return Position(line, lines.offset, lines.signature, form, anchor)

    def resume(self, position: Position) -> None:
        self._last_line_read = position.line
        if form := position.text_format:
            offset, self._line = position.anchor
            self._lines.seek(offset, self._line, form.coding)
            self.names, self.separator, self.keyed = form.names, form.separator, form.keyed
            self.header_line, self.preamble = form.header_line, form.preamble
            self._folded = {fold(name): column for column, name in enumerate(self.names)}

    def progress(self) -> float | None:
        return self.stream.progress()

    @property
    def unfinished(self) -> str:
        return self._lines.unfinished

    def blocks(self, *, final: bool) -> Iterator[Rows]:
        while True:
            if not self._text:
                self._anchor = (self._lines.offset, self._line)
            more = self._lines.read(final=final)
            self._text += more
            last = final and self.stream.ended
            if (
                self._text
                and (self.names or self.keyed or self._find_format(last))
                and len(rows := self._rows(last))
            ):
                yield rows
            if not more:
                return

    def _rows(self, last: bool) -> Rows:
        if self._last_line_read > self._line:
            *dropped, self._text = self._text.split(b"\n", self._last_line_read - self._line)
            self._line += len(dropped)
        rows: Rows
        if self.keyed:
            rows, self._text = JsonRows(self._text, self._line, self._column_of, self._refuse_json), b""
        else:
            rows, self._text = split(self._text, self.separator, self._line, last=last)
        self._line = self._lines.line - self._text.count(b"\n")
        return rows

    def _find_format(self, last: bool) -> bool:
        """Whether enough of the file is there to know its format."""
        hints = self.open_options.hints
        most = HEAD_ROWS + (hints.row or 0)
        *raw, rest = self._text.split(b"\n", most)
        sizes = np.cumsum([len(line) for line in raw])
        lines = [
            decode(line) for line in raw[: max(12 + (hints.row or 0), int(sizes.searchsorted(_HEAD_BYTES)))]
        ]
        if self._is_json(lines):
            self.keyed = True
            return True
        separators = (
            [self.open_options.separator] if self.open_options.separator else find_separators(lines, hints)
        )
        records, ends = split_carefully(lines, separators[0], last=True)
        if hints.row:
            hints = replace(hints, row=int(np.searchsorted(ends, hints.row)) + 1)
        head = TableHead(records, hints)
        if not (last or rest or len(self._text) > 8 * LINE_LIMIT or head.is_enough()):
            return False
        if len(separators) > 1:
            raise DataError(
                f"there is no header to tell whether {quote(lines[-1])} is one number or several",
                self.file,
                len(lines),
                "Set 'separator' to ';' for one, or to ',' for several.",
            )
        header = head.header()
        self.separator = separators[0]
        self._use_header(header, ends)
        self._last_line_read = max(self._last_line_read, ends[header.rows - 1] if header.rows else 0)
        return bool(self.names)

    def _is_json(self, lines: list[str]) -> bool:
        starts = [line.strip() for line in lines if line.strip()][:5]
        if re.match(r"\[\s*\{|\{\n|<[?!a-z].*>", "\n".join(starts)):
            raise DataError(
                "this is one JSON or XML document, not a row on each line",
                self.file,
                cure="Save it as CSV, or as JSON Lines, with one object on each line.",
            )
        return any(re.match(r'\{\s*"', line) for line in starts)

    def _refuse_json(self, text: str, line: int) -> None:
        self.notes.add("a line is not a JSON object, and gave no values", line, quote(text))

    def _column_of(self, key: str, line: int) -> int:
        if key in self._columns:
            return self._columns[key]
        name = text_of(key)
        if fold(name) not in self._folded:
            if len(self.names) >= MOST_KEYS:
                raise DataError(f"the lines have more than {MOST_KEYS:,} different keys", self.file, line)
            self._folded[fold(name)] = len(self.names)
            self.names = [*self.names, name]
        if len(self._columns) < MOST_KEYS:
            self._columns[key] = self._folded[fold(name)]
        return self._folded[fold(name)]
