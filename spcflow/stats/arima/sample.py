"""What an estimate is made from, and whether that is enough."""

from dataclasses import dataclass

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.errors import DataError
from spcflow.core.process import Process

FEWEST_SAMPLES = 8
SAMPLES_PER_PARAMETER = 3


@dataclass(frozen=True)
class FitInput:
    """A series to fit, and what is already known of the answer."""

    values: Floats
    regressors: Floats | None = None
    """Rows whose effect has been taken from `values`, and whose weights may yet move."""
    near: Process | None = None
    """An earlier estimate, whose order is kept and from which the search starts."""
    rough: bool = False
    """Whether a sixth of a standard error is close enough, as it is for a bootstrap."""


def require_samples(values: Floats, unknowns: int) -> None:
    """Raise `DataError` if the values are too few for so many parameters, or all the same."""
    present = values[np.isfinite(values)]
    needed = max(FEWEST_SAMPLES, SAMPLES_PER_PARAMETER * unknowns - 1)
    if len(present) < needed:
        lost = f" ({len(values) - len(present)} more are missing)" if len(present) < len(values) else ""
        raise DataError(
            f"the baseline is too short: this model needs at least {needed} usable samples, and it has "
            f"{len(present)}{lost}",
            cure="Take a longer baseline (100 samples or more is best), or give the model's parameters.",
        )
    if np.ptp(present) <= 4 * np.spacing(np.abs(present).max()):
        raise DataError(
            f"the baseline is constant at {present[0]:.10g}, so it shows no variation to set limits by",
            cure="Take a baseline in which the tag varies, or give the model's mean and sigma.",
        )
