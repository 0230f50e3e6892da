"""A joint monitor's design beside statsmodels' `VAR.select_order`, and its rows beside separate monitors'.

Usage: python -m benchmarks.joint
"""

import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from statsmodels.tsa.api import VAR

from spcflow.core.baseline import Baseline
from spcflow.core.batch import Batch
from spcflow.design.pipeline import design_monitor
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.registry import default_registry
from spcflow.spec.loader import monitor_spec
from tests.support import shared

JOINT = {"fields": "*", "joint": True, "design": {"arl0": 1000, "guarantee": 0.9}}
SEPARATE = {"fields": "*", "model": {"type": "arima", "order": [1, 0, 0]}, "design": {"arl0": 1000}}


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def tep(name):
    return np.loadtxt(shared(f"data/tep/{name}.csv"), delimiter=",", skiprows=1)[:, 1:]


def simulated(rows, tags):
    """Each tag follows itself and its neighbour."""
    x = np.random.default_rng(0).standard_normal((rows, tags))
    for row in range(1, rows):
        x[row] += 0.6 * x[row - 1] + 0.3 * np.roll(x[row - 1], 1)
    return x


def names(x):
    return tuple(f"tag{number}" for number in range(x.shape[1]))


def design(x):
    return design_monitor(
        monitor_spec(JOINT), Baseline(x[:, 0], inputs=dict(zip(names(x), x.T, strict=True)))
    )


def watching(block, baseline):
    monitors = MonitorSet(
        {"m": monitor_spec(block | {"baseline": {"first": len(baseline)}})}, default_registry()
    )
    monitors.feed(Batch(names(baseline), baseline.T))
    for request in monitors.pop_requests():
        monitors.adopt(request, design_monitor(request.spec, request.baseline).plan)
    return monitors


def microseconds_a_row(monitors, x, size):
    """With the saving of the state that a daemon does after each batch."""

    def feed():
        for first in range(0, len(x), size):
            monitors.feed(Batch(names(x), x[first : first + size].T))
            monitors.save()

    return 1e6 * seconds(feed) / len(x)


def main():
    baseline, wide = tep("d00"), simulated(2000, 200)
    theirs, ours = seconds(lambda: VAR(baseline).select_order(5)), seconds(lambda: design(baseline))
    print(f"Design of 52 tags: {ours:.2f} s; select_order(5) takes {theirs:.2f} s")
    print(f"Design of 200 simulated tags from 2,000 rows: {seconds(lambda: design(wide), 1):.1f} s")
    rows = np.vstack([tep(f"more_normal/run_{run}") for run in range(1, 9)])
    holed = np.where(np.random.default_rng(0).random((200, 52)) < 0.02, np.nan, rows[:200])
    dead = np.where(np.arange(52) == 6, np.nan, rows[:960])
    # Where one run follows another, every tag jumps, and both kinds of monitor alarm. Here nothing does.
    steady = simulated(500 + len(rows), 52)
    joint, separate = watching(JOINT, baseline), watching(SEPARATE, baseline)
    cases = {
        "a row at a time": (rows[:200], 1),
        "in batches of 960": (rows, 960),
        "in batches of 960, steady": (steady, 960),
        "a row at a time, 2% missing": (holed, 1),
        "in batches of 200, 2% missing": (holed, 200),
        "in batches of 960, one tag dead": (dead, 960),
    }
    for label, (x, size) in cases.items():
        pair = (joint, separate)
        if x is steady:
            pair, x = [watching(block, x[:500]) for block in (JOINT, SEPARATE)], x[500:]
        ours, theirs = (microseconds_a_row(each, x, size) for each in pair)
        print(f"{label:32} {ours:8.1f} µs a row, {ours / theirs:.2f} times 52 separate monitors")


if __name__ == "__main__":
    main()
