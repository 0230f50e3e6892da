"""Adds shifts to the samples of a replay. They are sized from a first replay of the data as it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.batch import Clock
from spcflow.core.errors import DataError, did_you_mean
from spcflow.core.joint_process import JointProcess
from spcflow.core.names import fold
from spcflow.core.process import Process
from spcflow.design.plan import Plan
from spcflow.monitor.block import Samples
from spcflow.monitor.monitor import Monitor
from spcflow.spec.testing import AddedShift
from spcflow.stats.counts import shift_height


@dataclass(frozen=True)
class History:
    """One monitor's samples in a replay, and what it made of them."""

    name: str
    clock: Clock
    zone: tzinfo
    index: Floats
    time: Floats
    value: Floats
    expected: Floats
    statistic: Floats
    limit: Floats
    """NaN while the monitor learns."""

    def between(self, start: float | datetime | None, end: float | datetime | None) -> slice:
        """The samples from one moment to another, both included. Moments mean what they do in a baseline."""
        first, last = 0, len(self.index)
        if start is not None:
            column, bound = self._against(start)
            first = int(np.append(column >= bound, True).argmax())
        if end is not None:
            column, bound = self._against(end)
            last = first + int(np.append(column[first:] > bound, True).argmax())
        return slice(first, last)

    @property
    def is_dated(self) -> bool:
        return self.clock != "counter" and not np.isnan(self.time).all()

    def _against(self, moment: float | datetime) -> tuple[Floats, float]:
        if not isinstance(moment, datetime):
            return self.index if self.is_dated or np.isnan(self.time).all() else self.time, moment
        if not self.is_dated:
            raise DataError(f"the samples of '{self.name}' have no dates", cure="Give sample numbers.")
        return self.time, self.seconds(moment)

    def seconds(self, moment: datetime) -> float:
        return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()


def changes(history: History, plan: Plan, shift: AddedShift, baseline: Baseline | None) -> Floats:
    """What a shift adds to each sample; for counts, to their rate.

    With `stages`, the plan is the last one's, and `baseline` is that stage's.
    """
    span = history.between(shift.at, shift.until)
    if span.start == span.stop:
        cure = f"It has {len(history.index):,} samples in all. Check 'at' and 'until'."
        raise DataError(f"the shift covers no sample of '{history.name}'", cure=cure)
    if np.isnan(history.limit[span.start]):
        later = history.index[span.start :][np.isfinite(history.limit[span.start :])]
        cure = f"Monitoring begins at sample {later[0]:,.0f}." if len(later) else "Give it an earlier 'at'."
        raise DataError(f"the shift begins while '{history.name}' is learning its baseline", cure=cure)
    if (
        baseline
        and history.index[span.start] < baseline.first_index
        and (shift.unit != "data" or shift.type == "variance")
    ):
        message = f"'{history.name}' has a later stage, so this shift cannot be sized by its model"
        raise DataError(message, cure="Add a change of the mean, with 'unit: data'.")
    if shift.field or isinstance(plan.setting.process, JointProcess):
        shift = _in_tags_units(history.name, plan.setting.process, shift)
    values, added = history.value[span], np.zeros(len(history.index))
    # An analyser that holds its readings must go on repeating them.
    fresh = np.append(True, values[1:] != values[:-1]) if plan.hold > 1 else np.ones(len(values), dtype=bool)
    path = _path(plan, shift, values[fresh], history.expected[span][fresh])
    added[span] = np.nan_to_num(path, posinf=0.0, neginf=0.0)[fresh.cumsum() - 1]
    return added


def _in_tags_units(monitor: str, process: Process, shift: AddedShift) -> AddedShift:
    if not isinstance(process, JointProcess):
        cure = "Choose what to shift with 'monitor'."
        raise DataError(f"'field' is for joint monitors, and '{monitor}' is not one", cure=cure)
    if (tag := _place(shift.field or "", process.fields)) is None:
        cure = did_you_mean(shift.field or "", process.fields)
        raise DataError(f"the shift needs a 'field' that is one of the tags of '{monitor}'", cure=cure)
    if shift.type == "variance":
        raise DataError("a change of variance cannot be added to a joint monitor", cure="Add a step instead.")
    sigma = float(process.deviations[tag])
    scale = {"process": sigma, "innovation": sigma * process.covariance[tag, tag] ** 0.5, "data": 1.0}
    return shift.model_copy(update={"size": shift.size * scale[shift.unit], "unit": "data"})


def _place(field: str, tags: Sequence[str]) -> int | None:
    return next((place for place, tag in enumerate(tags) if fold(tag) == fold(field)), None)


def _path(plan: Plan, shift: AddedShift, values: Floats, expected: Floats) -> Floats:
    process, transform = plan.setting.process, plan.transform
    if shift.type == "variance":
        process.require_measurements("a change of variance cannot be added to counts", "Add a step instead.")
        errors = transform.forward(values) - transform.forward(expected) if transform else values - expected
        path = process.shaping.apply(np.nan_to_num(errors, posinf=0.0, neginf=0.0) * (shift.size**0.5 - 1))
    else:
        path = shift_height(plan.setting, shift) * shift.shape(len(values))
        transform = None if shift.unit == "data" else transform
    return transform.backward(transform.forward(values) + path) - values if transform else path


@dataclass(frozen=True)
class Change:
    """What one shift adds to a monitor, or to a `field` of a joint one, at each of its indices."""

    field: str | None
    index: Floats
    added: Floats


class Shifter:
    """Adds each monitor's changes to its samples as they pass."""

    def __init__(self, changes: Mapping[str, Sequence[Change]], plans: Mapping[str, Plan]) -> None:
        self._changes, self._plans = changes, plans
        self._owed: dict[str, float] = {}
        """The fraction of a count that rounding has left over."""

    def __call__(self, block: Samples, monitors: Sequence[Monitor]) -> Samples:
        block = replace(
            block, value=block.value.copy(), cells=None if block.cells is None else block.cells.copy()
        )
        for lane, monitor in enumerate(monitors[row] for row in block.rows.tolist()):
            for change in self._changes.get(monitor.name, ()):
                added = np.interp(block.index[lane], change.index, change.added)
                if block.cells is not None:
                    # A tag that has not come yet has no cells.
                    if (tag := _place(change.field or "", monitor.tags[: block.cells.shape[2]])) is not None:
                        block.cells[lane, :, tag] += added
                elif counts := self._plans[monitor.name].setting.process.counts:
                    self._add_counts(monitor.name, block, lane, added, counts.family == "binomial")
                else:
                    block.value[lane] += added
        return block

    def _add_counts(self, name: str, block: Samples, lane: int, rates: Floats, bounded: bool) -> None:
        sizes = np.ones(len(rates)) if block.size is None else block.size[lane]
        owed = self._owed.get(name, 0.0) + np.nancumsum(rates * sizes)
        whole = np.diff(np.floor(owed + 0.5), prepend=0.0)
        self._owed[name] = float(owed[-1] - whole.sum())
        moved = np.clip(block.value[lane] + whole, 0, sizes if bounded else np.inf)
        block.value[lane] = np.where(whole == 0, block.value[lane], moved)
