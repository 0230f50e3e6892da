"""The upsets that a chart is designed to catch."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spcflow.core.arrays import Floats
from spcflow.core.options import Options
from spcflow.core.process import Process


class Shift(Options):
    """A change in the process, from the first charted sample on."""

    type: Literal["step", "spike", "ramp", "sinusoid", "custom", "variance"] = Field(
        "step", description="The shape of the change."
    )
    size: float = Field(
        1.0,
        description="The height; for `ramp`, the rise in each sample; for `variance`, the new process "
        "variance over the old.",
    )
    unit: Literal["process", "innovation", "data"] = Field(
        "process",
        description="The unit of `size`: the process's standard deviation (the innovation's for an "
        "integrated model), the innovation's, or the data's own.",
    )
    period: float | None = Field(None, ge=2, description="For `sinusoid`: samples in a cycle.")
    length: int | None = Field(None, ge=1, description="For `ramp`: samples after which it levels off.")
    values: tuple[float, ...] | None = Field(
        None,
        min_length=1,
        description="For `custom`: the path, in multiples of `size`. The last value holds.",
    )
    through: Literal["innovations", "mean", "noise"] | None = Field(
        None,
        description="For `variance`: where the change enters. `mean` and `noise` need an `ar1_noise` "
        "model; the default is `innovations`.",
    )
    weight: float = Field(1.0, gt=0, description="This shift's weight in a list of shifts.")

    @model_validator(mode="after")
    def _keys_suit_type(self) -> Self:
        owners = {"period": "sinusoid", "values": "custom", "length": "ramp", "through": "variance"}
        for key, owner in owners.items():
            if getattr(self, key) is not None and self.type != owner:
                raise ValueError(f"'{key}' belongs to a shift of type {owner}; remove it or change the type")
            if getattr(self, key) is None and self.type == owner and key in ("period", "values"):
                raise ValueError(f"a {owner} shift needs '{key}'")
        if self.type == "variance" and self.size <= 0:
            raise ValueError("the size of a variance shift is a ratio of variances, so it must be above 0")
        return self

    def height(self, process: Process) -> float:
        """`size`, in the data's units."""
        return self.size * {"process": process.deviation, "innovation": process.sigma, "data": 1.0}[self.unit]

    def shape(self, length: int, skip: int = 0) -> Floats:
        """The change in the mean, in multiples of `size`, at samples `skip + 1` to `skip + length`."""
        t = np.arange(skip, skip + length)
        if self.period is not None:
            return np.asarray(np.cos(2 * np.pi * t / self.period))
        if self.type == "ramp":
            return np.asarray(np.minimum(t + 1.0, self.length or np.inf))
        path = np.array(self.values or {"step": (1.0,), "spike": (1.0, 0.0)}.get(self.type, (0.0,)))
        return np.asarray(path[np.minimum(t, len(path) - 1)])

    def path(self, process: Process, length: int, skip: int = 0) -> Floats:
        """What is added to the observations, in the data's units."""
        return self.height(process) * self.shape(length, skip)

    def signature(self, process: Process, length: int) -> Floats:
        """The mean that the shift leaves in the standardised residuals: `whitening(B) path / sigma`."""
        return process.whitening.apply(self.path(process, length) / process.sigma)
