"""Samples a second of `monitor_array` beside river's PageHinkley, on simulated ARMA(1,1) data.

Usage: python -m benchmarks.array_monitor
"""

import time

import numpy as np
from river.drift import PageHinkley

import spcflow

SAMPLES = 4_000_000
MODEL = {"type": "arima", "phi": [0.8], "theta": [0.3], "mean": 0, "sigma": 1}


def best_rate(work, samples):
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return samples / min(times)


def main():
    shocks = np.random.default_rng(0).standard_normal(SAMPLES)
    values = spcflow.Filter((1, -0.3), (1, -0.8)).apply(shocks)
    design, few = spcflow.design_chart(model=MODEL), values[:500_000].tolist()

    def page_hinkley():
        update = PageHinkley().update
        for value in few:
            update(value)

    theirs = best_rate(page_hinkley, len(few))
    print(f"PageHinkley                 {theirs / 1e6:5.1f} million/s")
    gappy = np.where(np.random.default_rng(1).random(SAMPLES) < 0.01, np.nan, values)[:400_000]
    for label, series in {"in control": values, "out of control": values + 10, "1% missing": gappy}.items():
        ours = best_rate(lambda series=series: spcflow.monitor_array(series, design), len(series))
        print(f"spcflow, {label:18} {ours / 1e6:5.1f} million/s, {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
