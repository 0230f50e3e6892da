"""What a chart may tell engines about itself, so that its run lengths can be exact."""

from dataclasses import dataclass

from spcflow.core.filter import Filter
from spcflow.core.points import Input, Sides


@dataclass(frozen=True)
class Linear:
    """The score is `y`, `-y` or `|y|`, by `sides`, where `y = filter(B) input` starts from rest.

    The filter is scaled so that `y` has a steady-state standard deviation of 1 in control.
    """

    filter: Filter
    input: Input = "residuals"
    sides: Sides = "both"
    startup: bool = False
    """Whether `y` is divided by its standard deviation so far, which narrows the early limits."""


@dataclass(frozen=True)
class Cusum:
    """The score is the larger of the sums `S = max(0, S +- input - k)` that `sides` selects."""

    k: float
    head_start: float = 0.0
    input: Input = "residuals"
    sides: Sides = "both"
