"""Samples of several monitors side by side, so that one array operation serves them all.

Each monitor is a lane: every column is `[lanes, time]`. A stage that adds columns has a subclass for them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.core.batch import Sides

Places: TypeAlias = tuple[Ints, Ints]
"""Lanes of a block, and a place in each."""

INPUT = "input:"
"""Begins the name of a model's input, where columns go by name."""
NO_STAGE = np.array(b"", dtype="S40")
"""An empty cell of a column of stages' labels."""


@dataclass(kw_only=True, eq=False)
class Block:
    """Samples as they arrived, never empty. A column is None if the monitors' spec has no use for it."""

    rows: Ints
    """For each lane, its monitor's row in the state table of the stage that has the block."""
    time: Floats
    value: Floats
    broken: Bools
    """Where the series does not follow on from the sample before."""
    line: Ints
    """In the file that the sample came from, or 0."""
    beyond: Sides | None = None
    """Readings past the instrument's range. Only until the samples are counted."""
    paused: Bools | None = None
    chosen: Bools | None = None
    """Where the sample passes `baseline.where`."""
    size: Floats | None = None
    subgroup: Ints | None = None
    stage: NDArray[np.bytes_] | None = None
    """The value of `stages.by`."""
    cells: Floats | None = None
    """`[lanes, time, tags]`: a joint monitor's readings, for which `value` only stands in."""
    tag: Ints | None = None
    """Shaped as `cells`, until those are aligned into rows: whose each of them is."""
    inputs: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.value.shape[1]

    def columns(self) -> State:
        """The columns by name, for stages that hold samples back without looking at them."""
        own = {key: item for key, item in vars(self).items() if isinstance(item, np.ndarray)}
        del own["rows"]
        return own | {INPUT + name: column for name, column in self.inputs.items()}

    @classmethod
    def from_columns(cls, rows: Ints, columns: State) -> Self:
        own: dict[str, Any] = {key: item for key, item in columns.items() if not key.startswith(INPUT)}
        inputs = {key.removeprefix(INPUT): item for key, item in columns.items() if key not in own}
        return cls(rows=rows, inputs=inputs, **own)

    def mapped(self, rows: Ints, function: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        """A block of these rows, with the function applied to every column."""
        block = object.__new__(type(self))
        vars(block).update(
            {
                key: function(item) if isinstance(item, np.ndarray) and key != "rows" else item
                for key, item in vars(self).items()
            }
        )
        block.rows, block.inputs = rows, {name: function(item) for name, item in self.inputs.items()}
        return block

    def lanes(self, lanes: NDArray[Any] | slice) -> Self:
        return self.mapped(self.rows[lanes], lambda column: column[lanes])

    def between(self, start: int, end: int) -> Self:
        return self.mapped(self.rows, lambda column: column[:, start:end])

    def split_by(self, labels: NDArray[Any]) -> Iterator[tuple[int, Self]]:
        """The lanes with each label."""
        if (labels == labels[0]).all():
            yield int(labels[0]), self
        else:
            yield from ((int(label), self.lanes(labels == label)) for label in np.unique(labels))

    def select(self, keep: Bools) -> Iterator[Self]:
        """The chosen samples, as a block for each number of them that a lane has."""
        if keep.all():
            return iter([self])
        places = np.flatnonzero(keep)

        def chosen(column: NDArray[Any]) -> NDArray[Any]:
            if not any(column.strides):
                return np.broadcast_to(column[0, 0], (len(places), *column.shape[2:]))
            return column.reshape(keep.size, *column.shape[2:]).take(places, axis=0)

        return self.mapped(self.rows, chosen).unflatten(np.count_nonzero(keep, axis=1))

    def unflatten(self, counts: Ints) -> Iterator[Self]:
        """Blocks from flat columns that hold `counts[0]` samples of the first lane, then the next lane's."""
        if len(counts) and counts[0] and (counts == counts[0]).all():
            yield self.mapped(self.rows, lambda column: column.reshape(len(counts), -1, *column.shape[1:]))
            return
        starts = np.cumsum(counts) - counts
        for count in np.unique(counts[counts > 0]):
            places = starts[counts == count, None] + np.arange(count)
            yield self.mapped(self.rows[counts == count], itemgetter(places))


@dataclass(kw_only=True, eq=False)
class Samples(Block):
    """Samples that are in order and have been counted."""

    index: Ints

    def at(self, lane: int, place: int) -> tuple[int, float, float]:
        """One sample's index, time and value."""
        return int(self.index[lane, place]), float(self.time[lane, place]), float(self.value[lane, place])


@dataclass(kw_only=True, eq=False)
class Traced(Samples):
    """Samples whose results will go into a trace."""

    slot: Ints
    """Each sample's place in the trace."""


@dataclass(kw_only=True, eq=False)
class Readings(Traced):
    """The samples that the forecaster is to see."""

    afresh: Bools
    """Where the forecaster and the chart start again, as after a long gap."""


@dataclass(kw_only=True, eq=False)
class Modelled(Readings):
    """Readings on the scale of their process."""

    modelled: Floats
    effect: Floats | None = None
    """What the season, the inputs and the advice explain, which `modelled` is without."""
    count: Floats | None = None
    """For counts: those that are possible."""
    impossible: Bools | None = None


@dataclass(kw_only=True, eq=False)
class ChartPoints(Modelled):
    """Readings, or subgroups of them, with their forecasts."""

    residual: Floats
    expected: Floats
    upcoming: Floats
    """The forecast of the next reading."""
    lane: Ints
    place: Ints
    """With `lane`: where the point was among the readings that were forecast together."""
    bridged: Bools | None = None
    """Where the forecast stands in for a missing reading."""
    members: Floats | None = None
    """`[lanes, time, width]`: each subgroup's modelled readings."""


@dataclass(kw_only=True, eq=False)
class ScoredPoints(ChartPoints):
    """Points with the chart's verdict."""

    score: Floats
    signal: Bools
    side: Floats
    reason: Ints
    past_warning: Bools | None = None


def row_values(cells: Floats) -> Floats:
    """What stands for rows of cells: their sum, by which a replayed row is known; NaN for an empty row."""
    missing = np.isnan(cells)
    if not missing.any():
        return np.asarray(cells.sum(axis=-1))
    return np.where(missing.all(axis=-1), np.nan, np.where(missing, 0.0, cells).sum(axis=-1))


def carried(values: NDArray[Any], valid: Bools, before: NDArray[Any]) -> NDArray[Any]:
    """`[lanes, time + 1]`: `before`, then at each sample the latest valid value so far.

    So `[:, :-1]` is what came before each sample, and `[:, -1]` is the next batch's `before`.
    """
    padded = np.concatenate([before[:, None], values], axis=1)
    if valid.all():
        return padded
    places = np.zeros(padded.shape, dtype=np.intp)
    places[:, 1:] = valid * np.arange(1, padded.shape[1])
    return np.take_along_axis(padded, np.maximum.accumulate(places, axis=1), axis=1)
