"""Array aliases, and the state that charts and forecasters carry."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]

State: TypeAlias = dict[str, NDArray[Any]]
"""Numeric arrays of fixed size, each with one row for each lane."""


def take_lanes(state: State, lanes: NDArray[Any] | slice) -> State:
    """The state of the chosen lanes."""
    return {key: array[lanes] for key, array in state.items()}


def put_lanes(state: State, lanes: NDArray[Any] | slice, part: State) -> None:
    """Overwrite the chosen lanes of `state`, in place."""
    for key, array in part.items():
        state[key][lanes] = array
