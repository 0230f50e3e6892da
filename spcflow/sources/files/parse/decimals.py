"""Plain decimal numbers, read by arithmetic on whole columns: far faster than `float`, and as exact."""

import numpy as np
from numpy.typing import NDArray

from spcflow.core.arrays import Bools, Floats
from spcflow.sources.files.parse.cells import Cells, planes

_LONGEST = 24
_MOST_DIGITS = 19 if np.finfo(np.longdouble).nmant >= 63 else 15
"""Whole numbers of this many digits are exact in 64 bits, and in a long double."""
_POWERS = np.cumprod([1, *[10] * _LONGEST], dtype=np.longdouble)


def read_decimals(cells: Cells, decimal: str) -> tuple[Floats, Bools]:
    """The values of the cells that are a sign, digits and marks; and which cells those are.

    The digits as a whole number and the power of ten are both exact, so their quotient is correctly
    rounded (Clinger, "How to read floating point numbers accurately", 1990).
    """
    text = planes(cells)[: _LONGEST + 1]
    digits = text - np.uint8(ord("0"))
    is_digit, is_mark, negative = digits < 10, text == ord(decimal), text[0] == ord("-")
    count, marks, length = (_total(flags) for flags in (is_digit, is_mark, text != 0))
    signed = negative | (text[0] == ord("+"))
    ranks = np.arange(1, len(text) + 1, dtype=np.uint8)[:, None]
    after_mark, known = _total(is_mark * ranks), count + marks + signed
    if (known != length).any() and (is_group := text == ord("," if decimal == "." else ".")).any():
        known += _groups(text, is_group, np.where(marks, after_mark, length + 1) - ranks, signed)
    plain = (known == length) & (marks <= 1) & (count > 0) & (count <= _MOST_DIGITS) & (length <= _LONGEST)
    if not plain.any():
        return np.full(len(cells), np.nan), plain
    places = ((length - after_mark) * (plain & (marks == 1))).astype(np.intp)
    whole = _join(digits * is_digit, is_digit * np.uint8(9) + np.uint8(1))
    values = whole / _POWERS.astype(float).take(places)
    if len(long := np.flatnonzero(plain & (count > 15))):
        precise = whole[long].astype(np.longdouble) / _POWERS.take(places[long])
        values[long] = rounded = precise.astype(float)
        # Rounding twice can err only from exactly half way between two floats.
        error = 2 * (precise - rounded).astype(float)
        plain[long] = (error == 0) | ((rounded + error) - rounded != error)
    return np.negative(values, out=values, where=negative) if negative.any() else values, plain


def _groups(text: Cells, is_group: Bools, before_mark: Cells, signed: Bools) -> NDArray[np.uint8]:
    """How many marks part each cell's thousands, or 0 unless they are where they all belong."""
    belongs = (before_mark % 4 == 0) & (before_mark - np.uint8(1) <= _LONGEST)
    belongs[0] &= ~signed
    first = np.where(signed, text[min(1, len(text) - 1)], text[0])
    in_order = (belongs == is_group).all(axis=0) & (first > ord("0"))
    return np.asarray(_total(is_group) * in_order)


def _total(flags: Bools | NDArray[np.uint8]) -> NDArray[np.uint8]:
    total: NDArray[np.uint8] = np.add.reduce(flags.view(np.uint8), axis=0, dtype=np.uint8)
    return total


def _join(values: Cells, scales: Cells) -> Cells:
    """Horner's rule on neighbouring pairs, in the narrowest type that holds them, as that is quickest."""
    for kind in (np.uint8, np.uint16, np.uint32, np.uint64, np.uint64):
        joined: Cells = values[::2].astype(kind)
        scaled: Cells = scales[::2].astype(kind)
        pairs = len(values) // 2
        joined[:pairs] *= scales[1::2]
        joined[:pairs] += values[1::2]
        if len(joined) == 1:
            break
        scaled[:pairs] *= scales[1::2]
        values, scales = joined, scaled
    whole: Cells = joined[0]
    return whole
