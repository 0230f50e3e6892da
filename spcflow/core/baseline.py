"""The in-control history that a model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spcflow.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Baseline:
    """Evenly spaced samples. Missing and excluded ones are NaN."""

    values: Floats
    times: Floats | None = None
    """Seconds since 1970, where the samples have dates."""
    first_index: int = 1
    """The monitor's index of the first sample."""
    inputs: Mapping[str, Floats] = field(default_factory=dict)
    """The columns that the model's `input_fields` names, row for row."""
    subgroups: Ints | None = None
    """For each sample, the rising number of its subgroup."""
    sizes: Floats | None = None
    """For counts: the size of each sample."""
    excluded: int = 0
    """How many samples the spec set aside."""
    positions: Ints | None = None
    """Each sample's offset from `first_index`, where rows have been dropped."""

    @property
    def index(self) -> Ints:
        """The monitor's index of each sample."""
        return self.first_index + (np.arange(len(self.values)) if self.positions is None else self.positions)
