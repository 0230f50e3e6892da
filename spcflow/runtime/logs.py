"""Log lines on standard error, as text or as JSON."""

import json
import logging
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import lru_cache

from spcflow.core.names import printable
from spcflow.monitor.outcome import Notice

log = logging.getLogger("spcflow")

SUBJECTS = ("source", "sink", "monitor")
MOST_NOTICES = 50
"""Of one kind that are logged at once. The audit has them all."""
_NOTICE_LEVELS = {"refit": logging.DEBUG} | dict.fromkeys(
    ["accept", "new level", "restored", "stage"], logging.INFO
)


class NoteLog:
    """Logs what a source and its monitors remark on, without repeating itself."""

    def __init__(self, source: str, logger: logging.Logger = log) -> None:
        self._source, self._log = source, logger
        self._once = lru_cache(maxsize=1024)(self._say)

    def add(self, notes: Iterable[str]) -> None:
        for note in notes:
            self._once(note)

    def _say(self, note: str) -> None:
        self._log.warning("%s", note, extra={"source": self._source})


class _Handler(logging.Handler):
    def __init__(self, as_json: bool, stamped: bool) -> None:
        super().__init__()
        self._as_json, self._stamped = as_json, stamped

    def emit(self, record: logging.LogRecord) -> None:
        try:
            # Looked up each time, as a progress bar redirects it.
            sys.stderr.write(f"{self._json(record) if self._as_json else self._text(record)}\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass  # A full disk or a closed pipe under the log is no reason to stop monitoring.

    def _json(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": moment, "level": record.levelname.lower(), "message": self.format(record)}
        return json.dumps(line | {key: getattr(record, key) for key in SUBJECTS if hasattr(record, key)})

    def _text(self, record: logging.LogRecord) -> str:
        message = printable(record.getMessage()) if not record.exc_info else self.format(record)
        if not self._stamped:
            return message
        return f"{datetime.fromtimestamp(record.created):%Y-%m-%d %H:%M:%S} {record.levelname:<7} {message}"


@contextmanager
def logging_to_stderr(level: int, *, as_json: bool) -> Iterator[None]:
    """Our own lines from `level` up. Libraries' lines may hold secrets, so they are dropped."""
    ours, theirs = _Handler(as_json, stamped=level <= logging.INFO), logging.NullHandler()
    before = log.level
    log.setLevel(level)
    log.addHandler(ours)
    logging.root.addHandler(theirs)
    try:
        yield
    finally:
        logging.root.removeHandler(theirs)
        log.removeHandler(ours)
        log.setLevel(before)


def log_notices(notices: Iterable[Notice], logger: logging.Logger = log) -> None:
    """All but failures, which are logged with their place in the spec."""
    counts: Counter[str] = Counter()
    for notice in (notice for notice in notices if notice.action != "failed"):
        counts[notice.action] += 1
        if counts[notice.action] <= MOST_NOTICES:
            text = f"monitor '{notice.monitor}': {notice.note}" if notice.monitor else notice.note
            level = _NOTICE_LEVELS.get(notice.action, logging.WARNING)
            logger.log(level, "%s", text, extra={"monitor": notice.monitor})
    for action, count in counts.items():
        if count > MOST_NOTICES:
            more, level = f"{count - MOST_NOTICES:,}", _NOTICE_LEVELS.get(action, logging.WARNING)
            logger.log(level, "the audit has '%s' for %s more monitors", action, more)
