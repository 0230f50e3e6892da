"""Replay of a long CSV through `spcflow run`, beside pandas merely reading it. The data is simulated.

    python -m benchmarks.replay [--millions 1 2 5 10] [--repeats 3]

Each figure is the best of the repeats, for a whole process, start-up included; pandas is timed around
`read_csv` alone, and leaves the timestamps as text.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SPEC = """
sources:
  plant: {{type: csv, path: {path}, time: timestamp}}
monitors:
  value:
    baseline: {{first: 2000}}
    model: {{type: arima, order: [1, 0, 1]}}
    chart: {{type: cusum}}
    design: {{arl0: 370}}
sinks:
  log: {{type: jsonl, path: alarms.jsonl}}
"""
PANDAS = """
import sys, time, pandas
start, cpu = time.perf_counter(), time.process_time()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - start, time.process_time() - cpu)
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def write_data(path, rows, shift):
    """ARMA(1,1) samples a second apart, with `shift` added after the baseline."""
    import numpy as np
    from scipy.signal import lfilter

    values = 50 + lfilter([1, -0.4], [1, -0.8], np.random.default_rng(0).standard_normal(rows))
    values[2000:] += shift
    with path.open("w") as file:
        file.write("timestamp,value\n")
        for start in range(0, rows, 100_000):
            part = values[start : start + 100_000]
            times = (np.datetime64("2024-01-01T00:00:00") + start + np.arange(len(part))).astype(str)
            file.writelines(map("{},{:.6f}\n".format, times.tolist(), part.tolist()))


def measure(*arguments):
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return Run(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)


def compare(folder, rows, shift, repeats):
    data, spec = folder / "data.csv", folder / "spec.yaml"
    # In a process of its own, since a child's peak memory starts from its parent's.
    writer = multiprocessing.Process(target=write_data, args=(data, rows, shift))
    writer.start()
    writer.join()
    spec.write_text(SPEC.format(path=data.name))
    ours, theirs = [], []
    for _ in range(repeats):
        (folder / "alarms.jsonl").unlink(missing_ok=True)
        ours.append(measure("-m", "spcflow", "run", spec, "--json"))
        theirs.append(tuple(map(float, measure("-c", PANDAS, data).output.split())))
    best, (pandas, pandas_cpu) = min(ours), min(theirs)
    summary = json.loads(best.output)["monitors"]["value"]
    if summary["samples"] != rows:
        sys.exit(f"only {summary['samples']} of {rows} rows were monitored")
    print(
        f"{rows:>11,} {'out' if shift else 'in':>8} {best.seconds:>10.2f} {best.cpu_seconds:>6.2f} "
        f"{pandas:>9.2f} {pandas_cpu:>6.2f} {best.seconds / pandas:>6.2f} "
        f"{min(run.cpu_seconds for run in ours) / pandas_cpu:>7.2f} "
        f"{max(run.megabytes for run in ours):>8.0f} {summary['signals']:>10,}",
        flush=True,
    )
    return best.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--millions", type=float, nargs="+", default=[1, 2, 5, 10])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    sizes = [int(millions * 1e6) for millions in options.millions]
    print("       rows  control  spcflow s  CPU s  pandas s  CPU s  ratio  in CPU  peak MB    signals")
    with tempfile.TemporaryDirectory() as name:
        seconds = [compare(Path(name), rows, 0, options.repeats) for rows in sizes]
        shifted = compare(Path(name), sizes[-1], 10, options.repeats)
    print(f"Data that is out of control throughout takes {shifted / seconds[-1]:.2f} times as long.")
    print("Targets, at 10 million rows: a ratio of at most 5, in flat memory, and at most 3 times as long.")


if __name__ == "__main__":
    main()
