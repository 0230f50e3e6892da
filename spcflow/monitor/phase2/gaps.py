"""Decides which samples are new readings for the forecaster, and where it must start afresh."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from spcflow.core.arrays import EDGE, Bools, Floats, Ints, has_only_short_gaps
from spcflow.design.plan import Plan
from spcflow.monitor.block import Readings, Traced, carried
from spcflow.monitor.collector import Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.phase2.health import check_frozen
from spcflow.monitor.state.table import Row, StateTable

COLUMNS = {"seen_index": 0, "seen_time": math.nan, "seen_value": math.nan, "changed_at": 0, "broken_at": 0}


def constants(plan: Plan) -> Row:
    # Subgroups may be hours apart by design.
    spacing = None if plan.sampling.subgroup else plan.sampling.interval
    return {"hold": plan.hold, "interval": float(spacing or math.inf) * plan.hold}


def readings(
    block: Traced,
    table: StateTable,
    constants: StateTable,
    max_gap: int,
    monitors: Sequence[Monitor],
    collector: Collector,
) -> Iterator[Readings]:
    """The readings, with the column `afresh` set on the first after a long gap, a pause or a break.

    The readings in a short gap stay, as missing ones. `monitors` goes by the table's rows.
    """
    if not _is_uneventful(block, constants, max_gap):
        afresh, keep = _follow(block, table, constants, max_gap, monitors, collector)
        return Readings(**vars(block), afresh=afresh).select(keep)
    afresh, keep = np.zeros(block.shape, bool), np.ones(block.shape, bool)
    head, tail = block.between(0, EDGE), block.between(block.shape[1] - EDGE, block.shape[1])
    afresh[:, :EDGE], keep[:, :EDGE] = _follow(head, table, constants, max_gap, monitors, collector)
    _note_seen(tail, table)
    return Readings(**vars(block), afresh=afresh).select(keep)


def _is_uneventful(block: Traced, constants: StateTable, max_gap: int) -> bool:
    """Whether a long block has no break, and new values too often for a long gap or a frozen run."""
    if block.shape[1] <= 2 * EDGE or max_gap < EDGE or (constants["hold"][block.rows] > 1).any():
        return False
    if block.broken.any() or (block.paused is not None and block.paused.any()):
        return False
    if (block.index[:, -1] - block.index[:, 0] >= block.shape[1]).any():
        return False
    before, after = block.value[:, :-1], block.value[:, 1:]
    if not has_only_short_gaps((before < after) | (before > after)):
        return False
    longest = (max_gap + 1) * constants["interval"][block.rows] / EDGE
    return bool(
        np.isinf(longest).all()
        or np.isnan(block.time).all()
        or (np.diff(block.time).max(axis=1) <= longest).all()
    )


def _note_seen(block: Traced, table: StateTable) -> tuple[Bools, Ints, Floats, Ints]:
    """Which samples are seen; and, `carried`, the latest one's index and time, and the last change."""
    rows, index, value = block.rows, block.index, block.value
    seen = ~np.isnan(value) & ~block.paused if block.paused is not None else ~np.isnan(value)
    seen_index = carried(index, seen, table["seen_index"][rows])
    seen_time = carried(block.time, seen, table["seen_time"][rows])
    seen_value = carried(value, seen, table["seen_value"][rows])
    changed_at = carried(index, seen & (value != seen_value[:, :-1]), table["changed_at"][rows])
    last = {
        "seen_index": seen_index,
        "seen_time": seen_time,
        "seen_value": seen_value,
        "changed_at": changed_at,
    }
    table.put(rows, {key: column[:, -1] for key, column in last.items()})
    return seen, seen_index, seen_time, changed_at


def _follow(
    block: Traced,
    table: StateTable,
    constants: StateTable,
    max_gap: int,
    monitors: Sequence[Monitor],
    collector: Collector,
) -> tuple[Bools, Bools]:
    """Where the forecaster starts afresh, and which samples it gets."""
    rows, index = block.rows, block.index
    seen, seen_index, seen_time, changed_at = _note_seen(block, table)
    if (freezes_after := constants["freezes_after"][rows, None]).any():
        check_frozen(block, seen_index - changed_at + 1, freezes_after, monitors, collector)

    hold = constants["hold"][rows, None]
    lost = index - seen_index[:, :-1] > max_gap * hold + 1
    lost |= block.time - seen_time[:, :-1] > (max_gap + 1) * constants["interval"][rows, None]
    lost |= _after_break(block, table, seen_index[:, :-1])
    keep = seen | ~lost
    if (hold > 1).any():
        keep &= lost | ((index - changed_at[:, 1:]) % hold == 0)
    return lost & (seen_index[:, :-1] > 0), keep


def _after_break(block: Traced, table: StateTable, seen_index: Ints) -> Bools:
    breaks = block.broken | block.paused if block.paused is not None else block.broken
    before = table["broken_at"][block.rows]
    if not breaks.any():
        return np.asarray(before[:, None] > seen_index)
    broken_at = carried(block.index, breaks, before)
    table["broken_at"][block.rows] = broken_at[:, -1]
    return np.asarray(broken_at[:, 1:] > seen_index)
