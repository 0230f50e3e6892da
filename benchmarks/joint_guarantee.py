"""How often a joint monitor's `guarantee: 0.9` holds, on simulated plants of 10 correlated AR(1) tags.

Usage: python -m benchmarks.joint_guarantee [BASELINES] [ROWS]
"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.signal import lfilter

from spcflow.core.baseline import Baseline
from spcflow.design.joint.parts import parts_of
from spcflow.design.joint.pipeline import plan_joint
from spcflow.spec.loader import monitor_spec
from spcflow.stats.joint.filter import JointFilter, points_of

TAGS, FUTURE, TARGETS = 10, 40_000, (100, 1000)
JOINT = {"fields": "*", "joint": True, "design": {"arl0": TARGETS[0], "guarantee": 0.9}}
MIXING = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(TAGS), range(TAGS))))


def plant(rows, phi, freedom, random):
    shape = TAGS, rows + 500
    shocks = random.standard_t(freedom, shape) if freedom else random.standard_normal(shape)
    return lfilter([1], [1, -phi], MIXING @ shocks)[:, 500:].T


def rates(baseline, future):
    """The share of rows that signal, over the promised share, at each target."""
    inputs = {f"tag{number}": column for number, column in enumerate(baseline.T)}
    plan = plan_joint(monitor_spec(JOINT), Baseline(baseline[:, 0], inputs=inputs)).plan
    _, process, scorer = parts_of(plan)
    kalman, z = JointFilter(process), (future - process.means) / process.deviations
    forecasts = kalman.update(kalman.start(z[0]), z, np.ones(z.shape, bool))[1]
    scores = scorer.update(scorer.start(1), scorer.read_joint(points_of(process, forecasts)))[1][0, 100:]
    # The limit is in proportion to the log of the target.
    return [arl * np.mean(scores > plan.limit * np.log(arl) / np.log(TARGETS[0])) for arl in TARGETS]


def main(count=100, rows=500):
    print(f"{count} baselines of {rows} rows. Kept; and the median and 90th percentile of rate over promise")
    for phi in (0.8, 0.98):
        for freedom in (None, 4):
            random = np.random.default_rng(0)
            future = plant(FUTURE, phi, freedom, random)
            found = np.array([rates(plant(rows, phi, freedom, random), future) for _ in range(count)]).T
            cells = (
                f"arl0 {arl}: {np.mean(each <= 1):.2f} ({np.median(each):.2f}, {np.quantile(each, 0.9):.2f})"
                for arl, each in zip(TARGETS, found, strict=True)
            )
            print(f"phi {phi:<4} {'t(4)' if freedom else 'normal':6}", *cells, sep="   ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
