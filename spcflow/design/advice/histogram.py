"""The histogram of a capability study."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.stats.distributions import Distribution

MOST_BARS = 40


def histogram(
    values: Floats, outside: Bools, limits: Sequence[float], distribution: Distribution | None
) -> dict[str, Any]:
    """Bars of one `width` from `start`: their `counts`, those `outside` the limits, and those `expected`.

    Wild values would squeeze all the rest into one bar, so they are only counted, as `beyond` each end.
    """
    low, high = np.quantile(values, [0.02, 0.98])
    ends, reach = [low, high, *limits], high - low
    near = values[(values >= min(ends) - reach) & (values <= max(ends) + reach)]
    start, width = _bars(np.unique(near), min(max(round(math.sqrt(len(values))), 5), MOST_BARS))
    edges = start + width * np.arange(math.floor((near.max() - start) / width) + 2)
    with np.errstate(all="ignore"):
        expected = distribution and (len(values) * np.diff(distribution.below(edges))).round(3).tolist()
    return {
        "start": start,
        "width": width,
        "counts": np.histogram(values, edges)[0].tolist(),
        "outside": np.histogram(values[outside], edges)[0].tolist(),
        "expected": expected,
        "beyond": [int((values < edges[0]).sum()), int((values > edges[-1]).sum())],
    }


def _bars(distinct: Floats, count: int) -> tuple[float, float]:
    """Each bar of rounded values holds equally many of the gauge's steps, or they would look like a comb."""
    span = float(np.ptp(distinct))
    step = float(np.diff(distinct).min()) if span else abs(float(distinct[0])) / 100 or 1.0
    steps = (distinct - distinct[0]) / step
    if span < 1000 * step and np.abs(steps - steps.round()).max() < 0.01:
        return float(distinct[0]) - step / 2, step * max(round(span / count / step), 1)
    unit = 10.0 ** math.floor(math.log10(span / count))
    width = next(unit * size for size in (1, 2, 2.5, 5, 10) if 1.25 * unit * size >= span / count)
    return min(width * math.floor(distinct[0] / width), float(distinct[0])), width
