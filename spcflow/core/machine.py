"""What the computer offers."""

import os
from functools import cache

import numpy as np


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, and so faults in each batch's arrays anew, until it has
    seen a large block freed. That costs as much as drawing random numbers, and 15% of reading a file.
    """
    np.empty(16 << 20, np.uint8)
