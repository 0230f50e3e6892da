"""From routed samples to an even, numbered series: order, staleness, resampling and subgroups."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.batch import Batch
from spcflow.core.errors import DataError
from spcflow.monitor import counts
from spcflow.monitor.alarms import instrument_range
from spcflow.monitor.alarms.instrument_range import RangeAlarms
from spcflow.monitor.alarms.stale import StaleEvents
from spcflow.monitor.alarms.tolerance import ToleranceAlarms
from spcflow.monitor.block import Block, Samples, carried
from spcflow.monitor.collector import Collector
from spcflow.monitor.ingest import ordering, staleness
from spcflow.monitor.ingest.deferred import MOST_FILLED
from spcflow.monitor.ingest.ordering import OrderRules, Ruling, is_taken
from spcflow.monitor.ingest.resampling import Resampler, numbered
from spcflow.monitor.ingest.routing import sample_columns
from spcflow.monitor.ingest.staleness import Staleness, Stopwatches
from spcflow.monitor.ingest.subgrouping import Rule, Subgrouper
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.table import StateTable
from spcflow.spec.monitor import MAX_SUBGROUP, MonitorSpec

Alteration: TypeAlias = Callable[[Samples, Sequence[Monitor]], Samples]

_COUNTERS = {
    "samples": 0,
    "discounted": 0,
    "missing": 0,
    "unsized": 0,
    "paused": 0,
    "is_paused": False,
    "time": math.nan,
    "value": math.nan,
}
"""`samples` is the latest index. `discounted` of those were empty intervals that only a wrong date made."""


class IngestPipeline:
    """The steps before the model, for the rows of one group."""

    def __init__(
        self,
        spec: MonitorSpec,
        zone: tzinfo,
        state: StateTable,
        monitors: Sequence[Monitor],
        stale: StaleEvents,
        tolerance: ToleranceAlarms,
    ) -> None:
        self._spec, self._state, self._monitors, self._tolerance = spec, state, monitors, tolerance
        kept = sample_columns(spec)
        self._resampler = self._new_resampler(zone, kept) if spec.every else None
        self.subgrouper = None
        if spec.subgroup:
            rule: Rule = "columns" if spec.subgroup.columns else "by" if spec.subgroup.by else "size"
            self.subgrouper = Subgrouper(kept, state, spec.subgroup.fixed_size or MAX_SUBGROUP, rule)
        self._range = RangeAlarms(state, monitors, spec.clear_after)
        self.staleness = Staleness(spec, state, stale)
        self.columns: dict[str, Any] = (
            _COUNTERS | ordering.COLUMNS | staleness.COLUMNS | instrument_range.COLUMNS
        )
        for step in (self._resampler, self.subgrouper):
            self.columns |= step.columns if step else {}
        self.last_row = Stopwatches(state)
        self.alter: Alteration | None = None

    def _new_resampler(self, zone: tzinfo, columns: dict[str, Any]) -> Resampler:
        assert self._spec.every is not None
        return Resampler(self._spec, self._spec.every, zone, columns, self._state)

    def process(
        self, block: Block, batch: Batch, now: float | None, collector: Collector
    ) -> Iterator[Samples]:
        """`now` is the wall time at which the block's batch came, for a live source."""
        if self._resampler and self._has_no_times(block):
            raise DataError("'every' needs samples with times", cure="Name the source's 'time' column.")
        rulings = self._rule_on(block, batch, collector)
        if now is not None:
            self.staleness.arrived(block, rulings, now, dated=batch.clock != "counter")
        if rulings is None:
            yield from self._pass(block, None, now, collector)
            return
        turned = rulings == Ruling.TURN_BACK.value
        block, steady = replace(block, broken=turned), ~turned.any(axis=1)
        if steady.any():
            yield from self._pass(block.lanes(steady), rulings[steady], now, collector)
        for lane in np.flatnonzero(~steady).tolist():
            own = block.lanes(slice(lane, lane + 1))
            for start, end in pairwise(sorted({0, *np.flatnonzero(turned[lane]).tolist(), block.shape[1]})):
                if turned[lane, start] and self._resampler:
                    yield from self._finish(
                        self._resampler.turn_back(own.rows, own.time[:, start]), collector
                    )
                yield from self._pass(own.between(start, end), rulings[[lane], start:end], now, collector)

    def _has_no_times(self, block: Block) -> bool:
        """An outage, and a value that outlasts one, may come with no time from a source that has times."""
        if not np.isnan(block.time).all() or np.isnan(block.value).all():
            return False
        has_begun = (
            self._state["samples"][block.rows].any() or np.isfinite(self._state["bin"][block.rows]).any()
        )
        return not has_begun

    def _rule_on(self, block: Block, batch: Batch, collector: Collector) -> np.ndarray | None:
        if batch.times is None or (batch.distinct and self._resampler is None):
            return None
        if batch.distinct:
            # Format 1 kept no clock for such sources, only the open interval.
            state = self._state
            unset = block.rows[np.isinf(state["latest"][block.rows]) & ~np.isnan(state["bin"][block.rows])]
            state["latest"][unset] = state["bin_reported"][unset]
        return ordering.rule_on(block, self._state, self._monitors, self._order_rules(batch), collector)

    def _order_rules(self, batch: Batch) -> OrderRules:
        spec = self._spec
        rules = OrderRules(spec.same_time == "keep" or (spec.same_time is None and spec.subgroup is not None))
        if batch.dates_only and spec.same_time is None:
            rules = replace(rules, keeps_other_value=True)
        if batch.distinct and self._resampler:
            rules = OrderRules(True, True, self._resampler.bins, keeps_late=spec.resample == "hold")
        return rules

    def _pass(
        self, block: Block, rulings: np.ndarray | None, now: float | None, collector: Collector
    ) -> Iterator[Samples]:
        """Samples among which the clock does not turn back."""
        taken = is_taken(block, rulings)
        index = self._foreseen_index(block, rulings)
        self._range.check(block, taken, index, collector)
        block = self._with_sizes(block, taken, index, collector)
        self.staleness.observe(block, rulings, index, collector)
        for part in replace(block, beyond=None).select(taken):
            if now is not None and self._spec.resample == "hold":
                self.last_row.reset(part.rows, now)
            samples = self._resampler.resample(part) if self._resampler else [numbered(part, self._state)]
            yield from self._finish(samples, collector)

    def _with_sizes(self, block: Block, taken: Bools, index: Ints, collector: Collector) -> Block:
        """A count with no size is missing. The 1st, 10th, 100th... are reported."""
        if (
            block.size is None
            or not (unsized := taken & np.isnan(block.size) & counts.has_value(block)).any()
        ):
            return block
        for lane, place in zip(*np.nonzero(unsized), strict=True):
            row = block.rows[lane]
            self._state["unsized"][row] += 1
            if str(count := self._state["unsized"][row]).rstrip("0") == "1":
                where = counts.place_of(Samples(**vars(block), index=index), lane, place, collector)
                collector.notes.append(
                    f"{where}: the count of {block.value[lane, place]:g} in '{self._monitors[row].name}' "
                    f"has no size, so it is missing ({count} so far). Fill in '{self._spec.size}'."
                )
        return replace(block, value=np.where(unsized, np.nan, block.value))

    def _foreseen_index(self, block: Block, rulings: np.ndarray | None) -> Ints:
        counted = self._state["samples"][block.rows, None]
        taken = is_taken(block, rulings)
        if not self._resampler:
            return np.asarray(
                counted + (np.arange(1, block.shape[1] + 1) if rulings is None else taken.cumsum(axis=1))
            )
        bins, opened = (
            np.where(taken, self._resampler.bins(block.time), np.nan),
            self._state["bin"][block.rows],
        )
        first = bins[np.arange(len(bins)), np.isnan(bins).argmin(axis=1)]
        ahead = np.nan_to_num(
            np.fmax.accumulate(bins, axis=1) - np.where(np.isnan(opened), first, opened)[:, None]
        )
        return np.asarray(counted + 1 + np.maximum(ahead, 0).astype(np.int64))

    def silences(self, rows: Ints) -> list[Floats]:
        """When these monitors' stopwatches were started, for `take_over_silences`."""
        return [watches.started_at(rows) for watches in (self.staleness.silence, self.last_row)]

    def take_over_silences(self, rows: Ints, started: list[Floats]) -> None:
        for watches, times in zip((self.staleness.silence, self.last_row), started, strict=True):
            watches.reset(rows, times)

    def advance(self, now: float, collector: Collector) -> tuple[bool, list[Samples]]:
        """Whether the passing of time changed anything, and the intervals through which values were held."""
        if not self._state.size:
            return False, []
        blocks = (
            self._held_through(self.last_row.read(now), collector) if self._spec.resample == "hold" else []
        )
        return self.staleness.check(now, collector) or bool(blocks), blocks

    def _held_through(self, silence: np.ndarray, collector: Collector) -> list[Samples]:
        """The data's clock is taken to have run on from the last report, with one interval's grace."""
        assert self._resampler is not None
        bins = self._resampler.bins(self._state["bin_reported"] + silence) - 1
        rows = np.flatnonzero(bins > self._state["bin"])
        bins = np.minimum(bins, self._state["bin"] + MOST_FILLED // max(len(rows), 1) + 1)
        return list(self._finish(self._resampler.close(rows, bins[rows]), collector)) if len(rows) else []

    def share_of(self, block: Block, most: int) -> tuple[int, int]:
        """How many of each lane's samples fill at most `most` empty intervals, and how many they fill."""
        if self._resampler is None:
            return block.shape[1], 0
        filled = self._resampler.fills(block).sum(axis=0).cumsum()
        count = int(np.searchsorted(filled, most, side="right"))
        return count, int(filled[count - 1]) if count else 0

    def hold_before(self, block: Block, most: int, collector: Collector) -> list[Samples]:
        """Fill some of the gap before the block's first samples. Nothing, if few intervals are left."""
        assert self._resampler is not None
        held = self._resampler.hold_towards(block.rows, self._resampler.bins(block.time[:, 0]), most)
        return list(self._finish(held, collector))

    def flush(self, collector: Collector) -> Iterator[Samples]:
        """The source has ended, so the open intervals and subgroups are as complete as they will be."""
        if self._resampler:
            yield from self._finish(self._resampler.end(np.arange(self._state.size)), collector)
        if self.subgrouper:
            yield from self.subgrouper.flush()

    def _finish(self, blocks: Iterable[Samples], collector: Collector) -> Iterator[Samples]:
        for block in blocks:
            block = self.alter(block, self._monitors) if self.alter else block
            self._count(block)
            self._tolerance.check(block, collector)
            yield from self.subgrouper.complete(block) if self.subgrouper else [block]

    def _count(self, block: Samples) -> None:
        state, rows, missing = self._state, block.rows, np.isnan(block.value)
        values = carried(block.value, ~missing, state["value"][rows]) if missing[:, -1].any() else block.value
        state.put(rows, {"time": block.time[:, -1], "value": values[:, -1]})
        if block.paused is not None:
            missing &= ~block.paused
            state["paused"][rows] += block.paused.sum(axis=1)
            state["is_paused"][rows] = block.paused[:, -1]
        state["missing"][rows] += np.count_nonzero(missing, axis=1)
