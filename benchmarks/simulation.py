"""The simulation engine against the time that one core takes to draw the normal numbers of its runs.

python benchmarks/simulation.py
"""

import time

import numpy as np

from spcflow.core.chart import Chart
from spcflow.core.engine import Problem, Target
from spcflow.core.process import Process, Setting
from spcflow.engines.simulation import Simulation
from spcflow.registry import default_registry

SETTING = Setting(Process(phi=(0.9,), theta=(0.5,)))
CHARTS = [
    {"type": "shewhart"},
    {"type": "ewma", "lambda": 0.1},
    {"type": "cusum", "k": 0.5},
    {"type": "second_order", "alpha1": 0.863, "alpha2": 0.105, "beta": 0.847},
    {"type": "ewma", "lambda": 0.1, "input": "observations"},
]


def best_time(work, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def seconds_a_normal():
    random, out = np.random.default_rng(0), np.empty(2**16)
    return best_time(lambda: [random.standard_normal(out=out) for _ in range(200)])[0] / (200 * len(out))


def row(block, normal):
    engine, problem = Simulation(), Problem(default_registry().validate(Chart, block).bind(SETTING), SETTING)
    search, (limit, found) = best_time(lambda: engine.calibrate(problem, Target(500)), 3)
    single, run = best_time(lambda: engine.run_length(problem, limit), 3)
    # Only the points up to each run's signal count: runs = (sdrl / error)^2, each of the mean length.
    ratios = [t / ((r.sdrl / r.error) ** 2 * r.arl * normal) for t, r in ((single, run), (search, found))]
    name = f"{block['type']} of {block.get('input', 'residuals')}"
    return f"| {name} | {single:.2f} s | {ratios[0]:.2f} | {search:.2f} s | {ratios[1]:.2f} |"


def main():
    normal = seconds_a_normal()
    print(f"One normal number takes {normal * 1e9:.1f} ns.\n")
    print("| Chart | ARL 500 to 0.3% | Ratio | Its limit | Ratio |\n|---|---|---|---|---|")
    for block in CHARTS:
        print(row(block, normal), flush=True)


if __name__ == "__main__":
    main()
