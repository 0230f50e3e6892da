"""The trace that a shift leaves in the residuals, which the likelihood-ratio charts look for."""

import math
from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.errors import DesignError
from spcflow.core.process import Setting
from spcflow.core.shift import Shift

LONGEST_WINDOW = 1000


def main_shift(shifts: Sequence[Shift]) -> Shift:
    """The weightiest change of the mean, or a step of 1 if there is none."""
    moving = [shift for shift in shifts if shift.type != "variance" and shift.size]
    chosen = max(moving, key=lambda shift: shift.weight, default=Shift())
    return chosen.model_copy(update={"size": abs(chosen.size), "weight": 1.0})


def signature(shift: Shift, setting: Setting, length: int) -> Floats:
    """The mean of the first `length` points' residuals, turned so that a rise comes first."""
    n = setting.sampling.subgroup or 1
    trace = shift.signature(setting.process, length * n).reshape(length, n).sum(axis=1) / math.sqrt(n)
    if not trace.any():
        raise DesignError(
            f"the chart's shift does not move the residuals' mean within {length} points",
            cure="Give it a step, spike, ramp, sinusoid or custom shift whose size is not 0.",
        )
    return np.asarray(trace * np.sign(shift.size))
