"""Makes whole rows of a joint monitor's cells: by `every`, or else by their times."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from spcflow.core.arrays import Floats, Ints, State
from spcflow.core.batch import Batch
from spcflow.core.names import is_pattern
from spcflow.monitor.block import Block, Samples, row_values
from spcflow.monitor.collector import Collector
from spcflow.monitor.ingest.ordering import OrderRules
from spcflow.monitor.ingest.pipeline import IngestPipeline
from spcflow.monitor.ingest.resampling import Binned, Resampler
from spcflow.monitor.state.joint import JointRecord
from spcflow.monitor.state.table import StateTable
from spcflow.spec.monitor import MonitorSpec

Records = Callable[[int], JointRecord]
"""The record of the monitor in a row, which the caller may change."""

_OPEN_ROW = "row:"
"""Begins the stored names of the cells whose row is not complete."""


def widened(cells: Floats, width: int, fill: float = np.nan) -> Floats:
    """With cells for the tags that have come since."""
    if cells.shape[-1] == width:
        return cells
    return np.concatenate([cells, np.full((*cells.shape[:-1], width - cells.shape[-1]), fill)], axis=-1)


class JointResampler(Resampler):
    """Each tag gets its own mean, last or held value in every interval."""

    def __init__(
        self, spec: MonitorSpec, zone: tzinfo, columns: dict[str, Any], state: StateTable, records: Records
    ) -> None:
        assert spec.every is not None
        super().__init__(spec, spec.every, zone, columns, state)
        self._records = records

    def _gather(self, block: Binned) -> Iterator[Samples]:
        lanes = (block.lanes(slice(lane, lane + 1)) for lane in range(block.shape[0]))
        return iter([samples for lane in lanes for samples in self._gather_lane(lane)])

    def _gather_lane(self, block: Binned) -> Iterator[Samples]:
        opened = self._state["bin"][block.rows]
        bins = np.unique(np.r_[opened[~np.isnan(opened)], block.bin[0]])
        table, holds = self._intervals(block, bins), self._method == "hold"
        # One tag's missing value must not end the others' hold.
        scalar = replace(block, cells=None, tag=None, value=np.zeros(block.shape) if holds else block.value)
        for samples in super()._gather(scalar):
            numbers = self.bins(samples.time[0])
            places = np.searchsorted(bins, numbers, "right") - 1
            filled = ~np.isnan(samples.value[0]) if holds else bins[places] == numbers
            cells = np.where(filled[:, None], table[places], np.nan)[None]
            yield replace(samples, cells=cells, value=row_values(cells))

    def _intervals(self, block: Binned, bins: Floats) -> Floats:
        """`[intervals, tags]`. The last is still open, and is kept."""
        record = self._records(int(block.rows[0]))
        shape = len(bins), len(record.tags)
        sums, counts = np.zeros(shape), np.zeros(shape)
        sums[0], counts[0] = (
            widened(record.arrays.get(key, np.empty(0)), shape[1], 0.0) for key in ("sums", "counts")
        )
        if block.cells is not None and block.tag is not None:
            places = (np.searchsorted(bins, block.bin[0])[:, None] * shape[1] + block.tag[0]).ravel()
            values = block.cells[0].ravel()
            if self._method != "hold":
                places, values = places[~np.isnan(values)], values[~np.isnan(values)]
            if self._method == "mean":
                np.add.at(sums.ravel(), places, values)
                np.add.at(counts.ravel(), places, 1.0)
            else:
                last = len(places) - 1 - np.unique(places[::-1], return_index=True)[1]
                sums.ravel()[places[last]], counts.ravel()[places[last]] = values[last], 1.0
        if self._method == "hold":
            latest = np.maximum.accumulate((counts > 0) * np.arange(shape[0])[:, None], axis=0)
            sums, counts = (np.take_along_axis(each, latest, axis=0) for each in (sums, counts))
        record.arrays |= {"sums": sums[-1].copy(), "counts": counts[-1].copy()}
        return np.asarray(np.divide(sums, counts, out=np.full(shape, np.nan), where=counts > 0))


class JointIngest(IngestPipeline):
    """Without `every`, cells that come one by one form a row until their time changes or a tag repeats.

    A row that has every tag does not wait for the next.
    """

    records: Records

    def _new_resampler(self, zone: tzinfo, columns: dict[str, Any]) -> Resampler:
        return JointResampler(self._spec, zone, columns, self._state, lambda row: self.records(row))

    def _order_rules(self, batch: Batch) -> OrderRules:
        if self._resampler is None or self._spec.same_time == "drop":
            return super()._order_rules(batch)
        # Tags come from devices of their own, so a cell is late only once its interval has closed.
        return OrderRules(
            True, batch.distinct, self._resampler.bins, keeps_late=self._spec.resample == "hold"
        )

    def process(
        self, block: Block, batch: Batch, now: float | None, collector: Collector
    ) -> Iterator[Samples]:
        if self._resampler is not None:
            yield from super().process(block, batch, now, collector)
            return
        record = self.records(int(block.rows[0]))
        record.arrays["dated"] = np.array([batch.times is not None and not batch.distinct])
        for rows in self._rows_of(block, record, ends=batch.offline is not None):
            yield from super().process(rows, batch, now, collector)

    def flush(self, collector: Collector) -> Iterator[Samples]:
        for row in range(self._state.size):
            if (cells := _take_open_row(record := self.records(row), np.array([row]))) is not None:
                ending = Batch((), np.empty((0, 0)), np.empty(0) if record.arrays["dated"] else None)
                rows = _as_rows(cells, np.zeros(cells.shape[1], np.int64), len(record.tags))
                yield from super().process(rows, ending, None, collector)
        yield from super().flush(collector)

    def _rows_of(self, block: Block, record: JointRecord, ends: bool) -> Iterator[Block]:
        assert block.cells is not None
        waiting, width = _take_open_row(record, block.rows), len(record.tags)
        if block.cells.shape[2] > 1:
            if waiting is not None:
                yield _as_rows(waiting, np.zeros(waiting.shape[1], np.int64), width)
            yield _as_rows(block, np.arange(block.shape[1]), width)
            return
        if waiting is not None:
            before = waiting.columns()
            joined = {
                key: np.concatenate([before[key], column], axis=1) for key, column in block.columns().items()
            }
            block = Block.from_columns(block.rows, joined)
        numbers, whole = self._row_numbers(block, record)
        if (done := block.shape[1] if ends else int(np.searchsorted(numbers, whole))) < block.shape[1]:
            rest = block.between(done, block.shape[1]).columns()
            record.arrays |= {_OPEN_ROW + key: column.copy() for key, column in rest.items()}
        if done:
            yield _as_rows(block.between(0, done), numbers[:done], width)

    def _row_numbers(self, block: Block, record: JointRecord) -> tuple[Ints, int]:
        """Each cell's row, and how many rows are complete."""
        assert block.tag is not None
        fields = self._spec.fields
        # How many tags a pattern has is known only once a row has ended by itself.
        known = int(record.arrays.get("width", [0 if any(map(is_pattern, fields)) else len(record.tags)])[0])
        numbers, number, came, moment = [], 0, set[int](), 0.0
        for tag, time in zip(block.tag[0, :, 0].tolist(), np.nan_to_num(block.time[0]).tolist(), strict=True):
            if came and (time != moment or tag in came):
                known, number, came = max(known, max(came) + 1), number + 1, set()
            came.add(tag)
            numbers.append(number)
            known, moment = known and max(known, tag + 1), time
            if len(came) == known:
                number, came = number + 1, set()
        record.arrays["width"] = np.array([known])
        return np.array(numbers), number

    def _count(self, block: Samples) -> None:
        """The monitor's latest value is its score, not what stands for a row here."""
        score = self._state["value"][block.rows]
        super()._count(block)
        self._state["value"][block.rows] = score


def _take_open_row(record: JointRecord, rows: Ints) -> Block | None:
    keys = [key for key in record.arrays if key.startswith(_OPEN_ROW)]
    columns: State = {key.removeprefix(_OPEN_ROW): record.arrays.pop(key) for key in keys}
    return Block.from_columns(rows, columns) if columns else None


def _as_rows(block: Block, numbers: Ints, width: int) -> Block:
    """A row takes its labels from its last cell, as they may have come with any of them."""
    assert block.cells is not None
    assert block.tag is not None
    cells = np.full((1, int(numbers[-1]) + 1, width), np.nan)
    cells[0, numbers[:, None], block.tag[0]] = block.cells[0]
    last = np.flatnonzero(np.diff(numbers, append=-1))
    rows = replace(block, cells=None, tag=None).mapped(block.rows, lambda column: column[:, last])
    return replace(rows, cells=cells, value=row_values(cells))
