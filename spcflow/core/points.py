"""What a chart can read. A running monitor and a simulation both supply it."""

from typing import Literal, Protocol, TypeAlias

from spcflow.core.arrays import Floats

Input: TypeAlias = Literal["residuals", "observations"]
Sides: TypeAlias = Literal["both", "upper", "lower"]


class Points(Protocol):
    """Arrays `[lanes, time]` with one finite entry for each point: a sample, or a subgroup."""

    @property
    def residuals(self) -> Floats:
        """Forecast errors over their standard deviation; for a subgroup, their sum over `sqrt(n)`.

        In control they are independent, with mean 0 and variance 1.
        """

    @property
    def observations(self) -> Floats:
        """`(x - mean) / process.deviation`; for a subgroup, the plain mean of that."""

    @property
    def forecasts(self) -> Floats:
        """The forecast of the next sample, made at this one, on the scale of `observations`."""

    @property
    def values(self) -> Floats:
        """The samples, or subgroup means, in the data's units. For counts, the counts."""

    @property
    def sizes(self) -> Floats:
        """Samples in the subgroup, or the size of a count's sample; else 1."""

    @property
    def members(self) -> Floats:
        """`[lanes, time, width]`: each subgroup's `observations` in order, padded at the end with NaN."""
