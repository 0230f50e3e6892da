"""Opening a store, and its transactions."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Self

from spcflow.core.errors import InputError, SpcflowError
from spcflow.runtime.store.schema import MIGRATIONS

FILE_NAME = "state.db"

_SETTINGS = (
    "page_size = 16384",
    "journal_mode = WAL",
    "synchronous = FULL",
    "foreign_keys = ON",
    "secure_delete = OFF",
    "cache_size = -32000",
    "journal_size_limit = 67108864",
)


class StoreError(SpcflowError):
    """The store cannot be used for now, as when the disk is full. The transaction left no trace."""


class Database:
    """A connection that threads may share. Only its `owner`, who holds the lock, creates or migrates it."""

    def __init__(self, folder: Path, *, owner: bool = False) -> None:
        self.folder = folder
        self._path = folder / FILE_NAME
        self._turn = threading.Lock()
        if not owner and not self._path.is_file():
            raise self._absent()
        with self._explained():
            self._sql = sqlite3.connect(self._path, timeout=30, isolation_level=None, check_same_thread=False)
            try:
                self._prepare(owner)
            except BaseException:
                self._sql.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._turn:
            self._sql.close()

    def writing(self) -> AbstractContextManager[sqlite3.Connection]:
        """A transaction that is on the disk when it ends."""
        return self._transaction("BEGIN IMMEDIATE")

    def reading(self) -> AbstractContextManager[sqlite3.Connection]:
        """A view of one moment, which delays no writer on another connection."""
        return self._transaction("BEGIN")

    def rows(self, query: str, *parameters: object) -> list[Any]:
        with self.reading() as sql:
            return sql.execute(query, parameters).fetchall()

    def fact(self, key: str) -> Any:
        rows = self.rows("SELECT document FROM facts WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def _absent(self) -> InputError:
        return InputError(
            "there is no state here", self.folder, cure="Run the spec first, or give --state DIR."
        )

    def _prepare(self, owner: bool) -> None:
        found, ours = self._sql.execute("PRAGMA user_version").fetchone()[0], len(MIGRATIONS)
        if found > ours:
            raise SpcflowError(
                f"{self.folder}: this state has format {found}, from a newer spcflow; this one reads up to "
                f"format {ours}. Upgrade spcflow, or use another state folder."
            )
        if not found and not owner:
            raise self._absent()
        if found < ours and not owner:
            raise SpcflowError(
                f"{self.folder}: this state has format {found}, not {ours}. 'spcflow run' upgrades it."
            )
        for setting in _SETTINGS:
            self._sql.execute(f"PRAGMA {setting}")
        if found < ours:
            with self.writing() as sql:
                for migrate in MIGRATIONS[found:]:
                    migrate(sql)
                sql.execute(f"PRAGMA user_version = {ours}")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sqlite3.Connection]:
        with self._turn, self._explained():
            self._sql.execute(begin)
            try:
                yield self._sql
                self._sql.commit()
            except BaseException:
                self._sql.rollback()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise StoreError(f"{self._path}: {error}") from error
        except sqlite3.DatabaseError as error:
            if type(error) is not sqlite3.DatabaseError:
                raise
            raise SpcflowError(
                f"{self._path}: {error}. Restore the folder from a backup, or move it away to start afresh."
            ) from error


def storable(text: str) -> str:
    """SQLite refuses the lone surrogates that stand for bytes which could not be decoded."""
    return text.encode(errors="backslashreplace").decode()


def audit(
    sql: sqlite3.Connection,
    action: str,
    monitor: str | None = None,
    user: str | None = None,
    note: str = "",
    **details: object,
) -> None:
    """Add a line to the audit log, in the transaction of what it records."""
    sql.execute(
        "INSERT INTO audit (recorded, action, monitor, user, note, document) VALUES (?, ?, ?, ?, ?, ?)",
        (time.time(), action, monitor, user, storable(note), json.dumps(details)),
    )
