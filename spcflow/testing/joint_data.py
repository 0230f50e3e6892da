"""Simulated rows of several tags, with all that a multivariate chart must bear."""

from collections.abc import Iterator

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.joint_process import JointFit, JointPoints, JointProcess
from spcflow.core.lfilter import recurse
from spcflow.models.joint import Multinormal, Var
from spcflow.stats.joint import readings
from spcflow.stats.joint.filter import Forecasts, JointFilter, points_of

_TAGS = ("a", "b", "c", "d")


def _rows(count: int, phi: float, seed: int) -> Floats:
    noise = np.random.default_rng(seed).standard_normal((len(_TAGS) + 1, count))
    rows = recurse([1.0, 0.0], [1.0, -phi], noise[1:] + noise[0], np.zeros((len(_TAGS), 1)))[0].T
    if phi:
        rows[:, -1] = np.repeat(rows[::3, -1], 3)[:count]
    return 10 + 2 * rows


def fits() -> Iterator[tuple[str, JointFit]]:
    given = Multinormal(mean=(10.0,), sigma=(3.0,)).for_fields(_TAGS)
    yield "a given model of independent rows", JointFit(given)
    for words, model, phi in (
        ("independent rows", Multinormal(), 0.0),
        ("an autoregression with a held tag", Var(), 0.7),
    ):
        rows = _rows(300, phi, 0)
        yield words, model.fit(Baseline(rows[:, 0], inputs=dict(zip(_TAGS, rows.T, strict=True))))


def points(process: JointProcess, lanes: int, count: int) -> JointPoints:
    """In control, then with one tag up, then noisy; and with missing cells throughout."""
    kalman, each = JointFilter(process), []
    for lane in range(lanes):
        x = _rows(count, 0.0 if process.independent else 0.7, lane + 1)
        x[count // 3 : count // 2, lane % len(_TAGS)] += 8
        x[2 * count // 3 :, 0] = 2 * x[2 * count // 3 :, 0] - 10
        x[7::11, lane % len(_TAGS)] = np.nan
        _, x, due = readings.follow(readings.start(len(_TAGS)), x, process.beats, process.carries)
        z = (x - process.means) / process.deviations
        each.append(kalman.update(kalman.start(z[0]), z, due)[1])
    return points_of(process, Forecasts(*map(np.stack, zip(*each, strict=True))))
