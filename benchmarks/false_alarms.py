"""Signals on fault-free plant data with `guarantee: 0.9`, and the time that the 52-tag design takes.

    python -m benchmarks.false_alarms [--time]

Reads ../shared/data. `--time` also fits ten ARIMA orders to each tag with statsmodels, side by side.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ORDERS = [(p, 0, q) for p in range(3) for q in range(3)] + [(0, 1, 1)]
CASES = [
    ("tep/d00_te.csv", "XM*", {"path": "tep/d00.csv"}),
    ("skab/anomaly-free.csv", "*", {"first": 2000}),
    ("tep/d00.csv", "XM*", {"path": "tep/d00_te.csv"}),
    ("skab/anomaly-free.csv", "*", {"first": 500}),
    ("skab/anomaly-free.csv", "*", {"first": 5000}),
]


def spcflow(command, file, fields, baseline, guarantee):
    baseline = {key: str(DATA / value) if key == "path" else value for key, value in baseline.items()}
    spec = {
        "sources": {"plant": {"type": "csv", "path": str(DATA / file)}},
        "monitors": {"tags": {"fields": [fields], "baseline": baseline, "design": {"guarantee": guarantee}}},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spec.yaml")
        path.write_text(json.dumps(spec))
        return json.loads(subprocess.check_output([sys.executable, "-m", "spcflow", command, path, "--json"]))


def signals():
    print("| Monitored | Baseline | Promised | Individuals chart | No guarantee | `guarantee: 0.9` |")
    print("|---|---|---|---|---|---|")
    for case in CASES:
        plain, kept = (spcflow("backtest", *case, guarantee)["total"] for guarantee in (None, 0.9))
        cells = (round(kept["promised"]), kept["individuals"], plain["signals"], kept["signals"])
        baseline = case[2].get("path") or f"first {case[2]['first']:,}"
        print(f"| {case[0]} | {baseline} | {' | '.join(f'{cell:,}' for cell in cells)} |", flush=True)


def clocks():
    """Wall seconds, and CPU seconds with those of finished child processes."""
    now = os.times()
    return np.array([now.elapsed, sum(now[:4])])


def times():
    from statsmodels.tsa.arima.model import ARIMA

    began = clocks()
    spcflow("design", *CASES[0], 0.9)
    ours = clocks() - began
    table = np.genfromtxt(DATA / "tep/d00.csv", delimiter=",", names=True)
    began = clocks()
    with warnings.catch_warnings(action="ignore"):
        for name in (name for name in table.dtype.names if name.startswith("XM")):
            for order in ORDERS:
                ARIMA(table[name], order=order).fit()
    theirs = clocks() - began
    for clock, our, their in zip(("Wall", "CPU"), ours, theirs, strict=True):
        print(f"{clock}: spcflow design {our:.1f} s, statsmodels {their:.1f} s, ratio {our / their:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--time", action="store_true", help="Measure the design's time, not the signals.")
    (times if parser.parse_args().time else signals)()
