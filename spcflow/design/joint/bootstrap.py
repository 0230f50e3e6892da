"""How much higher a multivariate chart's scores run after an unlucky baseline."""

import math
from dataclasses import replace

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DesignError
from spcflow.core.joint_chart import JointChart
from spcflow.core.joint_process import JointModel, JointProcess
from spcflow.stats.joint.filter import JointFilter, points_of
from spcflow.stats.joint.simulation import LONGEST_BASELINE, JointSampler

_FUTURE, _SETTLING = 1000, 50
"""Rows in each of the simulated futures, and those at its start that are not counted."""
_FUTURES = 8


def inflation(
    model: JointModel, chart: JointChart, process: JointProcess, arl: float, guarantee: float
) -> float:
    """The factor on a known process's limit, at which this share of baselines keep the promise.

    Baselines are drawn from the process and fitted as the real one was. Each fit scores the same futures.
    """
    from scipy.special import stdtrit

    count, rows = (24 if process.tags <= 30 else 10), min(process.rows or 0, LONGEST_BASELINE)
    baselines = JointSampler(process, count, 3).readings(rows)[0]
    future, due = JointSampler(process, _FUTURES, 4).readings(_FUTURE)
    level = 1 - max(1 / arl, 0.005)
    truth = replace(process.gaussian_twin(), means=0 * process.means, deviations=1 + 0 * process.means)
    usual, logs = _high_score(chart, truth, future, due, level), []
    for z in baselines:
        fit = model.fit(Baseline(z[:, 0], inputs=dict(zip(process.fields, z.T, strict=True))))
        fitted = fit.model.process()
        assert isinstance(fitted, JointProcess)
        if fitted.fields == process.fields:
            logs.append(math.log(_high_score(chart, fitted, future, due, level) / usual))
    if len(logs) < 3:
        raise DesignError("the baseline is too short for a guarantee", cure="Take a longer one.")
    reach = float(stdtrit(len(logs) - 1, guarantee)) * math.sqrt(1 + 1 / len(logs))
    return math.exp(float(np.mean(logs) + reach * np.std(logs, ddof=1)))


def _high_score(chart: JointChart, process: JointProcess, rows: Floats, due: Bools, level: float) -> float:
    scorer, z = chart.bind_joint(process), (rows - process.means) / process.deviations
    forecasts = JointFilter(process).complete(np.repeat(z[:, :1], 4, axis=1), due[0], z, due)[1]
    x = scorer.read_joint(points_of(process, forecasts))[:, _SETTLING:]
    return max(float(np.quantile(scorer.update(scorer.start(len(x)), x)[1], level)), 1e-9)
