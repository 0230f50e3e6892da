"""Reads JSON lines of one shape all at once, by array arithmetic.

A logger writes the same keys and punctuation on every line. So one line is parsed, and gives a shape: its
text without the values. Any line with that text around valid values is valid too, and has the same keys.
"""

import json
import re
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.sources.files.parse.cells import WIDEST, Cells, cells_at, decode
from spcflow.sources.files.parse.decimals import read_decimals

_QUOTE, _COMMA, _NEWLINE, _BACKSLASH, _MINUS, _ZERO = b'",\n\\-0'
_TOKEN = re.compile(rb'("(?:[^"\\]|\\.)*")(\s*:)?|[^\s"{}\[\],:]+')
_LONGEST_NUMBER = 24
EXACT = 2**53
"""Whole numbers from this size on keep their digits, which a float would lose."""


class Kind(IntEnum):
    ABSENT = 0
    NULL = 1
    NUMBER = 2
    TEXT = 3
    """Bytes that stand in the line as they are."""
    OTHER = 4


@dataclass
class ShapedLines:
    """Lines of one shape. The arrays are `[value, line]`."""

    lines: Ints
    kinds: NDArray[np.int8]
    numbers: Floats
    starts: Ints
    sizes: Ints
    others: list[object] = field(default_factory=list)
    """The values of the kind `OTHER`, whose `starts` are places in this."""


class JsonText:
    """Whole lines, cut into pieces at the commas outside strings. Each piece holds at most one value."""

    def __init__(self, text: bytes) -> None:
        self.text = text + bytes(WIDEST)
        self._data = np.frombuffer(self.text, np.uint8)
        self._words: Cells = np.ndarray(len(self.text) - 7, "<u8", self.text, strides=(1,))
        if b"\\" in text and b'\\"' in text:
            text = text.replace(b"\\\\", b"\1\1").replace(b'\\"', b"\1\1")
        data = np.frombuffer(text, np.uint8)
        marks = np.flatnonzero((data == _QUOTE) | (data == _COMMA) | (data == _BACKSLASH) | (data < ord(" ")))
        found = data.take(marks)
        is_end, is_comma = found == _NEWLINE, found == _COMMA
        inside = np.logical_xor.accumulate(found == _QUOTE)
        if (inside & is_end).any():
            # A line that ends inside a string must not spoil the next.
            ends = np.flatnonzero(is_end)
            inside ^= np.repeat(np.r_[False, inside[ends[:-1]]], np.diff(ends, prepend=-1))
        if (quoted := is_comma & inside).any():
            marks, is_end, is_comma = marks[~quoted], is_end[~quoted], is_comma[~quoted]
        cuts = np.flatnonzero(is_end | is_comma)
        self._cuts = np.concatenate(([-1], marks.take(cuts)))
        self._marks = np.diff(cuts, prepend=-1)
        """In each piece: its end, and its quotes, backslashes and control characters."""
        edges = np.concatenate(([0], np.flatnonzero(is_end.take(cuts)) + 1))
        self._firsts, self._pieces = edges[:-1], np.diff(edges)
        """Each line's first piece, and how many it has."""
        self._edges = self._cuts.take(edges) + 1

    def __len__(self) -> int:
        return len(self._firsts)

    def line(self, number: int) -> bytes:
        return self.text[self._edges[number] : self._edges[number + 1]]

    def like(self, model: int, count: int, lines: Ints) -> ShapedLines | None:
        """Those of the `lines` with the shape of a valid one, which must have so many values."""
        text, first = self.line(model), self._firsts[model]
        spans = [token.span() for token in _TOKEN.finditer(text) if not token[2]]
        if not spans or len(spans) != count:
            return None
        starts, ends = np.array(spans).T
        cuts = self._cuts[first : first + self._pieces[model] + 1] - self._edges[model]
        pieces = cuts.searchsorted(starts) - 1
        lines = lines[self._pieces.take(lines) == self._pieces[model]]
        own = self._firsts.take(lines) + pieces[:, None]
        their_starts = self._cuts.take(own) + (starts - cuts[pieces])[:, None]
        their_ends = self._cuts[1:].take(own) - (cuts[pieces + 1] - ends)[:, None]
        gaps = [text[end:start] for end, start in zip([0, *ends], [*starts, None], strict=True)]
        fits = self._has_gaps(gaps, np.vstack([self._edges.take(lines), their_ends]))
        if not (fits := fits & (their_ends > their_starts).all(axis=0)).all():
            lines, own, their_starts, their_ends = (
                each[..., fits] for each in (lines, own, their_starts, their_ends)
            )
        in_values = [len(re.findall(rb'["\\]', text[start:end])) for start, end in spans]
        marks = self._marks.take(own) - (self._marks[first + pieces] - in_values)[:, None]
        return self._read_values(lines, their_starts, their_ends, marks)

    def _has_gaps(self, gaps: list[bytes], places: Ints) -> Bools:
        """Which lines have these texts at `places[gap, line]`. Eight bytes are compared at a time."""
        words = [
            (number, at, gap[at : at + 8]) for number, gap in enumerate(gaps) for at in range(0, len(gap), 8)
        ]
        numbers, offsets, parts = zip(*words, strict=True)
        wanted = np.array(parts, "S8").view("<u8")[:, None]
        masks = np.array([b"\xff" * len(part) for part in parts], "S8").view("<u8")[:, None]
        at = places[list(numbers)]
        at += np.array(offsets)[:, None]
        found = self._words[np.minimum(at, len(self._words) - 1, out=at)]
        found &= masks
        return np.asarray((found == wanted).all(axis=0))

    def _read_values(self, lines: Ints, starts: Ints, ends: Ints, marks: Ints) -> ShapedLines:
        data, sizes = self._data, ends - starts
        is_quoted = data.take(starts) == _QUOTE
        is_text = is_quoted & (data.take(ends - 1) == _QUOTE) & (marks == 2)
        kinds = np.where(is_text, np.int8(Kind.TEXT), np.int8(Kind.OTHER))
        numbers = np.full(kinds.shape, np.nan)
        if len(bare := np.flatnonzero(~is_quoted & (sizes <= _LONGEST_NUMBER))):
            own = self._read_bare(starts.take(bare), sizes.take(bare))
            kinds.ravel()[bare], numbers.ravel()[bare] = own
        shaped = ShapedLines(lines, kinds, numbers, starts + is_text, sizes - 2 * is_text)
        if (kinds == Kind.OTHER.value).any() and not (is_valid := self._read_others(shaped)).all():
            arrays = {key: each[..., is_valid] for key, each in vars(shaped).items() if key != "others"}
            return replace(shaped, **arrays)
        return shaped

    def _read_bare(self, starts: Ints, sizes: Ints) -> tuple[NDArray[np.int8], Floats]:
        """Plain numbers and the three words. JSON is stricter about numbers than a table is."""
        data, cells = self._data, cells_at(self.text, starts, sizes)
        numbers, plain = read_decimals(cells, ".")
        signed = data.take(starts) == _MINUS
        first, second, last = (
            data.take(at) - _ZERO for at in (starts + signed, starts + signed + 1, starts + sizes - 1)
        )
        plain &= (first < 10) & (last < 10) & ((first > 0) | (second >= 10)) & ~(signed & (numbers == 0))
        kinds = np.where(plain, np.int8(Kind.NUMBER), np.int8(Kind.OTHER))
        if len(large := np.flatnonzero(plain & (np.abs(numbers) >= EXACT))):
            kinds[large[np.char.find(cells[large], b".") < 0]] = Kind.TEXT
        if len(rest := np.flatnonzero(~plain)):
            words, numbers[rest] = cells[rest], np.nan
            kinds[rest[words == b"null"]] = Kind.NULL
            kinds[rest[(words == b"true") | (words == b"false")]] = Kind.TEXT
        return kinds, numbers

    def _read_others(self, shaped: ShapedLines) -> Bools:
        """Escapes, exponents and faults go to the JSON parser. Returns which lines are valid."""
        at = np.flatnonzero(shaped.kinds == Kind.OTHER.value)
        cells = cells_at(self.text, shaped.starts.take(at), shaped.sizes.take(at))
        # Most are a unit or a name that comes on line after line.
        is_new = np.concatenate(([True], cells[1:] != cells[:-1]))
        texts = cells[is_new].tolist()
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        codes = np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))[is_new.cumsum() - 1]
        shaped.others = _scalars(list(places))
        shaped.starts.put(at, codes)
        if (is_number := np.array([type(value) is float for value in shaped.others])[codes]).any():
            shaped.kinds.put(at[is_number], Kind.NUMBER)
            shaped.numbers.put(at[is_number], np.array(shaped.others, object)[codes[is_number]])
        is_faulty = np.array([value is None for value in shaped.others])[codes]
        return np.asarray(np.bincount(at[is_faulty] % len(shaped.lines), minlength=len(shaped.lines)) == 0)


def as_cell(value: object) -> object:
    return "" if value is None else float(value) if type(value) is int and abs(value) < EXACT else value


def _scalars(texts: list[bytes]) -> list[object]:
    """Each text's value as a cell, or None if it is not just one value."""
    joined = b",".join(texts)
    # With no brackets, no text can take in its neighbour, so they can be parsed as one array.
    if len(texts) == 1 or not re.search(rb'[\[{"]', joined):
        try:
            values = json.loads(f"[{decode(joined)}]")
        except (ValueError, RecursionError):
            values = []
        if len(values) == len(texts) and not isinstance(values[0], dict | list):
            return list(map(as_cell, values))
    return [None] if len(texts) == 1 else [_scalars([text])[0] for text in texts]
