"""How near the expected ppm comes to the truth, on simulated baselines of 3,000 samples at 2,000 ppm."""

import argparse

import numpy as np
from scipy import signal, stats

from spcflow.core.baseline import Baseline
from spcflow.design.advice.capability import capability
from spcflow.design.fit.fitting import fit_monitor
from spcflow.spec.advice import ToleranceSpec
from spcflow.spec.loader import monitor_spec

SAMPLES, SHARE = 3000, 0.002
GRID = np.linspace(-5.5, 5.5, 551)
TRUTHS = {
    "normal": stats.norm(10, 1),
    **{f"lognormal, sigma {sigma}": stats.lognorm(sigma) for sigma in (0.05, 0.25, 0.5, 1)},
    **{f"Weibull, shape {shape}": stats.weibull_min(shape) for shape in (0.8, 1.5, 3.6, 8)},
    **{f"folded normal, mean {mean}": stats.foldnorm(mean) for mean in (0, 0.7, 1.3, 2)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--phi", type=float, default=0.0, help="The lag-1 correlation of the normal scores.")
    options = parser.parse_args()
    model = {"type": "arima", "order": [1, 0, 0]} if options.phi else "iid"
    spec = monitor_spec({"model": model, "baseline": {"first": SAMPLES}})
    print("Expected over true ppm: the least, the most, and the seeds within a factor of 2")
    for number, (name, truth) in enumerate(TRUTHS.items()):
        tolerance, ratios = ToleranceSpec(lower=truth.ppf(SHARE), upper=truth.isf(SHARE)), []
        quantiles = truth.ppf(stats.norm.cdf(GRID))  # A table, as scipy inverts a folded normal slowly.
        for seed in range(options.seeds):
            shocks = np.random.default_rng([number, seed]).normal(size=SAMPLES + 200)
            scores = signal.lfilter([np.sqrt(1 - options.phi**2)], [1, -options.phi], shocks)[200:]
            fitted = fit_monitor(spec, Baseline(np.interp(scores, GRID, quantiles)))
            expected = capability(tolerance, fitted)[0]["expected_ppm"]
            ratios.append([expected[side] / (1e6 * SHARE) for side in ("above", "below")])
        cells = (
            f"{side} {each.min():.2f} to {each.max():.2f}, {np.sum((each > 0.5) & (each < 2)):3}"
            for side, each in zip(("USL", "LSL"), np.transpose(ratios), strict=True)
        )
        print(f"{name:26}", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main()
