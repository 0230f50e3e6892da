"""Each monitor's present design, and those that it replaced, which are kept as long as their samples are.

A replaced design is a fact. Its key holds the monitor, a number that rises, and when it was replaced.
"""

import base64
import json
import sqlite3
from collections.abc import Sequence
from typing import Any, NamedTuple

from spcflow.core.baseline import Baseline
from spcflow.monitor.state.codec import pack_baseline, unpack_baseline
from spcflow.runtime.store.database import Database

REPLACED = "replaced design:"
_DIGITS = 12


class KeptDesign(NamedTuple):
    document: dict[str, Any]
    baseline: Baseline | None


def save(sql: sqlite3.Connection, designs: Sequence[tuple[str, str, Baseline | None]], now: float) -> None:
    """Each design has a line in the audit too, so the audit's ids give numbers that are never used twice."""
    first = sql.execute("SELECT coalesce(max(id), 0) FROM audit").fetchone()[0] if designs else 0
    for number, (monitor, document, baseline) in enumerate(designs, first):
        old = sql.execute("SELECT document, baseline FROM designs WHERE monitor = ?", (monitor,)).fetchone()
        if old:
            key = f"{_prefix(monitor)}{number:0{_DIGITS}}:{int(now):0{_DIGITS}}"
            kept = [old[0], old[1] and base64.b64encode(old[1]).decode()]
            sql.execute("REPLACE INTO facts VALUES (?, ?)", (key, json.dumps(kept)))
        row = monitor, now, document, baseline and pack_baseline(baseline)
        sql.execute("REPLACE INTO designs VALUES (?, ?, ?, ?)", row)


def expire(sql: sqlite3.Connection, before: float) -> None:
    sql.execute(
        "DELETE FROM facts WHERE key GLOB ? AND CAST(substr(key, ?) AS INTEGER) < ?",
        (f"{REPLACED}*", -_DIGITS, int(before)),
    )


def kept(database: Database, monitor: str) -> list[KeptDesign]:
    """Oldest first, so the present one is the last. They match the audit's last `design` lines."""
    prefix = _prefix(monitor)
    with database.reading() as sql:
        query = "SELECT document FROM facts WHERE key > ? AND key < ? ORDER BY key"
        replaced = [json.loads(fact) for (fact,) in sql.execute(query, (prefix, f"{prefix}~"))]
        present = sql.execute("SELECT document, baseline FROM designs WHERE monitor = ?", (monitor,))
        rows = [(document, blob and base64.b64decode(blob)) for document, blob in replaced] + list(present)
    return [KeptDesign(json.loads(text), unpack_baseline(blob) if blob else None) for text, blob in rows]


def _prefix(monitor: str) -> str:
    return f"{REPLACED}{json.dumps(monitor)}:"
