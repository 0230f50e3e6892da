"""Sorts a source's samples by the partitions of their monitors."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from spcflow.cluster.message import partition_of
from spcflow.core.arrays import Ints, Texts
from spcflow.core.batch import Batch, joined
from spcflow.core.names import fold
from spcflow.core.source import Wanted
from spcflow.monitor.ingest.routing import BatchContext
from spcflow.spec.monitor import MonitorSpec


class _Route(NamedTuple):
    by: str | None
    entry: str | None
    """Where a subgroup's columns, or a joint monitor's tags, must all go to one monitor, its name."""


class Partitioner:
    """Each partition gets all that its monitors would see of the whole source.

    So a sample takes with it the labels that stood when it came, which `held` keeps from batch to batch,
    and the numbers that monitors read beside their own field (sizes, a model's inputs) go everywhere.
    """

    def __init__(
        self,
        monitors: Mapping[str, MonitorSpec],
        labels: Sequence[str],
        partitions: int,
        held: dict[str, Any],
    ) -> None:
        self.held = held
        self._labels, self._partitions = labels, partitions
        self._beside = {fold(field) for spec in monitors.values() for _, field in spec.number_fields()}
        watched: dict[_Route, list[str]] = {}
        for name, spec in monitors.items():
            entry = name if spec.stacked_fields else None
            watched.setdefault(_Route(spec.by, entry), []).extend(spec.watched(name))
        self._watched = {route: Wanted(tuple(fields)) for route, fields in watched.items()}
        self._home = lru_cache(1 << 20)(self._find_home)

    def sort(self, batches: Sequence[Batch]) -> Iterator[tuple[int, Batch]]:
        """Partitions, each with a long batch."""
        long = [self._lengthened(batch) for batch in batches if batch.rows]
        for _, alike in groupby(
            long,
            lambda batch: (batch.clock, batch.distinct, batch.times is None, batch.dates_only, batch.offline),
        ):
            # A worker's time goes by the message as much as by the sample.
            batch = joined(list(alike))
            homes = [self._homes(batch, route) for route in self._watched]
            everywhere = self._is_beside(batch.fields)[batch.tags]
            for partition in range(self._partitions):
                chosen = np.logical_or.reduce([everywhere, *(home == partition for home in homes)])
                if chosen.any():
                    yield partition, batch.take(np.flatnonzero(chosen))

    def _is_beside(self, fields: Sequence[str]) -> np.ndarray:
        if not self._beside:
            return np.zeros(len(fields), bool)
        return np.array([fold(field) in self._beside for field in fields], bool)

    def _lengthened(self, batch: Batch) -> Batch:
        """A row for each sample, with its labels."""
        filled = BatchContext(batch, {"labels": self.held}, self._labels, ()).labels
        if batch.tags is None:
            # A row's sizes and inputs must come before the samples that they belong to.
            order = np.argsort(~self._is_beside(batch.fields), kind="stable")
            rows, tags = np.repeat(np.arange(batch.rows), len(order)), np.tile(order, batch.rows)
            values = batch.values[tags, rows]
        else:
            rows = np.flatnonzero(batch.tags >= 0)
            tags, values = batch.tags[rows], batch.values[0, rows]
        labels = {name: np.array(texts, dtype=object)[codes[rows]] for name, (codes, texts) in filled.items()}
        cells = (tags if batch.tags is None else 0, rows)
        return Batch(
            batch.fields,
            values[None],
            None if batch.times is None else batch.times[rows],
            batch.clock,
            tags,
            labels,
            batch.distinct,
            beyond=None if batch.beyond is None else batch.beyond[cells][None],
            units=batch.units,
            dates_only=batch.dates_only,
            offline=batch.offline,
        )

    def _homes(self, batch: Batch, route: _Route) -> Ints:
        """For each row, the partition of its monitors that have this route, or -1 if there are none."""
        assert batch.tags is not None
        if route.by is None:
            return np.array([self._home(field, route, None) for field in batch.fields], int)[batch.tags]
        keys: Texts = batch.labels[route.by]
        pairs = zip(batch.tags.tolist(), keys, strict=True)
        return np.array([self._home(batch.fields[tag], route, key) for tag, key in pairs], int)

    def _find_home(self, field: str, route: _Route, key: str | None) -> int:
        key = key and key.strip()
        if not self._watched[route].takes(field) or (route.by is not None and not key):
            return -1
        return partition_of(field if route.entry is None else route.entry, key, self._partitions)
