"""What the computer offers."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_blas_lock, _blas_limits = threading.Lock(), ExitStack()
_blas_users = 0


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def keep_freed_memory() -> None:
    """Raise glibc's thresholds for returning memory, by freeing one large block.

    Until then it faults in each batch's arrays anew, which costs as much as drawing random numbers, and 15%
    of reading a file. The change lasts for the whole process, so call this only in one that spcflow owns.
    """
    bytes(16 << 20)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On our small matrices, more threads only spin, and double a design's CPU time.

    The host's own setting comes back when the last thread leaves the block.
    """
    global _blas_users
    with _blas_lock:
        if not _blas_users and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            _blas_limits.enter_context(
                _blas_controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            )
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limits.close()


@cache
def _blas_controller(has_scipy: bool) -> Any:
    """Of the libraries that are loaded so far. scipy brings one of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
