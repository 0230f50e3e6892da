"""What a chart may tell those who draw it, so that it looks as it does in a textbook.

A scorer with neither of these classes is drawn from its scores, in the data's units if it has `limits`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from spcflow.core.arrays import Floats
from spcflow.core.chart import Scorer
from spcflow.core.points import Points


@dataclass(frozen=True)
class Plotted:
    """A chart's statistic and its limits at each point, on the model's scale."""

    title: str
    kind: Literal["level", "error", "spread", "count", "score"]
    values: Floats
    lower: Floats | float | None
    center: Floats | float
    upper: Floats | float | None
    power: int = 1
    """It grows with this power of the process's scale."""
    shows_data: bool = False
    """Whether its points are the samples or their subgroups' means, which then need no other panel."""
    guides: Mapping[str, Floats] = field(default_factory=dict)
    """Further lines, each `U` or `L` and then: `WL`, a warning limit; `A` or `B`, where that zone begins; or
    the name of another rule's edge."""
    rules: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For each reason that is a run rule, a short label and what the rule says."""


class Plottable(ABC):
    """A scorer whose statistic needs no memory but the point before."""

    @abstractmethod
    def plotted(self, points: Points, limit: float) -> Plotted:
        """Of the points' first lane."""


class Composite(ABC):
    """A scorer that is made of others."""

    @abstractmethod
    def parts(self, limit: float) -> Mapping[str, tuple[Scorer, float]]:
        """Each of them by name, with its own limit, when the whole has this one."""
