"""From a monitor's spec and baseline to how its points are sampled, and its target in points."""

from __future__ import annotations

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.engine import Target
from spcflow.core.errors import DesignError
from spcflow.core.options import describe_duration
from spcflow.core.process import Sampling
from spcflow.spec.design import DEFAULT_ARL0, DesignSpec
from spcflow.spec.monitor import MonitorSpec

MOST_SIZES = 64


def sampling_of(spec: MonitorSpec, baseline: Baseline | None) -> Sampling:
    """What the spec says, with the rest read from the baseline as it was recorded."""
    apart = spec.subgroup.apart if spec.subgroup else spec.costs is not None
    interval = spec.every or (spec.intervals and spec.intervals.usual) or _interval(baseline)
    size, sizes = _sizes(baseline) if isinstance(spec.size, str) else (spec.size, ())
    return Sampling(_subgroup(spec, baseline), apart, size, interval, sizes)


def _subgroup(spec: MonitorSpec, baseline: Baseline | None) -> int | None:
    if spec.costs is not None:
        # The search for the cheapest design sets the size.
        return (spec.subgroup and spec.subgroup.size) or 1
    if spec.subgroup is None or spec.subgroup.size is not None:
        return spec.subgroup.size if spec.subgroup else None
    if baseline is None or baseline.subgroups is None or not np.isfinite(baseline.values).any():
        if spec.subgroup.fixed_size:
            return spec.subgroup.fixed_size
        raise DesignError(
            "there is no baseline to show the usual size of a subgroup", cure="Give 'subgroup.size' too."
        )
    sizes = np.unique(baseline.subgroups[np.isfinite(baseline.values)], return_counts=True)[1]
    return int(np.bincount(sizes).argmax())


def _sizes(baseline: Baseline | None) -> tuple[float | None, tuple[float, ...]]:
    """The mean size of the samples that were counted and, where they vary, equally likely sizes."""
    if baseline is None or baseline.sizes is None:
        return None, ()
    sizes = np.sort(baseline.sizes[np.isfinite(baseline.values) & (baseline.sizes > 0)])
    if not sizes.size or sizes[0] == sizes[-1]:
        return (float(sizes[0]) if sizes.size else None), ()
    count = min(len(sizes), MOST_SIZES)
    return float(sizes.mean()), tuple(sizes[(2 * np.arange(count) + 1) * len(sizes) // (2 * count)].tolist())


def _interval(baseline: Baseline | None) -> float | None:
    return None if baseline is None or baseline.times is None else usual_interval(baseline.times)


def usual_interval(times: Floats) -> float | None:
    """The mean spacing, leaving out gaps. Unlike the median, it is right for times rounded to the second."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return None
    usual = steps[(steps >= 0) & (steps <= 5 * np.median(steps[steps > 0]))]
    return float(usual.mean())


def target_of(design: DesignSpec, point_seconds: float | None) -> Target:
    if design.false_alarm is not None:
        return Target(design.false_alarm.probability, design.false_alarm.within)
    if design.false_alarm_every is None:
        return Target(design.arl0 or DEFAULT_ARL0)
    if point_seconds is None:
        raise DesignError(
            "'false_alarm_every' needs the time between samples, which is not known",
            cure="Give the monitor 'every', or a baseline with dates; or use 'arl0'.",
        )
    if design.false_alarm_every <= point_seconds:
        raise DesignError(
            f"a false alarm every {describe_duration(design.false_alarm_every)} is one at every point, as "
            f"points come every {describe_duration(point_seconds)}",
            cure="Give a longer time, with its unit, such as 30d.",
        )
    return Target(design.false_alarm_every / point_seconds)
