"""Says what a command is doing while it takes long: by a spinner on a terminal, and by lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from spcflow.cli.common import console
from spcflow.core.names import printable

FIRST_LINE, LATER_LINES = 2.0, 5.0
"""Seconds until a log gets its first line of progress, and each later one."""


@contextmanager
def reporting(state: Callable[[], str], write: Callable[[str], None]) -> Iterator[None]:
    """Write the state and the time so far, every few seconds, until the block ends."""
    ended, began = threading.Event(), time.monotonic()

    def report() -> None:
        wait = FIRST_LINE
        with suppress(OSError, ValueError):  # A closed log is no reason to stop the work.
            while not ended.wait(wait):
                write(printable(f"{state()} ({time.monotonic() - began:.0f} s)"))
                wait = LATER_LINES

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextmanager
def activity(first: str = "Designing") -> Iterator[Callable[[str], None]]:
    """Shows progress on standard error. Gives a function to say what is being waited for."""
    if sys.stderr.isatty():
        from rich.text import Text

        with console(stderr=True).status(Text(printable(first))) as status:
            yield lambda text: status.update(Text(printable(text)))
        return
    latest = {"text": first}
    with reporting(lambda: latest["text"], lambda line: click.echo(line, err=True)):
        yield lambda text: latest.update(text=text)
