"""Finds the monitors that a batch's samples belong to, and the other fields that go with each sample."""

import copy
import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.core.batch import Batch
from spcflow.core.names import fold, is_pattern, matches
from spcflow.monitor.block import INPUT, NO_STAGE, Block, carried
from spcflow.monitor.monitor import MonitorEntry
from spcflow.spec.condition import Condition
from spcflow.spec.monitor import MonitorSpec

_LARGEST = 1e100
"""Values are cut off here, so that no square or sum of them overflows and blinds a chart."""


class BatchContext:
    """A batch's other fields, row for row. Where a row has none, the last value in `held` stands."""

    def __init__(
        self, batch: Batch, held: dict[str, dict[str, Any]], labels: Sequence[str], numbers: Sequence[str]
    ) -> None:
        self.batch = batch
        self.values = batch.values
        if (np.abs(batch.values) > _LARGEST).any():
            self.values = np.where(np.isinf(batch.values), np.nan, batch.values.clip(-_LARGEST, _LARGEST))
        self.labels = {name: self._label(name, held["labels"]) for name in labels}
        """For each field: a code for each row, and the texts that the codes stand for."""
        self.numbers = {name: self._number(name, held["numbers"]) for name in numbers}
        self.cells: Ints | None = None
        """Once `stacked`: which column each row was, as `Subgrouper` takes that."""

    def stacked(self, places: Sequence[int]) -> Self:
        """With the cells of the fields at these places as the rows of one field, row after row."""
        batch, at = self.batch, np.array(places, np.int64)
        digests = np.array([zlib.crc32(ascii(fold(name)).encode()) + 1 for name in batch.fields], np.int64)
        stacked = copy.copy(self)
        if batch.tags is None:
            digests[at[-1]] *= -1
            rows, columns = np.repeat(np.arange(batch.rows), len(at)), np.tile(at, batch.rows)
            stacked.cells = digests[columns]
        else:
            rows = np.flatnonzero(np.isin(batch.tags, at))
            columns, stacked.cells = np.zeros_like(rows), digests[batch.tags[rows]]
        stacked.values = self.values[columns, rows][None]
        stacked.batch = replace(
            replace(batch, values=batch.values[:0], tags=None, labels={}, beyond=None).take(rows),
            fields=("",),
            values=stacked.values,
            beyond=None if batch.beyond is None else batch.beyond[columns, rows][None],
        )
        stacked.labels = {name: (codes[rows], texts) for name, (codes, texts) in self.labels.items()}
        stacked.numbers = {name: numbers[rows] for name, numbers in self.numbers.items()}
        return stacked

    def _label(self, name: str, held: dict[str, Any]) -> tuple[Ints, list[str | None]]:
        codes: dict[str | None, int] = {None: 0}
        texts = [held.get(name), *self.batch.labels.get(name, [None] * self.batch.rows)]
        coded = np.array([[codes.setdefault(text, len(codes)) for text in texts]])
        filled = carried(coded[:, 1:], coded[:, 1:] > 0, coded[:, 0])[0]
        held[name] = list(codes)[filled[-1]]
        return filled[1:], list(codes)

    def _number(self, name: str, held: dict[str, Any]) -> Floats:
        batch = self.batch
        position = next((at for at, field in enumerate(batch.fields) if fold(field) == fold(name)), -2)
        if batch.tags is None and position >= 0:
            return np.asarray(self.values[position])
        last = held.get(name)
        before = np.array([math.nan if last is None else last])
        if batch.tags is None:
            return np.repeat(before, batch.rows)
        filled = carried(self.values, batch.tags[None] == position, before)[0]
        held[name] = None if np.isnan(filled[-1]) else float(filled[-1])
        return np.asarray(filled[1:])

    def mapped(self, name: str, function: Callable[[str | None], Any]) -> np.ndarray:
        codes, texts = self.labels[name]
        return np.asarray(np.array([function(text) for text in texts])[codes])

    def pass_all(self, conditions: Mapping[str, Condition], unknown: bool) -> Bools:
        passed = np.ones(self.batch.rows, dtype=bool)
        for name, condition in conditions.items():
            passed &= self.mapped(name, lambda text, test=condition: test.holds(text) if text else unknown)  # type: ignore[misc]
        return passed


def sample_columns(spec: MonitorSpec) -> dict[str, Any]:
    """The columns that a monitor's samples carry, each with an empty value."""
    columns: dict[str, Any] = {"time": math.nan, "value": math.nan, "broken": False, "line": 0}
    columns |= {"paused": False} if spec.when else {}
    columns |= {"chosen": False} if spec.baseline and spec.baseline.where else {}
    columns |= {"size": math.nan} if spec.size is not None else {}
    columns |= {"subgroup": 0} if spec.subgroup else {}
    columns |= {"stage": NO_STAGE} if spec.stages and spec.stages.by else {}
    return columns | {INPUT + name: math.nan for name in spec.model.input_fields}


def row_columns(spec: MonitorSpec, context: BatchContext) -> State:
    count, times = context.batch.rows, context.batch.times
    columns: State = {
        "time": np.full(count, np.nan) if times is None else times,
        "broken": np.zeros(count, bool),
        "line": np.broadcast_to(0, count) if context.batch.lines is None else context.batch.lines,
    }
    if spec.when:
        columns["paused"] = ~context.pass_all(spec.when, unknown=True)
    if spec.baseline and spec.baseline.where:
        columns["chosen"] = (
            np.zeros(count, bool)
            if spec.baseline.path
            else context.pass_all(spec.baseline.where, unknown=False)
        )
    if spec.size is not None:
        columns["size"] = (
            context.numbers[spec.size] if isinstance(spec.size, str) else np.full(count, spec.size)
        )
    if spec.stages and spec.stages.by:
        columns["stage"] = context.mapped(spec.stages.by, _stage_label).astype(NO_STAGE.dtype)
    if context.cells is not None:
        columns["subgroup"] = context.cells
    elif spec.subgroup:
        by = spec.subgroup.by
        columns["subgroup"] = (
            context.mapped(by, lambda text: zlib.crc32(ascii(text).encode())) if by else np.zeros(count, int)
        )
    return columns | {INPUT + name: context.numbers[name] for name in spec.model.input_fields}


def _stage_label(text: str | None) -> bytes:
    """Labels too long for their column end in a digest, so that they still differ."""
    label = (text or "").strip().encode(errors="backslashreplace")
    if len(label) <= NO_STAGE.itemsize:
        return label
    return b"%s~%08x" % (label[: NO_STAGE.itemsize - 9], zlib.crc32(label))


NOT_OURS, NO_ROOM = -1, -2
Enrol = Callable[[MonitorEntry, str, str | None], int]
"""Gives the row of an entry's monitor for a field and a value of `by`, or why it has none."""


class Router:
    """For entries that handle their samples alike."""

    def __init__(self, entries: Sequence[MonitorEntry], enrol: Enrol) -> None:
        self._spec, self._enrol = entries[0].spec, enrol
        self._named: dict[str, list[tuple[MonitorEntry, str]]] = {}
        self._patterned: list[tuple[MonitorEntry, list[str], set[str]]] = []
        self._columns = self._spec.stacked_fields
        for entry in entries:
            # Stacked fields, such as a subgroup's columns, are one field, which goes by the entry's name.
            watched = (entry.name,) if self._columns else entry.spec.watched(entry.name)
            names = {
                fold(field): field
                for field in watched
                if not entry.spec.separate_fields or not is_pattern(field)
            }
            for folded, field in names.items():
                self._named.setdefault(folded, []).append((entry, field))
            if patterns := [field for field in entry.spec.separate_fields if is_pattern(field)]:
                own = {fold(field) for _, field in entry.spec.label_fields() + entry.spec.number_fields()}
                self._patterned.append((entry, patterns, own | names.keys()))
        self._rows: dict[tuple[str, str | None], list[int]] = {}
        self.turned_away: list[tuple[MonitorEntry, str, str | None, int, float]] = []
        """Samples with no room, to be taken: entry, field, value, samples and first time."""
        self._no_room: dict[tuple[str, str | None], list[tuple[MonitorEntry, str]]] = {}
        self._last_wide: tuple[tuple[str, ...], Ints, Ints] | None = None

    def named(self) -> list[tuple[MonitorEntry, str]]:
        """The fields that are asked for by name, whose monitors exist before any sample comes."""
        return [watcher for watchers in self._named.values() for watcher in watchers]

    def watchers(self, field: str) -> list[tuple[MonitorEntry, str]]:
        """The entries that watch a field, each with the field as its monitor spells it."""
        if self._columns:
            return self.named()
        folded = fold(field)
        fitting = [
            entry
            for entry, patterns, own in self._patterned
            if folded not in own and matches(field, patterns)
        ]
        return self._named.get(folded, []) + [(entry, field.strip()) for entry in fitting]

    def _rows_of(self, field: str, key: str | None) -> list[int]:
        if (rows := self._rows.get((field, key))) is None:
            found = [(entry, name, self._enrol(entry, name, key)) for entry, name in self.watchers(field)]
            rows = [row for _, _, row in found if row >= 0]
            if no_room := [(entry, name) for entry, name, row in found if row == NO_ROOM]:
                self._no_room[field, key] = no_room
            # Fields and keys with no monitor are unbounded in number, so only so many are remembered.
            if rows or (len(self._rows) < 100_000 and len(field) + len(key or "") < 1000):
                self._rows[field, key] = rows
        return rows

    def _turn_away(self, pairs: Sequence[tuple[str, str | None]], counts: Ints, times: Floats) -> None:
        for pair, count, time in zip(pairs, counts.tolist(), times.tolist(), strict=True):
            no_room = self._no_room.get(pair, []) if pair in self._rows else self._no_room.pop(pair, [])
            self.turned_away += [(entry, name, pair[1], count, time) for entry, name in no_room]

    def route(self, context: BatchContext) -> Iterator[Block]:
        if self._columns:
            if not (places := self._column_places(context.batch.fields)):
                return iter([])
            if not (context := context.stacked(places)).batch.rows:
                return iter([])
        batch, columns = context.batch, row_columns(self._spec, context)
        if batch.tags is not None or self._spec.by is not None:
            return self._scatter(context, columns)
        if self._last_wide is None or self._last_wide[0] != batch.fields:
            self._last_wide = batch.fields, *_pairs([self._rows_of(field, None) for field in batch.fields])
        _, positions, rows = self._last_wide
        if self._no_room:
            each = np.ones(len(batch.fields), dtype=np.int64)
            self._turn_away(
                [(field, None) for field in batch.fields], each * batch.rows, each * columns["time"][0]
            )
        shape = (len(rows), batch.rows)
        spread = {key: np.broadcast_to(column, shape) for key, column in columns.items()}
        spread |= {} if batch.beyond is None else {"beyond": batch.beyond[positions]}
        return iter(
            [Block.from_columns(rows, spread | {"value": context.values[positions]})] if len(rows) else []
        )

    def _column_places(self, fields: Sequence[str]) -> list[int]:
        own = {fold(field) for _, field in self._spec.label_fields() + self._spec.number_fields()}
        return [
            at for at, name in enumerate(fields) if matches(name, self._columns) and fold(name) not in own
        ]

    def _scatter(self, context: BatchContext, columns: State) -> Iterator[Block]:
        """Sorts the cells by field and key, so that each monitor's lie together."""
        batch = context.batch
        fields = np.arange(len(batch.fields))[:, None] if batch.tags is None else batch.tags[None]
        codes, keys = key_codes(self._spec, context)
        cells = np.where((fields < 0) | (codes < 0), -1, fields * len(keys) + codes).ravel()
        order = np.argsort(cells, kind="stable")[np.count_nonzero(cells < 0) :]
        kinds, starts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        # Monitors are enrolled in the order of their first samples, so `max_keys` cuts the same ones.
        arrival = np.argsort(order[starts] % batch.rows, kind="stable")
        pairs = [
            (batch.fields[kind // len(keys)], keys[kind % len(keys)]) for kind in kinds[arrival].tolist()
        ]
        which, rows = _pairs([self._rows_of(*pair) for pair in pairs])
        if self._no_room:
            self._turn_away(pairs, counts[arrival], columns["time"][order[starts[arrival]] % batch.rows])
        starts, counts = starts[arrival][which], counts[arrival][which]
        picked = order[np.repeat(starts - (counts.cumsum() - counts), counts) + np.arange(counts.sum())]
        flat = {key: column[picked % batch.rows] for key, column in columns.items()}
        flat |= {} if batch.beyond is None else {"beyond": batch.beyond.ravel()[picked]}
        return Block.from_columns(rows, flat | {"value": context.values.ravel()[picked]}).unflatten(counts)


def key_codes(spec: MonitorSpec, context: BatchContext) -> tuple[Ints, list[str | None]]:
    """Codes for the values of `by`, with stray spaces gone, and -1 where there is no value."""
    if spec.by is None:
        return np.zeros(context.batch.rows, dtype=np.int64), [None]
    (codes, texts), keys = context.labels[spec.by], dict[str | None, int]()
    recoded = [keys.setdefault(text.strip(), len(keys)) if text and text.strip() else -1 for text in texts]
    return np.array(recoded)[codes], list(keys)


def _pairs(rows: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    """Each row, after the position of the list that it is in. Two spellings give a row only once."""
    positions = np.repeat(np.arange(len(rows)), [len(some) for some in rows])
    flat = np.array([row for some in rows for row in some], dtype=np.int64)
    first = np.sort(np.unique(flat, return_index=True)[1])
    return positions[first], flat[first]
