"""Lines into cells: by array arithmetic where quotes are in order, and by the `csv` module otherwise."""

import copy
import sys
from collections.abc import Sequence
from importlib.util import find_spec, module_from_spec
from types import ModuleType

import numpy as np

from spcflow.core.arrays import Bools, Ints
from spcflow.sources.files.io.lines import LINE_LIMIT
from spcflow.sources.files.parse.cells import WIDEST, Cells, ListedRows, Rows, cells_at, decode, text_of

MOST_LINES = 20
"""The most lines in one row. A quote that stays open for longer is a stray one, and ends with its line."""

_QUOTE, _NEWLINE = b'"\n'


def _private_csv() -> ModuleType:
    """Our own instance of the parser behind `csv`, whose limit on a cell's length we may raise.

    The limit belongs to the module's instance, so the host program's stays as it is in every thread.
    """
    spec = find_spec("_csv")
    assert spec is not None and spec.loader is not None
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(MOST_LINES * LINE_LIMIT)
    return module


_csv = _private_csv()


def split(text: bytes, separator: str, line: int, *, last: bool) -> tuple[Rows, bytes]:
    """The rows in whole lines that follow line `line`, and the lines of a row that is not yet complete."""
    if separator != " " and (rows := split_quickly(text, separator, line)) is not None:
        return rows, b""
    lines = decode(text).split("\n")[:-1]
    records, ends = split_carefully(lines, separator, last=last)
    rest = text.split(b"\n", ends[-1] if ends else 0)[-1]
    return ListedRows(records, [line + end for end in ends]), rest


def split_carefully(lines: Sequence[str], separator: str, *, last: bool) -> tuple[list[list[str]], list[int]]:
    """Rows, and how many lines have been used by the end of each."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    records, ends, used = [], [], 0
    while used < len(lines):
        spanned, record = 1, _cells(lines[used], separator)
        if record[-1].endswith("\n"):
            following = lines[used : used + MOST_LINES]
            if joined := _joined(following, separator):
                spanned, record = joined
            elif (
                not last
                and len(following) < MOST_LINES
                and '"' not in "".join(following[1:]).replace('""', "")
            ):
                break
        used += spanned
        records.append(record)
        ends.append(used)
    return records, ends


def _cells(line: str, separator: str) -> list[str]:
    """A line's cells. If it ends inside quotes, the last cell ends with the line end."""
    if '"' not in line and separator != " ":
        return line.split(separator)
    return next(_csv.reader([f"{line}\n"], delimiter=separator, skipinitialspace=True)) or [""]


def _joined(lines: Sequence[str], separator: str) -> tuple[int, list[str]] | None:
    """A row that runs over several lines, if its quotes close properly."""
    reader = _csv.reader(
        (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    try:
        record = next(reader)
    except _csv.Error:
        return None
    # Two stray quotes in one column would pair up, and swallow the rows between them.
    swallowed = max(cell.count(separator) for cell in record if "\n" in cell)
    if separator != " " and swallowed >= max(1, len(record) - 1) * (reader.line_num - 1) and len(record) > 2:
        return None
    return reader.line_num, record


def split_quickly(text: bytes, separator: str, line: int) -> Rows | None:
    """Rows, unless a quote is out of place or a quoted cell runs over several lines."""
    padded = text + bytes(WIDEST)
    data = np.frombuffer(padded, np.uint8)
    is_end = (data == ord(separator)) | (data == _NEWLINE)
    if _QUOTE not in text:
        ends = np.flatnonzero(is_end)
    elif (unquoted := _outside_quotes(data, is_end)) is None:
        return None
    else:
        ends, doubled = unquoted
    starts = np.concatenate(([0], ends + 1))[:-1]
    last_cells = np.flatnonzero(data.take(ends) == _NEWLINE)
    if _QUOTE not in text:
        return _SplitRows(padded, starts, ends - starts, last_cells, line)
    quoted = data.take(starts) == _QUOTE
    return _SplitRows(padded, starts + quoted, ends - starts - 2 * quoted, last_cells, line, doubled)


def _outside_quotes(data: Cells, is_end: Bools) -> tuple[Ints, bool] | None:
    """Where cells end, and whether any has a doubled quote. None unless quotes just enclose whole cells."""
    is_mark = is_end | (data == _QUOTE)
    marks = np.flatnonzero(is_mark)
    found = data.take(marks)
    is_quote = found == _QUOTE
    inside = np.logical_xor.accumulate(is_quote)
    if (inside & (found == _NEWLINE)).any():
        return None
    # Just before a quote that opens, and just after one that closes, is a cell's end or another quote.
    touches = np.diff(marks, prepend=-1) == 1
    opens, closes = is_quote & inside, (is_quote & ~inside)[:-1]
    if (opens & ~touches).any() or (closes & ~touches[1:]).any():
        return None
    return marks.take(np.flatnonzero(~(inside | is_quote))), bool((closes & opens[1:]).any())


class _SplitRows(Rows):
    """Rows that are the places of their cells in a buffer."""

    def __init__(
        self, text: bytes, starts: Ints, sizes: Ints, last_cells: Ints, line: int, doubled: bool = False
    ) -> None:
        """`doubled` is whether some cells have two quotes that stand for one."""
        self._text, self._starts, self._sizes, self._doubled = text, starts, sizes, doubled
        self.lines = np.arange(line + 1, line + 1 + len(last_cells))
        self.counts = self.filled = np.diff(last_cells, prepend=-1)
        self._firsts = last_cells + 1 - self.counts
        if not sizes.take(last_cells).all():
            last_filled = np.maximum.reduceat(np.where(sizes, np.arange(1, len(sizes) + 1), 0), self._firsts)
            self.filled = np.maximum(last_filled - self._firsts, 0)

    def cells(self, columns: Sequence[int]) -> Cells:
        wanted = np.array(columns, np.int64)[:, None]
        index = self._firsts + wanted
        starts, sizes = self._starts.take(index, mode="clip"), self._sizes.take(index, mode="clip")
        if max(columns, default=0) >= self.counts.min(initial=sys.maxsize):
            sizes *= wanted < self.counts
        cells = cells_at(self._text, starts, sizes)
        if self._doubled and (cells.dtype == object or _QUOTE in cells.tobytes()):
            single = [cell.replace(b'""', b'"') for cell in cells.ravel().tolist()]
            return np.array(single, cells.dtype).reshape(cells.shape)
        return cells

    def texts(self, row: int) -> list[str]:
        cells = slice(self._firsts[row], self._firsts[row] + self.counts[row])
        places = zip(self._starts[cells].tolist(), self._sizes[cells].tolist(), strict=True)
        return [text_of(self._text[start : start + size].replace(b'""', b'"')) for start, size in places]

    def part(self, rows: slice) -> Rows:
        part = copy.copy(self)
        part.lines, part.counts, part.filled = self.lines[rows], self.counts[rows], self.filled[rows]
        part._firsts = self._firsts[rows]
        return part
