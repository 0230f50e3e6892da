"""Picks each joint monitor's cells out of a batch."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from spcflow.core.arrays import Ints
from spcflow.core.names import fold
from spcflow.monitor.block import Block, row_values
from spcflow.monitor.ingest.routing import BatchContext, Enrol, Router, key_codes, row_columns
from spcflow.monitor.monitor import MonitorEntry
from spcflow.stats.joint.cleaning import MOST_TAGS


class JointRouter(Router):
    """Gives blocks of one lane, in which `tag` says whose each of a sample's `cells` is.

    `tags_of` gives the tags of a monitor's row so far, to which new ones are added as they come.
    """

    def __init__(
        self, entries: Sequence[MonitorEntry], enrol: Enrol, tags_of: Callable[[int], list[str]]
    ) -> None:
        super().__init__(entries, enrol)
        self._tags_of = tags_of
        self._places: tuple[tuple[str, ...], Ints] | None = None
        self._codes: dict[int, dict[str, int]] = {}
        """By row: the place among its tags of each name, both as it came and folded."""

    def route(self, context: BatchContext) -> Iterator[Block]:
        batch = context.batch
        if self._places is None or self._places[0] != batch.fields:
            self._places = batch.fields, np.array(self._column_places(batch.fields), dtype=np.int64)
        if not len(places := self._places[1]):
            return
        columns = row_columns(self._spec, context)
        ours = np.ones(batch.rows, bool) if batch.tags is None else np.isin(batch.tags, places)
        codes, keys = key_codes(self._spec, context)
        rows = np.flatnonzero(ours & (codes >= 0))
        for code in dict.fromkeys(codes[rows].tolist()):
            own = rows[codes[rows] == code]
            if batch.tags is None:
                cells, fields = context.values[np.ix_(places, own)].T, places[None]
            else:
                cells, fields = context.values[:, own].T, batch.tags[own, None]
            picked = {key: column[None, own] for key, column in columns.items()}
            for row in self._rows_of("", keys[code]):
                tag = np.broadcast_to(self._coded(row, batch.fields, fields), cells.shape)
                extra = {"cells": cells[None], "tag": tag[None], "value": row_values(cells)[None]}
                yield Block.from_columns(np.array([row]), picked | extra)
            if self._no_room:
                self._turn_away([("", keys[code])], np.array([len(own)]), columns["time"][own[:1]])

    def _coded(self, row: int, names: Sequence[str], fields: Ints) -> Ints:
        tags = self._tags_of(row)
        if row not in self._codes:
            self._codes[row] = {fold(tag): place for place, tag in enumerate(tags)}
        known, coded = self._codes[row], np.zeros(len(names), np.int64)
        for field in dict.fromkeys(fields.ravel().tolist()):
            if (name := names[field]) not in known:
                if fold(name) not in known and len(tags) <= MOST_TAGS:
                    known[fold(name)] = len(tags)
                    tags.append(name.strip())
                # One too many is enough for the design to refuse, so any further ones share its place.
                coded[field] = known.get(fold(name), MOST_TAGS)
                known |= {name: known[fold(name)]} if fold(name) in known else {}
            else:
                coded[field] = known[name]
        return np.asarray(coded[fields])
