"""Adds shifts to the samples of a replay. They are sized from a first replay of the data as it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.batch import Clock
from spcflow.core.errors import DataError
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
    values, added = history.value[span], np.zeros(len(history.index))
    # An analyser that holds its readings must go on repeating them.
    fresh = np.append(True, values[1:] != values[:-1]) if plan.hold > 1 else np.ones(len(values), dtype=bool)
    path = _path(plan, shift, values[fresh], history.expected[span][fresh])
    added[span] = np.nan_to_num(path, posinf=0.0, neginf=0.0)[fresh.cumsum() - 1]
    return added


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


class Shifter:
    """Adds each monitor's `changes` to its samples as they pass."""

    def __init__(self, added: Mapping[str, tuple[Floats, Floats]], plans: Mapping[str, Plan]) -> None:
        """`added` has each shifted monitor's indices, and the changes there."""
        self._added, self._plans = added, plans
        self._owed: dict[str, float] = {}
        """The fraction of a count that rounding has left over."""

    def __call__(self, block: Samples, monitors: Sequence[Monitor]) -> Samples:
        values = block.value.copy()
        for lane, row in enumerate(block.rows.tolist()):
            if (name := monitors[row].name) not in self._added:
                continue
            change = np.interp(block.index[lane], *self._added[name])
            if (counts := self._plans[name].setting.process.counts) is None:
                values[lane] += change
                continue
            sizes = np.ones(len(change)) if block.size is None else block.size[lane]
            owed = self._owed.get(name, 0.0) + np.nancumsum(change * sizes)
            whole = np.diff(np.floor(owed + 0.5), prepend=0.0)
            self._owed[name] = float(owed[-1] - whole.sum())
            moved = np.clip(values[lane] + whole, 0, sizes if counts.family == "binomial" else np.inf)
            values[lane] = np.where(whole == 0, values[lane], moved)
        return replace(block, value=values)
