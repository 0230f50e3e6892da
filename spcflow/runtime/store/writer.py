"""The daemon's side of the store."""

import json
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spcflow.core.arrays import Ints
from spcflow.core.baseline import Baseline
from spcflow.core.event import ENDINGS, AlarmVerdict, Event
from spcflow.monitor.outcome import Trace
from spcflow.monitor.state.codec import unpack_baseline
from spcflow.runtime.logs import log
from spcflow.runtime.store import causes, designs, outbox, samples
from spcflow.runtime.store.database import DamagedStoreError, Database, audit
from spcflow.runtime.store.names import NameChanges, expire_removed_sources, follow_renames, name_changes
from spcflow.runtime.store.retention import RetentionClock
from spcflow.runtime.store.states import Key, States
from spcflow.spec.root import Spec

EXPIRE_AT_ONCE = 1000
ACCEPTANCE = "accept:"
"""Before an alarm's id, the key of a fact: an operator's order to accept it. The fact is its monitor."""
VERDICT = "verdict:"
"""Likewise for a verdict that its monitor has yet to hear. The fact is the monitor and the verdict."""


@dataclass
class Checkpoint:
    """What becomes durable in one transaction, or not at all."""

    cursors: dict[str, tuple[str, Any]] = field(default_factory=dict)
    """For each source, its type and cursor."""
    states: dict[Key, bytes | None] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    designs: list[tuple[str, str, Baseline | None]] = field(default_factory=list)
    """Monitors' names, with their designs in JSON and their baselines."""
    obeyed: list[int] = field(default_factory=list)
    """The ids of the rebaselines that were carried out."""
    accepted: list[str] = field(default_factory=list)
    """The ids of the alarms whose acceptances were dealt with."""
    judged: dict[str, tuple[str, AlarmVerdict]] = field(default_factory=dict)
    """The verdicts that were passed on, by alarm."""
    audit: list[dict[str, Any]] = field(default_factory=list)
    spec: Spec | None = None
    """One that has just come into force."""

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def add_audit(self, action: str, note: str = "", monitor: str | None = None) -> None:
        self.audit.append({"action": action, "monitor": monitor, "note": note})


@dataclass(frozen=True)
class RebaselineOrder:
    """An operator's order: fit this baseline, or else the next `first` samples."""

    id: int
    monitor: str
    first: int | None
    baseline: Baseline | None


class StoreWriter:
    """Any method may raise `StoreError`, and may then be called again."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._ids: dict[int, tuple[tuple[str, ...], Ints]] = {}
        self._states = States()
        self._unchecked: set[samples.Node] = set()
        self._credit = 0
        self._declined = declined_types(database)
        self._history_damaged = False
        self.clock = RetentionClock(database)

    def cursor(self, source: str, kind: str) -> Any:
        """Where a source left off. Another type of source under the same name starts afresh."""
        rows = self.database.rows("SELECT document FROM cursors WHERE source = ? AND type = ?", source, kind)
        return json.loads(rows[0][0]) if rows else None

    def states(self, source: str) -> dict[str, bytes]:
        return dict(self.database.rows("SELECT key, data FROM states WHERE source = ?", source))

    def rebaselines(self) -> list[RebaselineOrder]:
        rows = self.database.rows("SELECT * FROM rebaselines ORDER BY id")
        return [RebaselineOrder(row[0], row[1], row[2], row[3] and unpack_baseline(row[3])) for row in rows]

    def acceptances(self) -> dict[str, str]:
        """The monitor of each alarm that an operator has accepted, and the daemon not yet."""
        rows = self.database.rows("SELECT key, document FROM facts WHERE key GLOB ?", f"{ACCEPTANCE}*")
        return {key.removeprefix(ACCEPTANCE): json.loads(monitor) for key, monitor in rows}

    def verdicts(self) -> dict[str, tuple[str, AlarmVerdict]]:
        """The monitor and the verdict of each alarm that an operator has judged since the daemon looked."""
        rows = self.database.rows("SELECT key, document FROM facts WHERE key GLOB ?", f"{VERDICT}*")
        return {key.removeprefix(VERDICT): tuple(json.loads(order)) for key, order in rows}

    def open_alarms(self) -> list[Event]:
        rows = self.database.rows("SELECT document FROM alarms JOIN events USING (seq) WHERE end_seq IS NULL")
        return [Event.from_json(json.loads(document)) for (document,) in rows]

    def backlogs(self) -> dict[str, int]:
        return dict(
            self.database.rows("SELECT sink, count(*) FROM deliveries WHERE state = 'waiting' GROUP BY sink")
        )

    def commit(self, checkpoint: Checkpoint, route: outbox.Route) -> list[Event]:
        """Returns the events that were on record already, and so were not queued."""
        now, declined = time.time(), _declined_by(checkpoint.spec) if checkpoint.spec else self._declined
        try:
            with self.database.writing() as sql:
                if checkpoint.spec and follow_renames(sql, checkpoint.spec, self.clock.latest()).sources:
                    self._states = States()
                _save_cursors(sql, checkpoint)
                self._states.save(sql, checkpoint.states)
                _save_decisions(sql, checkpoint, now)
                if checkpoint.events:
                    # An alarm that was open when its shelf ended is sent, though its end may be in here.
                    outbox.unshelve(sql, route, now)
                known = [
                    each for each in checkpoint.events if not outbox.record(sql, each, route, now, declined)
                ]
                rows = self._rows(sql, (each for trace in checkpoint.traces for each in trace.with_tags()))
                samples.append(sql, rows, now)
        except BaseException:
            self._ids, self._states = {}, States()
            raise
        if len(rows):
            self._unchecked.add(samples.ROOT)
            self._credit += len(rows) * (samples.LEAF + 1)
        self._declined = declined
        return known

    def publish(self, daemon: Mapping[str, Any], summaries: Mapping[str, Any]) -> None:
        """Tell readers how the daemon is, and give them the `keys` and `rows` of sources' new summaries."""
        documents = [(source, json.dumps(table)) for source, table in summaries.items()]
        with self.database.writing() as sql:
            sql.execute("REPLACE INTO facts VALUES ('daemon', ?)", (json.dumps(daemon),))
            sql.executemany("REPLACE INTO summaries VALUES (?, ?)", documents)
            gone = {source for (source,) in sql.execute("SELECT source FROM summaries")} - {
                *daemon["sources"]
            }
            sql.executemany("DELETE FROM summaries WHERE source = ?", [(source,) for source in gone])

    def unshelve(self, route: outbox.Route) -> None:
        now = time.time()
        if self.database.rows("SELECT 1 FROM shelves WHERE until <= ? LIMIT 1", now):
            with self.database.writing() as sql:
                outbox.unshelve(sql, route, now)

    def compact(self, retention: float) -> None:
        """Sort some history: a little more than was written since the last call, so no call takes long."""
        if not self._unchecked or self._history_damaged:
            return
        with self._sparing_history(), self.database.writing() as sql:
            while self._unchecked and self._credit >= 0:
                self._unchecked.remove(node := min(self._unchecked))
                moved, children = samples.compact(sql, node, retention / 10)
                self._credit -= moved
                self._unchecked.update(children)
        self._credit = min(self._credit, 0)

    def expire(self, retention: float) -> bool:
        """Delete some of what is older than the retention. Returns whether there is more."""
        before, pieces = self.clock.now(retention) - retention, 0
        if not self._history_damaged:
            with self._sparing_history(), self.database.writing() as sql:
                pieces = samples.expire(sql, before, EXPIRE_AT_ONCE)
        with self.database.writing() as sql:
            self.clock.save(sql)
            designs.expire(sql, before)
            if expire_removed_sources(sql, before):
                self._states = States()
            return max(pieces, outbox.expire(sql, before, EXPIRE_AT_ONCE)) == EXPIRE_AT_ONCE

    def name_changes(self, spec: Spec) -> NameChanges:
        """What the checkpoint that brings this spec into force will do to sources' and sinks' names."""
        with self.database.reading() as sql:
            return name_changes(sql, spec)

    def ended_alarms(self, ids: Collection[str]) -> dict[str, Event]:
        """Those of these `raised` and `stale` events that are on record as ended."""
        rows = self.database.rows(
            "SELECT id, document FROM alarms JOIN events USING (seq) "
            "WHERE id IN (SELECT value FROM json_each(?)) AND end_seq IS NOT NULL",
            json.dumps(list(ids)),
        )
        return {identity: Event.from_json(json.loads(document)) for identity, document in rows}

    @contextmanager
    def _sparing_history(self) -> Iterator[None]:
        """A bad page of old samples is no reason to stop monitoring."""
        try:
            yield
        except DamagedStoreError:
            self._history_damaged = True
            log.error("the history is damaged, and does not expire until a restart has repaired it")

    def _rows(self, sql: sqlite3.Connection, traces: Iterable[Trace]) -> samples.Rows:
        parts = []
        for trace in traces:
            rows = np.empty(len(trace.lane), samples.ROW)
            rows["monitor"] = self._monitor_ids(sql, trace)[trace.lane]
            with np.errstate(over="ignore", invalid="ignore"):
                for column in ("index", "time", "value", "expected", "statistic", "signal"):
                    rows[column] = getattr(trace, column)
                rows["below"], rows["above"] = trace.expected - trace.lower, trace.upper - trace.expected
            if trace.paused is not None:
                rows["below"][trace.paused] = samples.PAUSED
            parts.append(rows.view(np.uint8))
        return np.concatenate(parts).view(samples.ROW) if parts else np.empty(0, samples.ROW)

    def _monitor_ids(self, sql: sqlite3.Connection, trace: Trace) -> Ints:
        """Cached by the identity of the names, which a `MonitorSet` keeps from tick to tick."""
        if id(trace.names) not in self._ids:
            if len(self._ids) >= 4096:
                self._ids.clear()
            ids = [_monitor_id(sql, name, trace.clock) for name in trace.names]
            self._ids[id(trace.names)] = trace.names, np.array(ids, np.int64)
        return self._ids[id(trace.names)][1]


def declined_types(database: Database) -> set[tuple[str, str]]:
    """Each sink with each type of event that it does not take, by the spec that last ran."""
    return {(sink, kind) for sink, kind in database.fact("declined") or ()}


def _declined_by(spec: Spec) -> set[tuple[str, str]]:
    kinds = [*ENDINGS, *ENDINGS.values()]
    return {
        (name, kind)
        for name, sink in spec.sinks.items()
        for kind in kinds
        if kind not in (sink.events or kinds)
    }


def _monitor_id(sql: sqlite3.Connection, name: str, clock: str) -> int:
    row = sql.execute("SELECT id, clock FROM monitors WHERE name = ?", (name,)).fetchone()
    if row is None or row[1] != clock:
        row = sql.execute(
            "INSERT INTO monitors VALUES (NULL, ?1, ?2) "
            "ON CONFLICT (name) DO UPDATE SET clock = ?2 RETURNING id",
            (name, clock),
        ).fetchone()
    return int(row[0])


def _entries(spec: Spec) -> dict[str, dict[str, Any]]:
    """What readers need to know of each entry of `monitors`. The spec itself may hold secrets."""
    zones = {name: getattr(source.zone(), "key", None) for name, source in spec.sources.items()}
    return {
        name: {
            "timezone": zones.get(entry.source or ""),
            "tolerance": entry.tolerance and [entry.tolerance.lower, entry.tolerance.upper],
            "other_fields": [field for _, field in entry.number_fields()]
            + ([entry.subgroup.by] if entry.subgroup and entry.subgroup.by else []),
        }
        for name, entry in spec.monitors.items()
    }


def _save_cursors(sql: sqlite3.Connection, checkpoint: Checkpoint) -> None:
    cursors = [(source, kind, json.dumps(cursor)) for source, (kind, cursor) in checkpoint.cursors.items()]
    sql.executemany("REPLACE INTO cursors VALUES (?, ?, ?)", cursors)


def _save_decisions(sql: sqlite3.Connection, checkpoint: Checkpoint, now: float) -> None:
    designs.save(sql, checkpoint.designs, now)
    sql.executemany("DELETE FROM rebaselines WHERE id = ?", [(number,) for number in checkpoint.obeyed])
    sql.executemany(
        "DELETE FROM facts WHERE key = ?", [(ACCEPTANCE + alarm,) for alarm in checkpoint.accepted]
    )
    # One that was changed meanwhile stays, to be passed on in its turn.
    sql.executemany(
        "DELETE FROM facts WHERE key = ? AND document = ?",
        [(VERDICT + alarm, json.dumps(order)) for alarm, order in checkpoint.judged.items()],
    )
    if checkpoint.spec is not None:
        sql.execute(
            "REPLACE INTO facts VALUES (?, ?)", (causes.CHOICES, json.dumps(checkpoint.spec.choices()))
        )
        sql.execute("REPLACE INTO facts VALUES ('entries', ?)", (json.dumps(_entries(checkpoint.spec)),))
        sql.execute(
            "REPLACE INTO facts VALUES ('declined', ?)", (json.dumps(sorted(_declined_by(checkpoint.spec))),)
        )
    for line in checkpoint.audit:
        audit(sql, **line)
