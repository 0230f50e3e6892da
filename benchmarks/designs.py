"""How long users wait for designs, in units of N, the CPU time to draw 1e9 normals.

    python -m benchmarks.designs [guarantee run init report compare filter growth]

Commands are timed whole, with their imports and their processes. `benchmarks.optima` times `chart: auto`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.signal import lfilter

from benchmarks.optima import billion_normals
from spcflow.core.baseline import Baseline
from spcflow.core.machine import keep_freed_memory
from spcflow.design.pipeline import design_monitor
from spcflow.runtime.baselines import baselines
from spcflow.spec.loader import load_spec, monitor_spec
from tests.design.published import optima
from tests.support import ROOT, shared

GUARANTEE = {"arl0": 1000, "guarantee": 0.9}


def command(*arguments, output=subprocess.DEVNULL):
    """CPU and elapsed seconds."""
    before, began = os.times(), time.monotonic()
    program = [sys.executable, "-m", "spcflow", *map(str, arguments)]
    subprocess.run(program, check=True, stdout=output, stderr=subprocess.DEVNULL)
    after = os.times()
    spent = after.children_user + after.children_system - before.children_user - before.children_system
    return spent, time.monotonic() - began


def saved(folder, **spec):
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    return folder / "spec.yaml"


def design_time(spec, baseline):
    began = time.process_time()
    design_monitor(spec, baseline)
    return time.process_time() - began


def guarantee(folder):
    for file, fields, first, arl0 in (
        ("batadal/normal_year.csv", ["L_*", "P_*"], 500, 370),
        ("batadal/normal_year.csv", ["L_*", "P_*"], 2000, 370),
        ("batadal/normal_year.csv", ["L_*", "P_*"], 2000, 1000),
        ("tep/d00.csv", ["X*"], 500, 1000),
    ):
        monitor = {"fields": fields, "baseline": {"first": first}, "design": GUARANTEE | {"arl0": arl0}}
        sources = {"plant": {"type": "csv", "path": str(shared(f"data/{file}"))}}
        requests = baselines(load_spec(saved(folder, sources=sources, monitors={"tags": monitor})))
        times = [design_time(request.spec, request.baseline) for request in requests]
        yield (
            f"A guaranteed design: {len(times)} tags of {file}, baseline {first}, arl0 {arl0}",
            statistics.mean(times),
            None,
        )


def run(folder):
    source = {"type": "csv", "path": str(shared("data/batadal/normal_year.csv"))}
    tags, defaults = [f"L_T{n}" for n in range(1, 8)], {"baseline": {"first": 2000}, "design": GUARANTEE}
    spec = saved(folder, sources={"plant": source}, defaults=defaults, monitors={"tanks": {"fields": tags}})
    yield "`run`: 7 tags of batadal in one source", *command("run", spec)
    monitors = {tag: {"source": tag} for tag in tags}
    spec = saved(folder, sources={tag: dict(source) for tag in tags}, defaults=defaults, monitors=monitors)
    yield "`run`: the same in 7 sources", *command("run", spec)


def init(folder):
    yield "`init` on batadal/normal_year.csv", *command("init", shared("data/batadal/normal_year.csv"))


def report(folder):
    with (folder / "rings.yaml").open("w") as spec:
        command("init", shared("data/qcc/pistonrings.csv"), output=spec)
    yield "`report` on the piston rings", *command("report", spec.name, "-o", folder / "report.html")


def compare(folder):
    for chart in "cp":
        yield (
            f"`compare` on {chart}.yaml",
            *command("compare", ROOT / "configs" / "everyday" / f"{chart}.yaml"),
        )


def linear_filter(folder):
    for number, chance, within in ((2, 0.02, 10), (8, 0.02, 10), (19, 0.1, 100)):
        example = optima()[number - 1]
        asked = {"false_alarm": {"probability": chance, "within": within}, "shift": example["shift"]}
        spec = monitor_spec({"model": example["model"], "chart": "linear_filter", "design": asked})
        yield f"`linear_filter`: example {number}, {chance} within {within}", design_time(spec, None), None


def growth(folder):
    """Simulated ARMA(1, 1) tags, at ten times the baseline, the tags and the rows."""

    def draw(*shape):
        return lfilter([1, -0.4], [1, -0.8], np.random.default_rng(0).standard_normal(shape), axis=0)

    for first in (2000, 20_000):
        spec, baseline = (
            monitor_spec({"baseline": {"first": first}, "design": GUARANTEE}),
            Baseline(draw(first)),
        )
        tracemalloc.start()
        design_monitor(spec, baseline)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield (
            f"A guaranteed design: baseline {first:,}, {peak / 1e6:.0f} MB",
            design_time(spec, baseline),
            None,
        )
    for rows, tags in ((6000, 5), (6000, 50), (60_000, 5)):
        pd.DataFrame(draw(rows, tags)).add_prefix("tag").to_csv(folder / "tags.csv", index=False)
        yield f"`init`: {tags} tags, {rows:,} rows", *command("init", folder / "tags.csv")


WORK = {
    each.__name__.removeprefix("linear_"): each
    for each in (guarantee, run, init, report, compare, linear_filter, growth)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", nargs="*", help=f"Some of {', '.join(WORK)}. The default is all.")
    names = parser.parse_args().work or WORK
    keep_freed_memory()
    print("| Work | CPU, s | N, s | CPU, N | Elapsed, s |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            unit = billion_normals()
            for label, cpu, elapsed in WORK[name](Path(folder)):
                waited = "" if elapsed is None else f"{elapsed:.1f}"
                print(f"| {label} | {cpu:.2f} | {unit:.1f} | {cpu / unit:.3f} | {waited} |", flush=True)


if __name__ == "__main__":
    main()
