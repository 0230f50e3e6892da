"""Alarms as CSV, safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterator, Sequence

from spcflow.runtime.store.reader import Document

COLUMNS = (
    *("id", "monitor", "type", "severity", "time", "index", "value", "direction", "size", "since", "message"),
    *("active", "ended", "shelved", "acknowledged", "user", "note"),
    *("area", "chart", "unit", "usual", "began", "reason", "end_reason", "peak", "peak_value"),
    *("verdict", "cause", "action"),
)
ROWS_AT_ONCE = 1000

# With their full-width forms, which some spreadsheets also take for a formula's start.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def alarms_csv(alarms: Sequence[Document]) -> Iterator[bytes]:
    # Excel reads UTF-8 only after a byte-order mark.
    yield f"\ufeff{','.join(COLUMNS)}\r\n".encode()
    for first in range(0, len(alarms), ROWS_AT_ONCE):
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(_row(alarm) for alarm in alarms[first : first + ROWS_AT_ONCE])
        yield text.getvalue().encode(errors="backslashreplace")


def _row(alarm: Document) -> list[object]:
    ack, ended = alarm["acknowledged"] or {}, alarm["ended"] or {}
    flat = {**alarm, **ack, "acknowledged": ack.get("at"), "ended": ended.get("time")}
    flat |= {"end_reason": ended.get("reason"), **{key: ended.get(key) for key in ("peak", "peak_value")}}
    return [inert(flat.get(column)) for column in COLUMNS]


def inert(cell: object) -> object:
    """Text that would run as a formula gets the apostrophe that marks text in a spreadsheet."""
    runs = isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if runs else cell
