"""One daemon to a state folder.

The lock is SQLite's own, on an empty database: it works on every system, and ends with its process.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from spcflow.core.errors import SpcflowError


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other daemons out of it."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        # The time-out outlasts a look by `is_locked`.
        with closing(sqlite3.connect(folder / "lock", timeout=1, isolation_level=None)) as sql:
            sql.execute("PRAGMA journal_mode = OFF")
            sql.execute("BEGIN EXCLUSIVE")
            yield
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise SpcflowError(f"{folder}: {error}. Check that this user may write there.") from error
        raise SpcflowError(
            f"{folder}: this state is locked, as another spcflow is already running on it. Stop that one, or "
            "give this one its own --state DIR."
        ) from None


def is_locked(folder: Path) -> bool:
    try:
        with closing(sqlite3.connect(folder / "lock", timeout=0)) as sql:
            sql.execute("PRAGMA user_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
