"""How a chart declares its tunable parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from spcflow.core.filter import Filter

Tuned = TypeVar("Tuned")


@dataclass(frozen=True)
class Search(Generic[Tuned]):
    """A box of coordinates, each point of which gives a chart with its parameters set.

    Every start is tried, and the best are improved. A step of 1 in a coordinate should be a large change
    and 0.01 a slight one, so logarithms suit most. With no `bounds`, the starts are the only choices.
    """

    bounds: Sequence[tuple[float, float]]
    starts: Sequence[Sequence[float]]
    build: Callable[[Sequence[float]], Tuned]
    from_filter: Callable[[Filter], Tuned] | None = None
    """For a chart that can be any filter of the residuals. The box's best filter is then only the first
    guess, and is improved coefficient by coefficient."""


def log_search(
    low: float, high: float, starts: Sequence[float], build: Callable[[float], Tuned]
) -> Search[Tuned]:
    """The search for one positive parameter, to four digits."""
    return Search(
        [(math.log(low), math.log(high))],
        [[math.log(start)] for start in starts],
        lambda point: build(float(f"{math.exp(point[0]):.4g}")),
    )
