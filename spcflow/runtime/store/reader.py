"""Reading a state folder, with its daemon running or not.

Answers are JSON documents, but for `History` and `Baseline`. Their wall-clock times are ISO 8601 in UTC.
"""

import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.batch import Clock
from spcflow.core.errors import InputError, did_you_mean
from spcflow.core.names import lineage, matches
from spcflow.core.times import zone_of
from spcflow.monitor.outcome import Summary
from spcflow.monitor.state.codec import unpack_baseline
from spcflow.runtime.store import causes, samples
from spcflow.runtime.store.database import Database
from spcflow.runtime.store.lock import is_locked, is_unwritable
from spcflow.spec.baseline import Span

Document = dict[str, Any]

_UNKNOWN: tuple[int, Clock] = 0, "utc"

_UNPUBLISHED = asdict(Summary("learning", 0)) | {"area": None, "description": None, "severity": "warning"}
"""Stands in for the keys that an older release left out of its summaries."""


def stamp(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class History:
    """One monitor's samples, oldest first, with the columns of a `Trace`.

    `index` starts again from 1 where the monitor's definition was changed.
    """

    clock: Clock
    index: Ints
    time: Floats
    value: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    statistic: Floats
    signal: Bools
    paused: Bools

    def unpaused(self) -> Floats:
        """The values that a baseline may take: those of paused samples are missing."""
        return np.where(self.paused, np.nan, self.value)

    def last_count(self) -> slice:
        """The samples since the monitor last counted from 1."""
        restarts = np.flatnonzero(np.diff(self.index) <= 0)
        return slice(restarts[-1] + 1 if len(restarts) else 0, None)

    @classmethod
    def of(cls, rows: samples.Rows, clock: Clock) -> Self:
        expected = rows["expected"]
        band = expected - rows["below"], expected + rows["above"]
        columns = rows["index"], rows["time"], rows["value"], expected
        return cls(
            clock,
            *columns,
            *band,
            rows["statistic"].astype(float),
            rows["signal"],
            rows["below"] == samples.PAUSED,
        )


class StoreReader:
    """Threads may share one. It never delays the daemon."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def status(self) -> Document:
        """The daemon, with the health of its `sources` and `sinks`, and each sink's backlog."""
        daemon: Document = self.database.fact("daemon") or {"sources": {}, "sinks": {}}
        running = is_locked(self.database.folder)
        for task in (*daemon["sources"].values(), *daemon["sinks"].values()):
            if not running and task["state"] not in ("ended", "failed"):
                task.update(state="stopped", since=None)
        for sink in daemon["sinks"].values():
            sink.update(backlog=0, dead_letters=0)
        for name, state, count in self.database.rows(
            "SELECT sink, state, count(*) FROM deliveries WHERE state IN ('dead', 'waiting') "
            "GROUP BY state, sink"
        ):
            removed = {"type": None, "state": "removed", "since": None, "error": None, "delivered": 0}
            sink = daemon["sinks"].setdefault(name, removed | {"backlog": 0, "dead_letters": 0})
            sink["backlog" if state == "waiting" else "dead_letters"] = count
        size = self.database.rows("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
        return {
            "running": running,
            "writable": not is_unwritable(self.database.folder),
            **daemon,
            "pid": daemon.get("pid") if running else None,
            "bytes": size[0][0],
        }

    def monitors(self) -> dict[str, Document]:
        """Each monitor's `Summary` of a second or two ago, with its `source`, labels and `shelved_until`.

        One that was in control is `stale` while nothing can keep that up to date.
        """
        tables = dict(self.database.rows("SELECT * FROM summaries ORDER BY source"))
        found, blind = {}, self._why_unwatched(tables)
        for source, document in tables.items():
            table = json.loads(document)
            for name, row in table["rows"].items():
                summary = dict(zip(table["keys"], row, strict=True), source=source, shelved_until=None)
                if source in blind and summary["status"] in ("in control", "alarm"):
                    summary["stale_reason"] = blind[source]
                    summary["status"] = "alarm" if summary["status"] == "alarm" else "stale"
                found[name] = summary if "area" in summary else _UNPUBLISHED | summary
        for name, until in self.database.rows("SELECT * FROM shelves WHERE until > ?", time.time()):
            if name in found:
                found[name]["shelved_until"] = stamp(until)
                if found[name]["status"] != "failed":
                    found[name]["status"] = "shelved"
        return found

    def find(self, wanted: Iterable[str], noun: str = "monitor") -> list[str]:
        """The monitors that go by these names, entries of the spec or patterns. Each must fit one."""
        known, found = self.monitors(), list[str]()
        for word in wanted:
            fitting = [word] if word in known else [name for name in known if _goes_by(name, word)]
            if not fitting:
                raise InputError(f"there is no {noun} '{word}'", cure=did_you_mean(word, known))
            found += fitting
        return list(dict.fromkeys(found))

    def entry(self, monitor: str) -> Document:
        """From its spec: its `timezone` and `tolerance`, and the `other_fields` that a fit needs."""
        entries = self.database.fact("entries") or {}
        return next((entries[name] for name in lineage(monitor) if name in entries), {})

    def design(self, monitor: str) -> Document | None:
        """The last design, as `spcflow design --json` gives it, and when it was `designed`."""
        rows = self.database.rows("SELECT document, recorded FROM designs WHERE monitor = ?", monitor)
        return {**json.loads(rows[0][0]), "designed": stamp(rows[0][1])} if rows else None

    def baseline(self, monitor: str) -> Baseline | None:
        """The samples of the last design."""
        rows = self.database.rows("SELECT baseline FROM designs WHERE monitor = ?", monitor)
        return unpack_baseline(rows[0][0]) if rows and rows[0][0] else None

    def history(self, monitor: str, span: Span | None = None) -> History:
        """The samples in a span, which is read as a spec's baseline is; by default, all that are kept."""
        known = self.database.rows("SELECT id, clock FROM monitors WHERE name = ?", monitor)
        number, clock = known[0] if known else _UNKNOWN
        ends = (span.start, span.end) if span else (None, None)
        start, end = (None if moment is None else self._bound(monitor, clock, moment) for moment in ends)
        with self.database.reading() as sql:
            return History.of(samples.read(sql, number, start, end), clock)

    def tags_of(self, monitor: str) -> list[str]:
        """Those of a joint monitor that have a history, which is kept under `monitor/tag`."""
        known, prefix = self.monitors(), f"{monitor}/"
        if known.get(monitor, {}).get("contributors") is None:
            return []
        rows = self.database.rows(
            "SELECT name FROM monitors WHERE substr(name, 1, ?) = ? ORDER BY id", len(prefix), prefix
        )
        return [name.removeprefix(prefix) for (name,) in rows if name not in known]

    def recent(self, monitors: Iterable[str], count: int) -> dict[str, History]:
        """The last samples of each of these monitors that has any."""
        wanted = set(monitors)
        with self.database.reading() as sql:
            known = {row[0]: row for row in sql.execute("SELECT * FROM monitors") if row[1] in wanted}
            found = samples.recent(sql, list(known), count)
        return {known[number][1]: History.of(rows, known[number][2]) for number, rows in found.items()}

    def alarms(
        self,
        monitors: Sequence[str] | None = None,
        *,
        ids: Sequence[str] | None = None,
        active: bool | None = None,
        acknowledged: bool | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Document]:
        """`raised` and `stale` events, newest first, each with what has become of it."""
        tests = {
            "e.monitor IN (SELECT value FROM json_each(?))": _listed(monitors),
            "e.id IN (SELECT value FROM json_each(?))": _listed(ids),
            "(end_seq IS NULL) = ?": active,
            "(acknowledged IS NOT NULL) = ?": acknowledged,
        }
        rows = self._select(
            "SELECT e.document, e.recorded, ending.document, held, acknowledged, user, note "
            "FROM alarms a JOIN events e ON e.seq = a.seq LEFT JOIN events ending ON ending.seq = end_seq",
            *(tests, "a.seq DESC", limit, offset),
        )
        alarms = [
            {
                **json.loads(event),
                "recorded": stamp(recorded),
                "active": ending is None,
                "ended": ending and json.loads(ending),
                "shelved": bool(held),
                "acknowledged": at and {"at": stamp(at), "user": user, "note": note},
            }
            for event, recorded, ending, held, at, user, note in rows
        ]
        found = causes.findings(self.database, (each["monitor"] for each in alarms if each["acknowledged"]))
        return [alarm | found.get(alarm["id"], causes.NOTHING_FOUND) for alarm in alarms]

    def choices(self) -> dict[str, list[str]]:
        """The `causes` and `actions` of the spec that last ran."""
        return self.database.fact(causes.CHOICES) or causes.NO_CHOICES

    def unacknowledged(self) -> dict[str, int]:
        """How many alarms nobody has acknowledged, for each monitor that has any."""
        query = "SELECT monitor, count(*) FROM alarms JOIN events USING (seq) WHERE user IS NULL GROUP BY 1"
        return dict(self.database.rows(query))

    def events(self, monitor: str | None = None, limit: int | None = None) -> list[Document]:
        """Events of every type, newest first."""
        rows = self._select("SELECT document FROM events", {"monitor = ?": monitor}, "seq DESC", limit)
        return [json.loads(document) for (document,) in rows]

    def audit(
        self,
        monitors: Sequence[str] | None = None,
        limit: int | None = None,
        actions: Sequence[str] | None = None,
    ) -> list[Document]:
        """Designs, reloads and operators' actions, newest first."""
        tests = {
            "monitor IN (SELECT value FROM json_each(?))": _listed(monitors),
            "action IN (SELECT value FROM json_each(?))": _listed(actions),
        }
        return [
            {
                "at": stamp(at),
                "action": action,
                "monitor": monitor,
                "user": user,
                "note": note,
                **json.loads(more),
            }
            for _, at, action, monitor, user, note, more in self._select(
                "SELECT * FROM audit", tests, "id DESC", limit
            )
        ]

    def dead_letters(self, sink: str | None = None) -> list[Document]:
        """The events that sinks refused, oldest first."""
        query = "SELECT sink, refused, reason, document FROM deliveries JOIN events USING (seq)"
        rows = self._select(query, {"state = ?": "dead", "sink = ?": sink}, "position", None)
        return [
            {"sink": name, "refused": stamp(at), "reason": reason, "event": json.loads(event)}
            for name, at, reason, event in rows
        ]

    def _why_unwatched(self, sources: Iterable[str]) -> dict[str, str]:
        """The reason, for each of these sources whose samples are not being taken."""
        if is_unwritable(self.database.folder):
            return dict.fromkeys(sources, "disk_full")
        if is_locked(self.database.folder):
            return {}
        known = (self.database.fact("daemon") or {}).get("sources", {})
        done = {name for name, each in known.items() if each["state"] == "ended" and not each.get("live")}
        return {name: "stopped" for name in sources if name not in done}

    def _bound(self, monitor: str, clock: Clock, moment: float | datetime) -> samples.Bound:
        if not isinstance(moment, datetime):
            latest = self.recent([monitor], 20).get(monitor) if clock == "counter" else None
            return "time" if latest and np.isfinite(latest.time).any() else "index", moment
        if clock == "counter":
            raise InputError(f"the samples of '{monitor}' have no dates", cure="Give numbers for the span.")
        zone = self.entry(monitor).get("timezone") if clock == "utc" else None
        return "time", moment.replace(tzinfo=moment.tzinfo or zone_of(zone)).timestamp()

    def _select(
        self, query: str, tests: Document, order: str, limit: int | None, offset: int = 0
    ) -> list[Any]:
        """Rows that pass those tests whose parameter is not None."""
        given = {test: value for test, value in tests.items() if value is not None}
        return self.database.rows(
            f"{query} WHERE {' AND '.join(given) or '1'} ORDER BY {order} LIMIT ? OFFSET ?",
            *(*given.values(), -1 if limit is None else limit, offset),
        )


def _goes_by(name: str, word: str) -> bool:
    return matches(name, (word, f"{word}/*"))


def _listed(names: Sequence[str] | None) -> str | None:
    return None if names is None else json.dumps(list(names))
