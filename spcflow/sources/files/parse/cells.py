"""Blocks of rows, whose cells are handled a column at a time."""

import codecs
import math
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from datetime import date, time
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spcflow.core.arrays import Bools, Ints

Cells: TypeAlias = NDArray[Any]
"""An array of UTF-8 bytes, of floats, or of any Python values."""

WIDEST = 64
"""Bytes. Longer cells are kept as objects, since an array of bytes gives all cells the longest one's room."""

_DIGITS_TO_ONES = bytes.maketrans(b"0123456789", b"1" * 10)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("spcflow-cp1252", _as_windows)


def decode(raw: bytes) -> str:
    """UTF-8, in which a stray byte is read as the letter that Windows means by it."""
    return raw.decode("utf-8", "spcflow-cp1252")


def text_of(cell: object) -> str:
    """Any cell as text, without stray spaces or a byte-order mark."""
    if isinstance(cell, bytes):
        cell = decode(cell)
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.lstrip("\ufeff").strip())
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell)


def distinct(cells: Cells) -> tuple[list[str], Ints]:
    """The different texts of a column in the order of their first use, and each cell's index in them."""
    if cells.dtype.kind == "f":
        _, firsts, places = np.unique(cells, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        names, ranks = distinct(cells[firsts[order]].astype(object))
        return names, ranks[np.argsort(order)][places]
    items = cells.tolist() if cells.dtype.kind == "S" else [text_of(cell) for cell in cells.tolist()]
    texts: dict[str, int] = {}
    codes = {item: texts.setdefault(text_of(item), len(texts)) for item in dict.fromkeys(items)}
    return list(texts), np.fromiter(map(codes.__getitem__, items), np.int64, len(items))


def as_bytes(cells: Cells) -> Cells:
    """A column as an array of bytes, with overlong cells cut short."""
    if cells.dtype.kind == "S":
        return cells
    return np.array([text_of(cell).encode(errors="replace")[:WIDEST] for cell in cells.tolist()], dtype="S")


def cells_at(text: bytes, starts: Ints, sizes: Ints) -> Cells:
    """The cells at these places in a text, which ends in `WIDEST` spare bytes."""
    width = int(sizes.max(initial=1))
    if width > WIDEST:
        pieces = [text[a : a + n] for a, n in zip(starts.flat, sizes.flat, strict=True)]
        return np.array(pieces, object).reshape(sizes.shape)
    windows: Cells = np.ndarray(len(text) - width + 1, f"S{width}", text, strides=(1,))
    cells: Cells = windows[starts]
    if sizes.min(initial=width) < width:
        masks = np.array([b"\xff" * size for size in range(width + 1)])
        kept = cells.view(np.uint8)
        kept &= masks.take(sizes).view(np.uint8)
    return cells


def matrix(cells: Cells) -> NDArray[np.uint8]:
    """A column of bytes as `[cell, byte]`, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def planes(cells: Cells) -> NDArray[np.uint8]:
    """A column of bytes as `[byte, cell]`, in which arithmetic on one place of every cell is quick."""
    return np.ascontiguousarray(matrix(cells).T)


def translate(cells: Cells, table: bytes) -> Cells:
    return np.frombuffer(cells.tobytes().translate(table), cells.dtype)


def count_shapes(cells: Cells) -> Counter[str]:
    """How often each shape occurs: a cell with its digits made 1s. Even a long column has few shapes.

    The first two bytes are kept, since 0.123 tells more than 1.123.
    """
    counts: Counter[str] = Counter()
    if cells.dtype.kind == "f":
        cells = np.where(np.isnan(cells), b"", b"1")
    elif cells.dtype.kind != "S":
        # A number that the file stores as such says nothing about how its text writes numbers.
        cells = as_bytes(np.array([1 if type(c) is float and c == c else c for c in cells.tolist()], object))
    shaped = translate(cells, _DIGITS_TO_ONES).copy()
    matrix(shaped)[:, :2] = matrix(cells)[:, :2]
    for shape, count in Counter(shaped.tolist()).items():
        counts[text_of(shape)] += count
    return counts


class Rows(ABC):
    """Some rows of a table."""

    lines: Ints
    """The line on which each row ends."""
    counts: Ints
    """How many cells each row has."""
    filled: Ints
    """The same, without the empty ones at its end."""

    def __len__(self) -> int:
        return len(self.lines)

    @abstractmethod
    def cells(self, columns: Sequence[int]) -> Cells:
        """`[column, row]`, with empty cells where a row is short."""

    @abstractmethod
    def texts(self, row: int) -> list[str]: ...

    @abstractmethod
    def part(self, rows: slice) -> "Rows": ...

    def absent(self, columns: Sequence[int]) -> Bools:
        """`[column, row]`: the empty cells that are keys which their JSON lines lack."""
        return np.zeros((len(columns), len(self)), bool)

    def column(self, column: int) -> Cells:
        cells: Cells = self.cells([column])[0]
        return cells


class ListedRows(Rows):
    """Rows that are lists of Python values."""

    def __init__(self, rows: Sequence[Sequence[object]], lines: Sequence[int]) -> None:
        self._rows = rows
        self.lines = np.array(lines, np.int64)
        self.counts = np.fromiter(map(len, rows), np.int64, len(rows))
        self.filled = np.fromiter(map(filled_width, rows), np.int64, len(rows))

    def cells(self, columns: Sequence[int]) -> Cells:
        cells = np.empty((len(columns), len(self)), object)
        for into, column in zip(cells, columns, strict=True):
            into[:] = [row[column] if column < len(row) else "" for row in self._rows]
        return cells

    def texts(self, row: int) -> list[str]:
        return [text_of(cell) for cell in self._rows[row]]

    def part(self, rows: slice) -> Rows:
        return ListedRows(self._rows[rows], self.lines[rows].tolist())


class FilledRows(Rows):
    """Rows in which some columns have been replaced. `texts` still gives a row as it was written."""

    def __init__(self, rows: Rows, columns: dict[int, Cells]) -> None:
        self._rows, self._columns = rows, columns
        self.lines, self.counts, self.filled = rows.lines, rows.counts, rows.filled

    def cells(self, columns: Sequence[int]) -> Cells:
        if self._columns.keys().isdisjoint(columns):
            return self._rows.cells(columns)
        each = [self._columns[at] if at in self._columns else self._rows.column(at) for at in columns]
        return np.array(each, None if len({cells.dtype.kind for cells in each}) == 1 else object)

    def absent(self, columns: Sequence[int]) -> Bools:
        is_filled = np.array([at in self._columns for at in columns], bool)[:, None] & (self.filled > 0)
        return np.asarray(self._rows.absent(columns) & ~is_filled)

    def texts(self, row: int) -> list[str]:
        return self._rows.texts(row)

    def part(self, rows: slice) -> Rows:
        return FilledRows(self._rows.part(rows), {at: cells[rows] for at, cells in self._columns.items()})


def blank(cells: Cells) -> NDArray[np.bool_]:
    if cells.dtype.kind == "S":
        return np.asarray(np.char.strip(cells) == b"")
    return np.array([not text_of(cell) for cell in cells.tolist()], bool)


def filled_down(rows: Rows, above: dict[int, str]) -> Rows:
    """With each blank cell of these columns as the one above it. `above` carries that from block to block."""
    columns = {}
    for column, last in above.items():
        cells = rows.column(column)
        empty = blank(cells)
        # A comment is no value to carry, and a blank row stays blank.
        written = ~empty & (rows.counts > 1)
        if written.any():
            above[column] = text_of(cells[written][-1])
        if (empty := empty & (rows.filled > 0)).any():
            first = np.array([last.encode()]) if cells.dtype.kind == "S" else np.array([last], object)
            places = np.arange(1, len(cells) + 1)
            columns[column] = np.concatenate([first, cells])[
                np.where(empty, np.maximum.accumulate(places * written), places)
            ]
    return FilledRows(rows, columns) if columns else rows


def filled_width(row: Sequence[object]) -> int:
    width = len(row)
    while width and row[width - 1] in ("", None):
        width -= 1
    return width
