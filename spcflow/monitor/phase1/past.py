"""Takes a baseline that lies in the past from what is on record, for a monitor that an edit has reset."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.batch import Clock
from spcflow.core.errors import DataError
from spcflow.monitor.block import Samples
from spcflow.monitor.phase1.baseline import BaselineSelector, assemble
from spcflow.monitor.state.table import StateTable
from spcflow.spec.monitor import MonitorSpec


@dataclass
class Past:
    """What a runtime knows beyond the monitors' own state. This one knows only the time."""

    now: float = 0.0
    expiry: float = -math.inf
    """The state of a monitor that was removed before this is deleted."""

    def samples(self, monitor: str) -> Samples | None:
        """A monitor's history since it last counted from 1, as one lane."""
        return None

    def baseline(self, monitor: str) -> Baseline | None:
        """That of a monitor's last design."""
        return None


def one_lane(**columns: Any) -> Samples:
    """From flat columns, among them `index`, `time` and `value`."""
    blank = {
        "broken": np.zeros(len(columns["index"]), bool),
        "line": np.zeros(len(columns["index"]), np.int64),
    }
    return Samples.from_columns(
        np.zeros(1, np.int64), {key: column[None] for key, column in (blank | columns).items()}
    )


def samples_of(baseline: Baseline) -> Samples:
    times = np.full(len(baseline.values), np.nan) if baseline.times is None else baseline.times
    own = {"size": baseline.sizes, "subgroup": baseline.subgroups}
    own |= {f"input:{name}": column for name, column in baseline.inputs.items()}
    columns = {key: column for key, column in own.items() if column is not None}
    return one_lane(index=baseline.index, time=times, value=baseline.values, **columns)


def names_a_past(spec: MonitorSpec) -> bool:
    """Whether its baseline is given by places in the data, rather than as the next so many samples."""
    chosen = spec.baseline
    if chosen is None or chosen.path is not None or chosen.where or spec.stages:
        return False
    return chosen.start is not None or chosen.end is not None or bool(chosen.exclude)


def past_baseline(
    spec: MonitorSpec,
    selector: BaselineSelector,
    records: list[Samples],
    latest: tuple[int, float],
    clock: Clock,
) -> Baseline | None:
    """The fullest that any of the records gives; None if it would not be complete by the `latest` sample."""
    assert spec.baseline is not None
    found = []
    try:
        now = one_lane(index=np.array([latest[0] + 1]), time=np.array([latest[1]]), value=np.array([np.nan]))
        is_over = bool(selector.outside(spec.baseline, now, clock)[1].any())
        for samples in records:
            scratch = StateTable()
            scratch.append(selector.columns)
            inside, ends = selector.select(samples, scratch, clock)
            for part in samples.select(inside) if is_over or ends[0] >= 0 else ():
                found.append(assemble(part, selector.excluded(part, clock), clock, spec.max_gap))
    except DataError:
        return None  # The monitor reports it when its own samples meet it.
    return max(found, key=lambda baseline: np.isfinite(baseline.values).sum(), default=None)
