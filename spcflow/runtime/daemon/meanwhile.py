"""Lets the daemon's loop serve its other sources while slow work is done for one."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from spcflow.runtime.workers.worker import TICK

Done = TypeVar("Done")

_QUICK = 0.02
"""Seconds. Work that takes no longer is simply waited for."""
_SWITCH_EVERY = 0.0005
"""Seconds. The loop must win the interpreter back after each call to SQLite, which by default takes 5 ms."""


def meanwhile(work: Callable[[], Done], serve: Callable[[], None], news: threading.Event) -> Future[Done]:
    """Do `work` in a thread, and `serve` at each piece of `news` until it is done.

    The two must share no monitors and no checkpoint. An error of the work is left in its future.
    """
    usual = sys.getswitchinterval()
    with ThreadPoolExecutor(1, "spcflow-meanwhile") as pool:
        if wait([future := pool.submit(work)], _QUICK).done:
            return future
        future.add_done_callback(lambda _: news.set())
        sys.setswitchinterval(_SWITCH_EVERY)
        try:
            while True:
                news.clear()
                if future.done():
                    return future
                serve()
                news.wait(TICK)
        finally:
            sys.setswitchinterval(usual)
            news.set()  # Some of it was for the sources that were not served.
