"""Smoothed series, and their normal scores against what a baseline showed of them."""

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.lfilter import recurse

WEIGHT = 0.1
"""Of the newest row, in the averages that follow a level or a spread."""
KNOWN = 1e6
"""Degrees of freedom, where the model is given."""
_CAUTION = 7.0
"""Set on simulated plants, and checked by `benchmarks/joint_guarantee.py`."""
_WARM_UP = 20
_CHUNK = 256
"""Rows in which the weights of a gated average grow by 5e11, which doubles still add up well."""


def normal_score(t: Floats, freedom: Floats | float) -> Floats:
    """Very nearly the standard normal value with the same tail as Student's `t`."""
    return np.asarray(np.copysign(np.sqrt((freedom - 0.5) * np.log1p(t * t / freedom)), t))


def t_value(score: float, freedom: Floats) -> Floats:
    """The inverse of `normal_score`."""
    return np.asarray(np.sqrt(freedom * np.expm1(score**2 / (freedom - 0.5))))


def smoothed(x: Floats, before: Floats, weight: float = WEIGHT) -> Floats:
    """The EWMA of `x[..., time, tags]`, on from `before[..., tags]`. A NaN leaves it as it is."""
    if weight == 1 and not np.isnan(x).any():
        return x
    if x.shape[-2] == 1:
        return np.where(np.isnan(x), before[..., None, :], (1 - weight) * before[..., None, :] + weight * x)
    if not (missing := np.isnan(x)).any():
        memory = (1 - weight) * before[..., None]
        return recurse([weight, 0.0], [1.0, weight - 1], x.swapaxes(-1, -2), memory)[0].swapaxes(-1, -2)
    keep = max(1 - weight, 1e-18)
    size = max(int(_CHUNK * np.log(1 - WEIGHT) / np.log(keep)), 1) if weight > WEIGHT else _CHUNK
    powers, result = keep ** -np.arange(size + 1.0), np.empty_like(x)
    for first in range(0, x.shape[-2], size):
        span = np.s_[..., first : first + size, :]
        growth = powers[np.cumsum(~missing[span], axis=-2)]
        total = np.cumsum(np.where(missing[span], 0.0, x[span]) * growth, axis=-2)
        result[span] = (before[..., None, :] + weight * total) / growth
        before = result[span][..., -1, :]
    return result


def calibrated(y: Floats) -> Floats:
    """`[3, channels]`: the mean, the deviation and the degrees of freedom of each column of `y[time]`.

    A channel that wandered in the baseline gets few degrees of freedom, and so a wide limit.
    """
    y = y[min(_WARM_UP, len(y) // 4) :]
    centred, count = y - y.mean(axis=0), len(y)
    power = np.abs(np.fft.rfft(centred, 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: count // 4 + 1]
    memory = ((covariance[1:] / np.maximum(covariance[0], 1e-300)) ** 2).sum(axis=0)
    return np.array(
        [y.mean(axis=0), np.maximum(y.std(axis=0), 1e-3), np.maximum(count / (1 + 2 * memory), 2)]
    )


def highest(y: Floats, calibration: Floats, either_side: bool = False) -> Floats:
    """The largest of `scored(y)` in each row, and at least 0, in fewer passes over the channels."""
    mean, deviation, freedom = calibration
    squares = (y - mean) / (deviation * np.sqrt(freedom + 2))
    squares *= squares if either_side else np.maximum(squares, 0.0)
    np.log1p(squares, out=squares)
    squares *= freedom - 0.5
    return np.asarray(np.sqrt(squares.max(axis=-1)))


def level_calibration(levels: Floats) -> Floats:
    """That of the smoothed `levels[time, tags]` of a baseline."""
    return calibrated(smoothed(levels.clip(-8, 8), np.zeros(levels.shape[1])))


def known_levels(tags: int) -> Floats:
    """The calibration of smoothed levels that are independent and standard normal."""
    return np.tile([[0.0], [(WEIGHT / (2 - WEIGHT)) ** 0.5], [KNOWN]], tags)


def scored(y: Floats, calibration: Floats) -> Floats:
    """The normal scores of `y[..., channels]`."""
    mean, deviation, freedom = calibration
    return normal_score((y - mean) / (deviation * np.sqrt(1 + 2 / freedom)), freedom)


def cautious(calibration: Floats, margin: float = 1.0) -> Floats:
    """Widened for a baseline that happened to be quiet: with `margin` 1, for all but one baseline in ten."""
    mean, deviation, freedom = calibration
    return np.array([mean, deviation * (1 + margin * _CAUTION / freedom), freedom])


def reach(score: float, calibration: Floats) -> Floats:
    """How far from its mean each channel is when it has this normal score."""
    _, deviation, freedom = calibration
    return np.asarray(deviation * np.sqrt(1 + 2 / freedom) * t_value(score, freedom))


def level_bounds(calibration: Floats) -> Floats:
    """Where levels are clipped: a wild value is soon forgotten, yet a lasting one can pass any limit."""
    return np.asarray(np.clip(np.abs(calibration[0]) + 2 * reach(7.0, calibration), 8.0, 1e4))
