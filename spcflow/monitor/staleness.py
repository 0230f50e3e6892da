"""`stale_after`: says when a monitor's values stop, and when they come back.

A hole in the data's own times gives the same events, with the same ids, as silence on a live source.
"""

import math
from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Bools, Ints
from spcflow.core.options import describe_duration
from spcflow.monitor.block import Block, carried
from spcflow.monitor.member import Member
from spcflow.monitor.report import Report
from spcflow.monitor.table import Table

NO_ID = np.array(b"", dtype="S24")

COLUMNS = {"alive_time": math.nan, "alive_index": 0, "stale_id": NO_ID}


def is_alive(block: Block) -> Bools:
    """A value, or a pause, shows that the source is alive."""
    return np.asarray(~np.isnan(block["value"]) | block.columns.get("paused", False))


class Staleness:
    """Watches the lanes of one ledger."""

    def __init__(self, after: float, ledger: Table, members: Sequence[Member]) -> None:
        self._after, self._ledger, self._members = after, ledger, members

    def observe(self, block: Block, index: Ints, report: Report) -> None:
        ledger, lanes, times = self._ledger, block.lanes, block["time"]
        alive = is_alive(block)
        last_time = carried(times, alive, ledger["alive_time"][lanes])
        last_index = carried(index, alive, ledger["alive_index"][lanes])
        was_stale = ledger["stale_id"][lanes] != b""
        silent = times - last_time[:, :-1] > self._after
        silent |= was_stale[:, None] & (alive.cumsum(axis=1) - alive == 0)
        for row, place in zip(*np.nonzero(silent), strict=True):
            member = self._members[lanes[row]]
            if not ledger["stale_id"][member.lane]:
                self._raise(member, int(last_index[row, place]), float(last_time[row, place]), report)
            if alive[row, place]:
                self._resume(member, int(index[row, place]), float(times[row, place]), report)
        ledger.put(lanes, {"alive_time": last_time[:, -1], "alive_index": last_index[:, -1]})

    def check(self, silence: np.ndarray, report: Report) -> bool:
        """Raise `stale` on the lanes that have been silent for too many seconds. Says if there were any."""
        ledger = self._ledger
        lanes = np.flatnonzero((silence > self._after) & (ledger["stale_id"] == b""))
        for lane in lanes.tolist():
            self._raise(
                self._members[lane],
                int(ledger["alive_index"][lane]),
                float(ledger["alive_time"][lane]),
                report,
            )
        return bool(len(lanes))

    def _raise(self, member: Member, index: int, time: float, report: Report) -> None:
        message = f"no value for {describe_duration(self._after)}"
        event = report.event(member, "stale", index, time + self._after, None, message=message)
        self._ledger["stale_id"][member.lane] = event.id

    def _resume(self, member: Member, index: int, time: float, report: Report) -> None:
        ends = self._ledger["stale_id"][member.lane].decode()
        report.event(member, "resumed", index, time, ends, ends=ends, message="values are coming again")
        self._ledger["stale_id"][member.lane] = b""
