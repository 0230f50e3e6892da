"""JSON Lines as rows. Lines of a common shape are read together, and the others one by one."""

import copy
import json
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from spcflow.connectors.messages import flatten
from spcflow.core.arrays import Bools
from spcflow.sources.files.parse.cells import WIDEST, Cells, Rows, cells_at, decode, text_of
from spcflow.sources.files.parse.json_shapes import JsonText, Kind, ShapedLines, as_cell

MOST_SHAPES = 16
"""That are tried in one block."""
FEWEST_LINES = 32
"""Fewer are read sooner one by one."""


def _record(line: bytes) -> dict[str, object] | None:
    """The values by their paths; or None, if the line is not a JSON object."""
    try:
        document = json.loads(decode(line).strip().removesuffix(","))
        return flatten(document) if isinstance(document, dict) else None
    except (ValueError, RecursionError):
        return None


class JsonRows(Rows):
    """The lines after line `before`, without the blank ones.

    `column_of` gives a key's column, and `refuse` is told of a line that is no object. Both get its number.
    """

    def __init__(
        self,
        text: bytes,
        before: int,
        column_of: Callable[[str, int], int],
        refuse: Callable[[str, int], None],
    ) -> None:
        self._text, self._before, self._column_of = JsonText(text), before, column_of
        self._shaped: list[tuple[dict[int, int], ShapedLines]] = []
        """Each with the place of each column among its values."""
        self._single: dict[int, dict[int, object]] = defaultdict(dict)
        """By column, and then by line."""
        count, self._width = len(self._text), 0
        is_left, is_row, is_filled = np.ones(count, bool), np.ones(count, bool), np.zeros(count, bool)
        for _ in range(MOST_SHAPES):
            if len(left := np.flatnonzero(is_left)) < FEWEST_LINES:
                break
            columns = self._read_single(first := int(left[0]), is_row, is_filled, refuse)
            is_left[first] = False
            if columns and (shaped := self._text.like(first, len(columns), left)) and len(shaped.lines) > 1:
                self._shaped.append(({column: place for place, column in enumerate(columns)}, shaped))
                is_left[shaped.lines] = False
                is_filled[shaped.lines] = ((shaped.kinds > Kind.NULL.value) & (shaped.sizes > 0)).any(axis=0)
                for column in columns if shaped.lines[0] == first else ():
                    self._single[column].pop(first, None)
        for line in np.flatnonzero(is_left).tolist():
            self._read_single(line, is_row, is_filled, refuse)
        self._rows = np.flatnonzero(is_row)
        self.lines = self._rows + before + 1
        self.counts = np.full(len(self._rows), self._width)
        self.filled = self.counts * is_filled[self._rows]

    def _read_single(
        self, line: int, is_row: Bools, is_filled: Bools, refuse: Callable[[str, int], None]
    ) -> list[int]:
        """Returns the columns of its values."""
        text, number = self._text.line(line), self._before + 1 + line
        if (record := _record(text)) is None:
            is_row[line] = bool(decode(text).strip())
            if is_row[line]:
                refuse(decode(text[:-1]), number)
            return []
        columns = [self._column_of(key, number) for key in record]
        for column, value in zip(columns, record.values(), strict=True):
            self._single[column][line] = as_cell(value)
        is_filled[line] = any(value not in (None, "") for value in record.values())
        self._width = max(self._width, max(columns, default=-1) + 1)
        return columns

    def cells(self, columns: Sequence[int]) -> Cells:
        if (whole := self._whole(columns)) and (whole[1].kinds[whole[0]] <= Kind.NUMBER.value).all():
            return self._own(whole[1].numbers[whole[0]])
        each = [self._own(self._column(column)) for column in columns]
        is_mixed = len({cells.dtype.kind for cells in each}) > 1
        return np.array(each, object if is_mixed else None).reshape(len(columns), len(self))

    def absent(self, columns: Sequence[int]) -> Bools:
        absent = np.full((len(columns), len(self._text)), not self._whole(columns))
        for own, column in zip(absent, columns, strict=True) if absent.any() else ():
            own[list(self._single.get(column, ()))] = False
            for places, shaped in self._shaped:
                if column in places:
                    own[shaped.lines] = False
        return self._own(absent)

    def _whole(self, columns: Sequence[int]) -> tuple[list[int], ShapedLines] | None:
        """If all the lines have one shape, with these columns: their places in it, and the lines."""
        for places, shaped in self._shaped[:1]:
            if len(shaped.lines) == len(self._text) and all(column in places for column in columns):
                return [places[column] for column in columns], shaped
        return None

    def _own(self, of_lines: Cells) -> Cells:
        return of_lines if len(self._rows) == len(self._text) else of_lines[..., self._rows]

    def _column(self, column: int) -> Cells:
        """Of all the lines: as floats or as bytes, if all its values are of the one kind."""
        count, single = len(self._text), self._single.get(column, {})
        kinds, numbers = np.zeros(count, np.int8), np.full(count, np.nan)
        starts, sizes = np.zeros((2, count), np.int64)
        others = dict(single)
        for places, shaped in self._shaped:
            if (place := places.get(column)) is not None:
                lines = slice(None) if len(shaped.lines) == count else shaped.lines
                kinds[lines], numbers[lines] = shaped.kinds[place], shaped.numbers[place]
                starts[lines], sizes[lines] = shaped.starts[place], shaped.sizes[place]
                odd = shaped.kinds[place] == Kind.OTHER.value
                values = map(shaped.others.__getitem__, shaped.starts[place, odd].tolist())
                others.update(zip(shaped.lines[odd].tolist(), values, strict=True))
        is_text, is_number = kinds == Kind.TEXT.value, kinds == Kind.NUMBER.value
        types = {type(value) for value in others.values() if value != ""}
        if not is_text.any() and types <= {float}:
            numbers[list(others)] = [np.nan if value == "" else value for value in others.values()]
            return numbers
        cells = cells_at(self._text.text, starts * is_text, sizes * is_text)
        if not is_number.any() and not others:
            return cells
        if (
            not is_number.any()
            and cells.dtype != object
            and (texts := _as_bytes(list(others.values()))) is not None
        ):
            cells = cells.astype(np.result_type(cells, texts))
            cells[list(others)] = texts
            return cells
        cells = cells.astype(object)
        cells[is_number], cells[list(others)] = numbers[is_number], np.array(list(others.values()), object)
        return cells

    def texts(self, row: int) -> list[str]:
        record, number = _record(self._text.line(self._rows[row])) or {}, int(self.lines[row])
        texts = [""] * self._width
        for key, value in record.items():
            texts[self._column_of(key, number)] = text_of(as_cell(value))
        return texts

    def part(self, rows: slice) -> Rows:
        part = copy.copy(self)
        part.lines, part.counts, part.filled = self.lines[rows], self.counts[rows], self.filled[rows]
        part._rows = self._rows[rows]
        return part


def _as_bytes(values: list[object]) -> Cells | None:
    """If all are short texts that bytes can hold."""
    texts = [text_of(value) for value in values if type(value) is not float]
    if len(texts) < len(values) or not all(len(text) <= WIDEST and text.isprintable() for text in texts):
        return None
    return np.array([text.encode() for text in texts], "S")
