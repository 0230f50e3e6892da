"""How far a linear chart's state can stray before the chart signals."""

import math

import numpy as np

from spcflow.core.filter import Filter, largest_root
from spcflow.engines.exact.drive import Drive
from spcflow.engines.exact.recursion import Recursion

_HORIZON = 2**16


def reach(
    chart: Recursion, part: Filter, limit: float, drive: Drive, deviations: float
) -> tuple[float, float]:
    """The range of `part(B) e`: its mean path, and so many of its standard deviations on each side.

    The path ends where the chart's own mean is so far over the limit that it has surely signalled.
    """
    scale = max(drive.scale, 1.0)
    margin = deviations * scale * math.sqrt(part.variance())
    if drive.centred:
        return -margin, margin
    memory = 10 / (1 - largest_root(chart.filter.denominator))
    means = drive.means(min(drive.settled + drive.period + math.ceil(memory), _HORIZON, drive.longest))
    own = chart.filter.apply(means)
    sure = limit + 8 * scale * math.sqrt(chart.filter.variance())
    over = np.flatnonzero((np.abs(own) if chart.two_sided else own) > sure)
    path = part.apply(means[: over[0]] if over.size else means)
    return float(path.min(initial=0.0)) - margin, float(path.max(initial=0.0)) + margin
