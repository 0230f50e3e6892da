"""Samples a second of `monitor_array` beside river's PageHinkley, on simulated ARMA(1,1) data.

Usage: python -m benchmarks.array_monitor [--millions 4]

Each figure is the best of five, in CPU time. At the default `arl0` a false alarm comes every 400 samples.
"""

import argparse
import time

import numpy as np
from river.drift import PageHinkley

import spcflow

MODEL = {"type": "arima", "phi": [0.8], "theta": [0.3], "mean": 0, "sigma": 1}


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def page_hinkley(values):
    update = PageHinkley().update
    for value in values:
        update(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--millions", type=float, default=4)
    count = int(parser.parse_args().millions * 1e6)
    values = spcflow.Filter((1, -0.3), (1, -0.8)).apply(np.random.default_rng(0).standard_normal(count))
    gappy = np.where(np.random.default_rng(1).random(count) < 0.01, np.nan, values)
    usual, strict = spcflow.design_chart(model=MODEL), spcflow.design_chart(model=MODEL, arl0=1e6)
    cases = {
        "in control (target 8)": (values, usual),
        "1% missing (target 5)": (gappy, usual),
        "out of control": (values + 10, usual),
        "in control, arl0 1e6": (values, strict),
        "1% missing, arl0 1e6": (gappy, strict),
    }
    few = values[:500_000].tolist()
    # In turns, so that a busy moment of the machine does not fall on one side alone.
    rounds = [
        [seconds(page_hinkley, few), *(seconds(spcflow.monitor_array, *case) for case in cases.values())]
        for _ in range(5)
    ]
    theirs, *ours = np.array([len(few), *[count] * len(cases)]) / np.min(rounds, axis=0)
    print(f"PageHinkley                     {theirs / 1e6:5.1f} million/s")
    for label, rate in zip(cases, ours, strict=True):
        print(f"spcflow, {label:22} {rate / 1e6:5.1f} million/s, {rate / theirs:.2f} times")


if __name__ == "__main__":
    main()
