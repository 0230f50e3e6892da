"""Warnings that a chart can no longer be trusted: a frozen sensor, or a model that has stopped fitting."""

import math
from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.monitor.block import Samples, ScoredPoints
from spcflow.monitor.collector import Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.table import StateTable
from spcflow.monitor.state.window import WINDOW, ResidualWindow

_LEAST_FROZEN_RUN = 30
_MISFIT_WINDOWS = 3
_MISFIT_SPREAD = 1.4
_MISFIT_CORRELATION = 0.25

COLUMNS = {"misfits": 0, "misfit_warned": False}


def frozen_run(baseline: Baseline | None, hold: int) -> int:
    """How many equal samples in a row the baseline cannot explain, by rounding or by holding."""
    values = np.empty(0) if baseline is None else baseline.values[~np.isnan(baseline.values)]
    changes = np.flatnonzero(np.r_[True, np.diff(values) != 0, True])
    longest = max(int(np.diff(changes).max()), hold)
    return max(_LEAST_FROZEN_RUN, 10 * longest if longest > 1 else 0)


def check_frozen(
    block: Samples, stood: Ints, limit: Ints, monitors: Sequence[Monitor], collector: Collector
) -> None:
    """`stood[lanes, time + 1]` is for how many samples the value had stood, before the block and in it."""
    frozen = (stood >= limit) & (limit > 0)
    for lane, place in zip(*np.nonzero(frozen[:, 1:] != frozen[:, :-1]), strict=True) if frozen.any() else ():
        monitor = monitors[block.rows[lane]]
        if frozen[lane, place + 1]:
            index, time, value = block.at(lane, place)
            message = f"the sensor may be frozen: it has read {value:.8g} for {limit[lane, 0]} samples"
            collector.warn(monitor, index, time, "frozen", message)
        else:
            collector.withdraw_warning(monitor, "frozen")


def warn_of_near_misses(points: ScoredPoints, monitors: Sequence[Monitor], collector: Collector) -> None:
    if points.past_warning is None:
        return
    for lane, place in zip(*np.nonzero(points.past_warning & ~points.signal), strict=True):
        index, time, value = points.at(lane, place)
        fields = {"value": value, "severity": "info", "details": {"warning": "limit"}}
        monitor = monitors[points.rows[lane]]
        collector.event(monitor, "warning", index, time, value, message="past the warning limit", **fields)


def check_fit(
    block: Samples,
    window: ResidualWindow,
    table: StateTable,
    monitors: Sequence[Monitor],
    collector: Collector,
) -> None:
    """Warn when several windows in a row have the wrong spread or correlation, until as many fit."""
    lanes, places = window.laps()
    if not len(lanes):
        return
    spreads, correlations = _statistics(window.windows(lanes, places))
    with np.errstate(divide="ignore"):
        unfit = (np.abs(np.log(spreads)) > math.log(_MISFIT_SPREAD)) | (
            np.abs(correlations) > _MISFIT_CORRELATION
        )
    rows, misfits, warned = block.rows[lanes], table["misfits"], table["misfit_warned"]
    troubled = np.isin(rows, rows[unfit | (misfits[rows] > 0)])
    # Misfits are forgotten within so many windows that fit, so the others need no look.
    recent = unfit | (np.diff(lanes, prepend=-1) != 0)
    troubled &= np.convolve(recent, np.ones(_MISFIT_WINDOWS + 1))[: len(rows)] > 0
    for at, row in zip(np.flatnonzero(troubled).tolist(), rows[troubled].tolist(), strict=True):
        if not unfit[at] and not misfits[row]:
            continue
        misfits[row] = (
            min(misfits[row] + 1, _MISFIT_WINDOWS) if unfit[at] else (misfits[row] - 1) * warned[row]
        )
        if misfits[row] == _MISFIT_WINDOWS and not warned[row]:
            index, time, _ = block.at(lanes[at], places[at])
            collector.warn(
                monitors[row], index, time, "misfit", _misfit_message(spreads[at], correlations[at])
            )
            warned[row] = True
        elif misfits[row] == 0 and warned[row]:
            collector.withdraw_warning(monitors[row], "misfit")
            warned[row] = False


def _statistics(windows: Floats) -> tuple[Floats, Floats]:
    """Each window's standard deviation and lag-1 autocorrelation, which a shift or a spike hardly moves."""
    gaps = np.flatnonzero(np.isnan(windows))
    counts = WINDOW - np.bincount(gaps // WINDOW, minlength=len(windows))
    windows.put(gaps, 0.0)
    centred = windows - (windows.sum(axis=1) / np.maximum(counts, 1))[:, None]
    centred.clip(-4, 4, out=centred).put(gaps, 0.0)
    squares = np.einsum("ij,ij->i", centred, centred)
    correlations = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1]) / np.maximum(squares, 1e-12)
    enough = counts >= WINDOW // 2
    return np.where(enough, np.sqrt(squares / np.maximum(counts - 1, 1)), 1.0), correlations * enough


def _misfit_message(spread: float, correlation: float) -> str:
    return (
        f"the model no longer fits: its forecast errors have {spread:.2f} times the expected spread and an "
        f"autocorrelation of {correlation:.2f}, so the false-alarm rate is not the designed one. If the "
        "process has changed for good, give it a new baseline; if the spec names a 'model', try leaving "
        "that out"
    )
