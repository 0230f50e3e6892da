"""Samples of several monitors side by side, so that one array operation serves them all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcflow.core.arrays import Bools, Ints, State


@dataclass(frozen=True)
class Block:
    """Columns `[lanes, time]`, never empty. A step that leaves lanes of unequal length yields several blocks.

    The columns are `time`, `value` and `broken` (the signal does not follow on from the sample before);
    later `index`; and as the monitor needs them `paused`, `chosen` (passes `baseline.where`), `size`,
    `input:<field>` and `subgroup`.
    """

    lanes: Ints
    columns: State

    def __getitem__(self, key: str) -> NDArray[Any]:
        return self.columns[key]

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lanes), self["value"].shape[1]

    def plus(self, **columns: NDArray[Any]) -> Block:
        return Block(self.lanes, self.columns | columns)

    def rows(self, rows: NDArray[Any] | slice) -> Block:
        return Block(self.lanes[rows], {key: column[rows] for key, column in self.columns.items()})

    def between(self, start: int, end: int) -> Block:
        return Block(self.lanes, {key: column[:, start:end] for key, column in self.columns.items()})

    def by_lane(self, labels: NDArray[Any]) -> Iterator[tuple[int, Block]]:
        """The lanes with each label."""
        if (labels == labels[0]).all():
            yield int(labels[0]), self
        else:
            yield from ((int(label), self.rows(labels == label)) for label in np.unique(labels))

    def select(self, keep: Bools) -> Iterator[Block]:
        if keep.all():
            return iter([self])
        return regroup(
            self.lanes, keep.sum(axis=1), {key: column[keep] for key, column in self.columns.items()}
        )


def regroup(lanes: Ints, counts: Ints, flat: State) -> Iterator[Block]:
    """Blocks from flat columns that hold `counts[0]` samples of the first lane, then those of the next."""
    if len(lanes) and counts[0] and (counts == counts[0]).all():
        yield Block(
            lanes, {key: column.reshape(len(lanes), -1, *column.shape[1:]) for key, column in flat.items()}
        )
        return
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        places = starts[counts == count, None] + np.arange(count)
        yield Block(lanes[counts == count], {key: column[places] for key, column in flat.items()})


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
