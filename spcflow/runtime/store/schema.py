"""The store's format.

Step n takes a store from format n - 1 to format n, and a new store takes every step. To change the
format, add a step: a released one is never edited. `recorded` and the like are wall-clock seconds.
"""

import sqlite3
from collections.abc import Callable

Migration = Callable[[sqlite3.Connection], None]

_FORMAT_1 = """
CREATE TABLE facts (key TEXT PRIMARY KEY, document TEXT NOT NULL);

CREATE TABLE cursors (source TEXT PRIMARY KEY, type TEXT NOT NULL, document TEXT NOT NULL);
CREATE TABLE states (source TEXT NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL, UNIQUE (source, key));
CREATE TABLE summaries (source TEXT PRIMARY KEY, document TEXT NOT NULL);
CREATE TABLE designs (
    monitor TEXT PRIMARY KEY, recorded REAL NOT NULL, document TEXT NOT NULL, baseline BLOB
);

CREATE TABLE monitors (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, clock TEXT NOT NULL);
CREATE TABLE pieces (
    id INTEGER PRIMARY KEY, level INTEGER NOT NULL, node INTEGER NOT NULL, size INTEGER NOT NULL,
    oldest REAL NOT NULL, newest REAL NOT NULL,
    min_index INTEGER NOT NULL, max_index INTEGER NOT NULL, min_time REAL, max_time REAL
);
CREATE INDEX pieces_by_node ON pieces (level, node);
CREATE INDEX pieces_by_age ON pieces (newest);
CREATE TABLE samples (piece INTEGER PRIMARY KEY REFERENCES pieces ON DELETE CASCADE, data BLOB NOT NULL);

CREATE TABLE events (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, monitor TEXT NOT NULL,
    recorded REAL NOT NULL, document TEXT NOT NULL
);
CREATE INDEX events_by_monitor ON events (monitor);
CREATE INDEX events_by_age ON events (recorded);
CREATE TABLE alarms (
    seq INTEGER PRIMARY KEY REFERENCES events, end_seq INTEGER REFERENCES events, held INTEGER NOT NULL,
    acknowledged REAL, user TEXT, note TEXT
);
CREATE INDEX alarms_by_end ON alarms (end_seq);
CREATE TABLE deliveries (
    position INTEGER PRIMARY KEY AUTOINCREMENT, sink TEXT NOT NULL, seq INTEGER NOT NULL REFERENCES events,
    state TEXT NOT NULL DEFAULT 'waiting', refused REAL, reason TEXT
);
CREATE INDEX deliveries_by_sink ON deliveries (state, sink);
CREATE INDEX deliveries_by_event ON deliveries (seq);

CREATE TABLE shelves (monitor TEXT PRIMARY KEY, until REAL NOT NULL);
CREATE TABLE rebaselines (
    id INTEGER PRIMARY KEY AUTOINCREMENT, monitor TEXT NOT NULL, first INTEGER, baseline BLOB
);
CREATE TABLE audit (
    id INTEGER PRIMARY KEY, recorded REAL NOT NULL, action TEXT NOT NULL, monitor TEXT, user TEXT,
    note TEXT NOT NULL, document TEXT NOT NULL
);
CREATE INDEX audit_by_monitor ON audit (monitor)
"""


def _create(sql: sqlite3.Connection) -> None:
    # executescript would commit, and a step must be all or nothing.
    for statement in _FORMAT_1.split(";"):
        sql.execute(statement)
    sql.execute("INSERT INTO facts VALUES ('identity', '\"' || lower(hex(randomblob(6))) || '\"')")


MIGRATIONS: list[Migration] = [_create]
