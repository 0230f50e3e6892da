"""Says which tags a joint monitor is not really watching, as the others would hide that."""

from collections.abc import Sequence

import numpy as np

from spcflow.core.arrays import Bools, Floats, State
from spcflow.core.joint_process import JointProcess, TagHabits
from spcflow.core.names import listed
from spcflow.monitor.alarms.stale import LONG_RUN, StaleEvents
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.joint import JointRecord
from spcflow.stats.joint import readings

SHORTEST_FREEZE = 50
_MESSAGES = {
    "dead_tags": "no value has come for a while from {}; the other tags are still charted",
    "frozen_tags": "the same value has been repeated far longer than in the baseline by {}; check the sensor",
    "moved_tags": "the chart leaves out {}, which barely moved in the baseline and has now left that range",
    "new_tags": "the chart leaves out {}, which the baseline lacks; rebaseline the monitor to take that in",
}


class TagHealth:
    """A warning is sent when a tag joins a topic, and stands while the topic has any."""

    def __init__(self, process: JointProcess, habits: TagHabits, holds: bool, stale: StaleEvents) -> None:
        self._fields, self._steady, self._stale = process.fields, habits.steady, stale
        self._dead_after = np.maximum(np.maximum(2 * habits.longest_gaps, process.carries), LONG_RUN)
        self._frozen_after = np.maximum(5 * habits.longest_repeats, 2**62 if holds else SHORTEST_FREEZE)

    def start(self) -> State:
        count = len(self._fields)
        return {
            "last": np.full(count, np.nan),
            "empty": np.zeros(count, np.int64),
            "same": np.zeros(count, np.int64),
        }

    def follow(self, state: State, x: Floats) -> tuple[Bools, Bools]:
        """Move the state on through rows of the model's tags. Returns where each is dead, and frozen."""
        values, present = readings.latest(x, state["last"]), ~np.isnan(x)
        empty = np.zeros(x.shape, np.int64) if present.all() else readings.ages(present, state["empty"])
        same = readings.ages(values[1:] != values[:-1], state["same"])
        state.update(last=values[-1].copy(), empty=empty[-1].copy(), same=same[-1].copy())
        return empty >= self._dead_after, same - empty >= self._frozen_after

    def check(
        self,
        state: State,
        rows: Samples,
        x: Floats,
        others: dict[str, Floats],
        monitor: Monitor,
        record: JointRecord,
        collector: Collector,
    ) -> None:
        """`others` has the columns of the tags that the model leaves out."""
        dead, frozen = self.follow(state, x)
        topics = {"dead_tags": (self._fields, dead), "frozen_tags": (self._fields, frozen & ~dead)}
        ranges = {name: self._steady[name] for name in others if name in self._steady}
        moved = {name: (others[name] < low) | (others[name] > high) for name, (low, high) in ranges.items()}
        new = {name: ~np.isnan(column) for name, column in others.items() if name not in ranges}
        for topic, found in (("moved_tags", moved), ("new_tags", new)):
            # These stand until the next baseline, or a valve that opens now and then would be a flood.
            before = np.isin(list(found), record.flagged.get(topic, []) if topic in monitor.warnings else [])
            flags = np.array(list(found.values()), bool).reshape(len(found), len(x)).T
            topics[topic] = tuple(found), np.logical_or.accumulate(flags, axis=0) | before
        for topic, (names, flags) in topics.items():
            if flags.any() or topic in monitor.warnings:
                _warn(topic, names, flags, rows, monitor, record, collector)
        self._check_majority(dead, rows, monitor, collector)

    def _check_majority(self, dead: Bools, rows: Samples, monitor: Monitor, collector: Collector) -> None:
        """With most of its tags dead, a quiet chart says little of the unit."""
        blind = dead.sum(axis=1) > dead.shape[1] / 2
        for place in [0, *(np.flatnonzero(np.diff(blind)) + 1).tolist()]:
            at = rows.at(0, place)[:2]
            if blind[place]:
                message = f"{dead[place].sum()} of its {dead.shape[1]} tags have had no value for a while"
                self._stale.begin("unscored_id", monitor.row, at, "missing", message, collector)
            else:
                self._stale.end("unscored_id", monitor.row, at, "its tags are charted again", collector)


def _warn(
    topic: str,
    names: Sequence[str],
    flags: Bools,
    rows: Samples,
    monitor: Monitor,
    record: JointRecord,
    collector: Collector,
) -> None:
    standing = record.flagged.get(topic, []) if topic in monitor.warnings else []
    for place in [0, *(np.flatnonzero(np.diff(flags, axis=0).any(axis=1)) + 1).tolist()]:
        now = [names[tag] for tag in np.flatnonzero(flags[place]).tolist()]
        if now == standing:
            continue
        message = _MESSAGES[topic].format(listed(now))
        if set(now) - set(standing):
            collector.warn(monitor, *rows.at(0, place)[:2], topic, message)
        elif now:
            monitor.warnings[topic] = message
            collector.changed.add(monitor)
        else:
            collector.withdraw_warning(monitor, topic)
        record.flagged[topic] = standing = now
