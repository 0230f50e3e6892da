"""What a joint chart made of a block's rows, with each tag's own readings and forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.batch import Clock
from spcflow.monitor.block import Samples, Traced
from spcflow.monitor.collector import ChartResults
from spcflow.monitor.joint.aligning import widened
from spcflow.monitor.outcome import TagTrace, Trace


class JointResults(ChartResults):
    """For one monitor. In its trace, a row's value is its score."""

    def __init__(self, samples: Samples, names: Sequence[str]) -> None:
        assert samples.cells is not None
        super().__init__(samples)
        values = widened(samples.cells[0], len(names))
        self._tags = TagTrace(tuple(names), values, *np.full((3, *values.shape), np.nan))

    def set_tags(
        self, piece: Traced, columns: Ints, expected: Floats, deviation: Floats, residual: Floats
    ) -> None:
        """For the tags in these columns of the cells. A tag that has never come is in column -1."""
        tags, slots = self._tags, piece.slot[0]
        in_order = np.array_equal(columns, np.arange(len(tags.fields)))
        for whole, part in (
            (tags.expected, expected),
            (tags.deviation, deviation),
            (tags.residual, residual),
        ):
            if in_order:
                whole[slots] = part
            else:
                whole[np.ix_(slots, columns[columns >= 0])] = part[:, columns >= 0]

    def trace(self, names: tuple[str, ...], clock: Clock, zone: tzinfo, positions: Ints) -> Trace:
        trace = super().trace(names, clock, zone, positions)
        return replace(trace, value=trace.statistic, tags=self._tags)
