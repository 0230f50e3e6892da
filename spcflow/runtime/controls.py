"""How a run is told to stop or to reload: by signals, and by changes to its spec."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

LOOK_EVERY = 0.5


class _Interrupted(BaseException):
    """Not an `Exception`, which the work that it interrupts might catch."""


@dataclass
class Controls:
    """Plain flags, since a signal handler may take no lock."""

    stop: bool = False
    reload: bool = False
    interrupts: bool = False
    """Whether a signal to stop is to break off the work in hand."""

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For the main thread's long work that changes nothing, and so can be dropped at any moment."""
        with suppress(_Interrupted):
            try:
                self.interrupts = True
                yield
            finally:
                self.interrupts = False


@contextmanager
def signals() -> Iterator[Controls]:
    """SIGTERM and SIGINT stop, and SIGHUP reloads. A second Ctrl-C waits for nothing."""
    controls = Controls()

    def handle(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and controls.stop:
            raise KeyboardInterrupt
        if number == getattr(signal, "SIGHUP", None):
            controls.reload = True
        else:
            controls.stop = True
            if controls.interrupts:
                controls.interrupts = False
                raise _Interrupted

    # Windows has no SIGHUP, and its service wrappers stop a program with Ctrl-Break.
    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK") if is_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield controls
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class Watch:
    """Notices a file's new content once it has stood still, so that a half-saved one is not taken."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._taken = self._seen = self._content()
        self._due = 0.0

    def changed(self) -> bool:
        if time.monotonic() < self._due:
            return False
        self._due = time.monotonic() + LOOK_EVERY
        before, self._seen = self._seen, self._content()
        if self._seen is None or self._seen != before or self._seen == self._taken:
            return False
        self._taken = self._seen
        return True

    def _content(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except OSError:
            return None
