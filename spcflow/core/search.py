"""How a chart declares its tunable parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Tuned = TypeVar("Tuned")


@dataclass(frozen=True)
class Search(Generic[Tuned]):
    """A box of coordinates, each point of which gives a chart with its parameters set."""

    bounds: Sequence[tuple[float, float]]
    starts: Sequence[Sequence[float]]
    build: Callable[[Sequence[float]], Tuned]
