"""Adds derived fields to batches: as columns of a wide one, and as rows of a long one."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from spcflow.core.arrays import Floats, Ints, Texts
from spcflow.core.batch import Batch, lengthened
from spcflow.core.derived import Derivation, needed_for
from spcflow.core.names import fold, matches
from spcflow.core.source import Wanted
from spcflow.sources.derived.field import Derived, FieldState


def wanted_of_source(wanted: Wanted) -> Wanted:
    """With the source's own fields in the place of those that are derived from them."""
    derived = {fold(each.name) for each in wanted.derived}

    def own(*names: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for some in names for name in some if fold(name) not in derived))

    keys = [name for each in wanted.derived for name in each.by]
    held = needed_for(
        [each.name for each in wanted.derived if matches(each.name, wanted.held)], wanted.derived
    )
    return replace(
        wanted,
        fields=own(wanted.fields, *(each.inputs for each in wanted.derived)),
        labels=own(wanted.labels, keys),
        lots=own(wanted.lots),
        keys=own(wanted.keys, keys),
        held=own(wanted.held, *(each.inputs for each in held)),
        derived=(),
    )


class Deriver:
    """Its values depend neither on the batching nor on being built again from what was `stored`."""

    def __init__(self, wanted: Wanted, stored: Mapping[str, Any] | None = None) -> None:
        stored = stored or {}
        self._notes: dict[str, str] = {}
        self._told = 0
        self._levels = [
            [FieldState(each, stored.get("fields", {}), self._notes) for each in level]
            for level in _levels(wanted.derived)
        ]
        self._derived = {fold(each.name) for each in wanted.derived}
        inputs = {fold(name) for each in wanted.derived for name in each.inputs} | self._derived
        self._is_wanted = lru_cache(1 << 16)(lambda name: fold(name) not in inputs or wanted.takes(name))
        self._is_own = lru_cache(1 << 16)(lambda name: fold(name) not in self._derived)
        labels = dict.fromkeys([*wanted.labels, *(name for each in wanted.derived for name in each.by)])
        self._held: dict[str, str | None] = {name: stored.get("labels", {}).get(name) for name in labels}
        """The last text of each label."""
        self._last: Batch | None = None

    def stored(self) -> dict[str, Any]:
        """As JSON. The keys here, and the lists of `Pairing` and `Series`, are a stored format."""
        fields = {field.stored_name: field.stored() for level in self._levels for field in level}
        return {"fields": fields, "labels": dict(self._held)}

    def add_to(self, batch: Batch, *, is_last: bool = False) -> Batch:
        if not batch.rows:
            return batch
        self._last, batch = batch, _only(batch, self._is_own)
        unknown = np.full(batch.rows, None)
        own = (name for name in self._held if self._is_own(name))
        batch = replace(
            batch, labels={name: self._filled(name, batch.labels.get(name, unknown)) for name in own}
        )
        for level in self._levels:
            places = {fold(name): place for place, name in enumerate(batch.fields)}
            if batch.tags is None and not all(_takes_whole_rows(field, places) for field in level):
                batch = lengthened(batch)
            if batch.tags is None:
                batch = self._with_columns(batch, level, places)
            else:
                batch = self._with_rows(batch, level, places, is_last)
        notes, self._told = list(self._notes.values())[self._told :], len(self._notes)
        return replace(_only(batch, self._is_wanted), notes=(*batch.notes, *notes))

    def finish(self) -> Batch | None:
        """The source has ended. Gives the samples that waited only to see whether an input would change."""
        if (last := self._last) is None or all(field.is_idle for level in self._levels for field in level):
            return None
        times = None if last.times is None else last.times[-1:]
        nothing = Batch((), np.full((1, 1), math.nan), times, last.clock, np.array([-1]))
        return self.add_to(replace(nothing, distinct=last.distinct, dates_only=last.dates_only), is_last=True)

    def _filled(self, name: str, texts: Texts) -> Texts:
        """With the last text in every row that has none, so that rows can be put between them."""
        known = np.concatenate([np.array([self._held[name]], object), texts], dtype=object)
        is_given = np.not_equal(known, np.array(None))
        filled: Texts = known[np.maximum.accumulate(np.where(is_given, np.arange(len(known)), 0))][1:]
        self._held[name] = filled[-1]
        return filled

    def _labels_of(self, field: FieldState, rows: Ints, values: Floats, count: int) -> dict[str, Texts]:
        """A field as text, from these rows on, under each spelling by which it is wanted as a label."""
        names = [name for name in self._held if fold(name) == fold(field.derivation.name)]
        texts = np.full(count if names else 0, None)
        if names:
            texts[rows] = [_text(value) for value in values.tolist()]
        return {name: self._filled(name, texts) for name in names}

    def _with_columns(self, batch: Batch, level: Sequence[FieldState], places: Mapping[str, int]) -> Batch:
        columns: dict[str, Floats] = {}
        labels = dict(batch.labels)
        for field in level:
            inputs = [places[key] for name in field.derivation.inputs if (key := fold(name)) in places]
            values = field.of_whole_rows(batch, batch.values[inputs]) if inputs else np.empty(0)
            columns |= {field.derivation.name: values} if inputs else {}
            labels |= self._labels_of(field, np.arange(len(values)), values, batch.rows)
        return replace(
            batch,
            fields=(*batch.fields, *columns),
            values=np.vstack([batch.values, *columns.values()]),
            beyond=None if batch.beyond is None else np.pad(batch.beyond, ((0, len(columns)), (0, 0))),
            labels=labels,
        )

    def _with_rows(
        self, batch: Batch, level: Sequence[FieldState], places: Mapping[str, int], is_last: bool
    ) -> Batch:
        assert batch.tags is not None
        messages: Ints = np.cumsum(
            np.ones(batch.rows, bool) if batch.continues is None else ~batch.continues, dtype=np.int64
        )
        # Two spellings of a name are one input.
        tags = np.array([*(places[fold(name)] for name in batch.fields), -1])[batch.tags]
        order = np.argsort(tags, kind="stable")
        edges = np.searchsorted(tags[order], np.arange(len(batch.fields) + 2)).tolist()
        found: dict[FieldState, Derived] = {}
        for field in level:
            inputs = [places.get(fold(name), len(batch.fields)) for name in field.derivation.inputs]
            rows = [order[edges[place] : edges[place + 1]] for place in inputs]
            if is_last or any(map(len, rows)):
                found[field] = field.of_long(batch, rows, messages, is_last=is_last)
        batch, messages, owners = _inserted(batch, found, messages)
        labels = dict(batch.labels)
        for field in level:
            if any(fold(name) == fold(field.derivation.name) for name in self._held):
                own = np.flatnonzero(owners == (list(found).index(field) if field in found else -2))
                # As a source's own labels do, it holds for the whole of its message.
                starts = np.searchsorted(messages, messages[own])
                labels |= self._labels_of(field, starts, batch.values[0, own], batch.rows)
        return replace(batch, labels=labels)


def _levels(derivations: Sequence[Derivation]) -> list[list[Derivation]]:
    """The fields that read only the source's own, then those that read these too, and so on."""
    depths: dict[str, int] = {}
    levels: dict[int, list[Derivation]] = {}
    for each in derivations:
        depth = depths[fold(each.name)] = 1 + max(depths.get(fold(name), 0) for name in each.inputs + each.by)
        levels.setdefault(depth, []).append(each)
    return list(levels.values())


def _takes_whole_rows(field: FieldState, places: Mapping[str, int]) -> bool:
    present = [fold(name) in places for name in field.derivation.inputs]
    return not any(present) or (all(present) and field.is_idle)


def _inserted(batch: Batch, found: Mapping[FieldState, Derived], messages: Ints) -> tuple[Batch, Ints, Ints]:
    """The batch with these samples; and for each of its rows, the message and which field it is of, or -1.

    What monitors read beside their own field goes at the start of its message, and all else at the end.
    """
    counts = [len(each.rows) for each in found.values()]
    if not sum(counts):
        return batch, messages, np.full(batch.rows, -1)
    rows = np.concatenate([np.arange(batch.rows), *(each.rows for each in found.values())])
    owners = np.repeat(np.arange(-1, len(found)), [batch.rows, *counts])
    longer, added = batch.take(rows), slice(batch.rows, None)
    assert longer.tags is not None
    longer.tags[added] = len(batch.fields) + owners[added]
    longer.values[0, added] = np.concatenate([each.values for each in found.values()])
    if longer.times is not None:
        longer.times[added] = np.concatenate([each.times for each in found.values()])
    if longer.beyond is not None:
        longer.beyond[0, added] = 0
    for start, each in zip(batch.rows + np.cumsum([0, *counts[:-1]]), found.values(), strict=True):
        for name, texts in longer.labels.items():
            texts[start : start + len(each.labels)] = [labels.get(name) for labels in each.labels]
    ranks = np.array([*(0 if field.derivation.is_beside else 2 for field in found), 1])
    order = np.lexsort((ranks[owners], messages[rows]))
    messages, fields = messages[rows][order], (*batch.fields, *(field.derivation.name for field in found))
    continues = np.diff(messages, prepend=-1) == 0
    return replace(longer.take(order), fields=fields, continues=continues), messages, owners[order]


def _only(batch: Batch, is_kept: Callable[[str], bool]) -> Batch:
    """Without some fields. A long batch keeps their rows, for the labels."""
    if (kept := np.array([is_kept(name) for name in batch.fields], bool)).all():
        return batch
    fields = tuple(compress(batch.fields, kept))
    if batch.tags is not None:
        return replace(
            batch, fields=fields, tags=np.r_[np.where(kept, kept.cumsum() - 1, -1), -1][batch.tags]
        )
    beyond = None if batch.beyond is None else batch.beyond[kept]
    return replace(batch, fields=fields, values=batch.values[kept], beyond=beyond)


def _text(value: float) -> str:
    """A missing value is a blank, since no text at all would let the last one stand."""
    return "" if math.isnan(value) else repr(value + 0.0).removesuffix(".0")
