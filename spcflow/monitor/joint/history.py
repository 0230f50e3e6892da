"""The rows that an adapting joint monitor learns from, and which of them it may take as normal."""

from collections.abc import Iterator, Mapping

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.baseline import Baseline
from spcflow.design.adapting.refit import RARE
from spcflow.monitor.block import row_values
from spcflow.monitor.joint.aligning import widened
from spcflow.monitor.state import codec
from spcflow.monitor.state.joint import JointLearning
from spcflow.stats.joint.cleaning import LONGEST_BRIDGE

PAGE = 64
"""Rows that are saved together, so that a tick rewrites few."""


class RowHistory:
    """The latest `length` rows, in pages. A break in the series is a few empty rows."""

    def __init__(self, learning: JointLearning, length: int, blobs: Mapping[str, bytes]) -> None:
        self._learning, self._length = learning, length
        self._pages = {int(key): codec.unpack(blob)[1]["cells"] for key, blob in blobs.items() if key}
        self._unsaved: set[int] = set()

    def clear(self, learning: JointLearning) -> None:
        self._unsaved |= self._pages.keys()
        self._learning, self._pages = learning, {}

    def add(self, cells: Floats) -> None:
        learning = self._learning
        while len(cells):
            number, room = learning.end // PAGE, PAGE - learning.end % PAGE
            before = self._pages.get(number, np.full((PAGE - room, 0), np.nan))
            width = max(before.shape[1], cells.shape[1])
            self._pages[number] = np.vstack([widened(before, width), widened(cells[:room], width)])
            learning.end, cells = learning.end + min(room, len(cells)), cells[room:]
            self._unsaved.add(number)
        first = learning.end - self._length
        for number in [number for number in self._pages if (number + 1) * PAGE <= first]:
            del self._pages[number]
            self._unsaved.add(number)
        learning.upsets = [each for each in learning.upsets if each.end is None or each.end > first]
        learning.moves = [each for each in learning.moves if each[0] > first]

    def add_break(self, width: int) -> None:
        self.add(np.full((LONGEST_BRIDGE + 1, width), np.nan))

    def latest(self, count: int, tags: list[str]) -> Floats:
        """At the level that was last accepted."""
        end = self._learning.end
        first = max(end - min(count, self._length), 0)
        rows = np.full((end - first, len(tags)), np.nan)
        for number, page in self._pages.items():
            if (skip := max(first - number * PAGE, 0)) < len(page):
                rows[number * PAGE + skip - first : number * PAGE + len(page) - first, : page.shape[1]] = (
                    page[skip:]
                )
        for position, move in self._learning.moves:
            rows[: max(position - first, 0)] += [move.get(tag, 0.0) for tag in tags]
        return rows

    def baseline(self, tags: list[str]) -> Baseline:
        rows = self.latest(self._length, tags)
        rows[self._special(len(rows))] = np.nan
        return Baseline(row_values(rows), inputs=dict(zip(tags, rows.T, strict=True)))

    def _special(self, count: int) -> Bools:
        """The rows of upsets. Alarms that keep coming are how the process behaves, unless judged real."""
        upsets, special = self._learning.upsets, np.zeros(count, dtype=bool)
        recur = sum(each.verdict is None and each.move is None for each in upsets) > RARE
        first = self._learning.end - count
        for each in upsets:
            is_normal = each.verdict == "false" or (each.verdict is None and recur)
            if each.move is None and not is_normal:
                special[
                    max(each.start - first, 0) : None if each.end is None else max(each.end - first, 0)
                ] = True
            elif each.move is not None:
                # The step to an accepted level is no part of how the process moves.
                special[
                    max(each.raised - LONGEST_BRIDGE - first, 0) : max(
                        each.raised + LONGEST_BRIDGE - first, 0
                    )
                ] = True
        return special

    def save(self) -> Iterator[tuple[int, bytes | None]]:
        for number in self._unsaved:
            yield (
                number,
                codec.pack_state({}, {"cells": self._pages[number]}) if number in self._pages else None,
            )
        self._unsaved = set()
