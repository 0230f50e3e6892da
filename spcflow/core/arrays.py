"""Array aliases, and the state that charts and forecasters carry."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
"""An array of 64-bit floats."""
Ints: TypeAlias = NDArray[np.int64]
"""An array of 64-bit integers."""
Bools: TypeAlias = NDArray[np.bool_]
"""An array of booleans."""
Texts: TypeAlias = NDArray[np.object_]
"""An array of strings, with None where there is no text."""

State: TypeAlias = dict[str, NDArray[Any]]
"""Numeric arrays of fixed size, each with one row for each lane.

A lane is one series among those that are processed side by side: a monitor's samples, or a simulated run.
"""


def take_lanes(state: State, lanes: NDArray[Any] | slice) -> State:
    """The state of the chosen lanes."""
    return {key: array[lanes] for key, array in state.items()}


def put_lanes(state: State, lanes: NDArray[Any] | slice, part: State) -> None:
    """Overwrite the chosen lanes of `state`, in place."""
    for key, array in part.items():
        state[key][lanes] = array


EDGE = 16
"""Where there are only short gaps, any so many samples in a row hold a flag."""


def has_only_short_gaps(flags: Bools) -> bool:
    """Whether `[lanes, time]` is longer than its two edges, and every eight flags in turn have one set."""
    return flags.shape[1] > 2 * EDGE and bool(np.packbits(flags, axis=1)[:, : flags.shape[1] // 8].all())
