"""The life of an alarm: the first signal raises it, later ones join it, and a quiet spell clears it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.batch import format_time
from spcflow.core.chart import Scorer
from spcflow.core.event import Event, EventType, event_id
from spcflow.design.plan import Plan
from spcflow.monitor.block import Block
from spcflow.monitor.change_point import step_in_mean, step_in_spread
from spcflow.monitor.member import Member
from spcflow.monitor.recent import Recent
from spcflow.monitor.report import Report, rounded
from spcflow.monitor.staleness import NO_ID
from spcflow.monitor.table import Table

COLUMNS = {
    "charted": 0,
    "signals": 0,
    "alarms": 0,
    "quiet": 0,
    "alarm_id": NO_ID,
    "alarm_up": False,
    "alarm_since": 0,
    "alarm_size": math.nan,
}


class Alarm(NamedTuple):
    """What a `cleared` event repeats of the `raised` one."""

    id: str
    up: bool
    since: int
    size: float


class Alarms:
    """Turns the signals of a group's monitors into events."""

    def __init__(self, ledger: Table, members: Sequence[Member], clear_after: int) -> None:
        self._ledger, self._members, self._clear_after = ledger, members, clear_after

    def update(self, points: Block, lanes: Ints, scorer: Scorer, recent: Recent, report: Report) -> None:
        """`points` has `score`, `signal`, `side`, `reason`, `row` and `place`; `lanes` are the ledger's."""
        ledger, length, spell = self._ledger, points.shape[1], self._clear_after * scorer.judges_every
        ledger["charted"][lanes] += length
        ledger["signals"][lanes] += points["signal"].sum(axis=1)
        # An open alarm counts as a signal just before the block, at a negative place.
        opened = np.flatnonzero(ledger["alarm_id"][lanes] != b"")
        rows, places = np.divmod(np.flatnonzero(points["signal"]), length)
        rows, places = np.r_[opened, rows], np.r_[-1 - ledger["quiet"][lanes[opened]], places]
        if not len(rows):
            return
        order = np.argsort(rows, kind="stable")
        rows, places = rows[order], places[order]
        ledger["quiet"][lanes[rows]] = length - 1 - places
        firsts = np.r_[True, (rows[1:] != rows[:-1]) | (np.diff(places) > spell)]
        lasts = np.r_[firsts[1:], True]
        rows, raised_at, cleared_at = rows[firsts], places[firsts], np.maximum(places[lasts] + spell, 0)
        changed = (raised_at >= 0) | (cleared_at < length)
        for row in np.unique(rows[changed]).tolist():
            own, lane = rows == row, slice(row, row + 1)
            member = self._members[lanes[row]]
            episodes = _Episodes(member, points.rows(lane), scorer, report)
            alarms = [] if raised_at[own][0] >= 0 else [self._open(member)]
            alarms += episodes.raise_all(raised_at[own & (raised_at >= 0)], recent)
            ends = cleared_at[own & (cleared_at < length)]
            episodes.clear_all(
                ends, alarms, f"no signal for {spell} {'subgroups' if 'subgroup' in points else 'samples'}"
            )
            ledger["alarms"][member.lane] += np.count_nonzero(raised_at[own] >= 0)
            last = alarms[-1] if len(ends) < len(alarms) else Alarm("", False, 0, math.nan)
            ledger.put(member.lane, {f"alarm_{key}": value for key, value in last._asdict().items()})

    def _open(self, member: Member) -> Alarm:
        identity, *rest = (self._ledger[f"alarm_{key}"][member.lane].item() for key in Alarm._fields)
        return Alarm(identity.decode(), *rest)

    def withdraw(self, member: Member, reason: str, report: Report) -> None:
        """Clear an open alarm whose chart is going away."""
        if (alarm := self._open(member)).id:
            index, time = (self._ledger[key][member.lane].item() for key in ("samples", "time"))
            change = {"direction": "up" if alarm.up else "down", "since": alarm.since, "size": alarm.size}
            report.event(member, "cleared", index, time, alarm.id, ends=alarm.id, message=reason, **change)
            self._ledger["alarm_id"][member.lane] = b""


class _Episodes:
    """One monitor's events in one block. A replay has many, so each costs no more than it must."""

    def __init__(self, member: Member, points: Block, scorer: Scorer, report: Report) -> None:
        assert member.plan is not None
        self._member, self._plan = member, member.plan
        self._points, self._scorer, self._report = points, scorer, report

    def raise_all(self, places: Ints, recent: Recent) -> list[Alarm]:
        if not len(places):
            return []
        points, scorer, plan = self._points, self._scorer, self._plan
        reasons, sides = points["reason"][0, places], points["side"][0, places]
        spread = np.array([scorer.watching(n) == "spread" for n in range(len(scorer.reasons) or 1)])[reasons]
        windows = recent.windows(points["row"][0, places], points["place"][0, places])
        ages, sizes = _estimate(plan, windows, sides, spread, points, places)
        since = np.maximum(points["index"][0, places] - ages * plan.hold, 1)
        unit = f" {self._member.entry.spec.unit}".rstrip()
        alarms = []
        changes = zip(since.tolist(), rounded(sizes).tolist(), spread.tolist(), reasons.tolist(), strict=True)
        for event, (start, size, of_spread, reason) in zip(
            self._events("raised", places), changes, strict=True
        ):
            event.direction, event.since, event.size = "up" if size >= 0 else "down", start, size
            event.message = f"{'spread ' * of_spread}{event.direction} by about {abs(size):.3g}{unit}"
            event.message += f" since sample {start}"
            if scorer.reasons:
                event.details = {**event.details, scorer.reason_key: scorer.reasons[reason]}
                event.message += f" ({scorer.reason_key}: {scorer.reasons[reason]})"
            alarms.append(Alarm(event.id, size >= 0, start, size))
        return alarms

    def clear_all(self, places: Ints, alarms: list[Alarm], message: str) -> None:
        for event, alarm in zip(self._events("cleared", places), alarms, strict=False):
            event.ends, event.since, event.size = alarm.id, alarm.since, alarm.size
            event.direction, event.message = "up" if alarm.up else "down", message

    def _events(self, kind: EventType, places: Ints) -> list[Event]:
        """Events at these points, already in the report, for the caller to complete."""
        points, report, name = self._points, self._report, self._member.name
        chart, limit, severity = self._plan.chart.name, self._plan.limit, self._member.entry.spec.severity
        columns = [points[key][0, places].tolist() for key in ("index", "time", "value")]
        events = []
        for index, time, value, score in zip(
            *columns, rounded(points["score"][0, places]).tolist(), strict=True
        ):
            identity, when = event_id(name, kind, index, time, value, chart), format_time(time, report.clock)
            events.append(
                Event(identity, kind, name, index, when, value, chart, score, limit, severity=severity)
            )
            report.add(events[-1], time)
        if "subgroup" in points:
            for event, number in zip(events, points["subgroup"][0, places].tolist(), strict=True):
                event.details = {"subgroup": number}
        return events


def _estimate(
    plan: Plan, windows: Floats, sides: Floats, spread: np.ndarray, points: Block, places: Ints
) -> tuple[Ints, Floats]:
    """The age of each change, and its size in the data's units: of the mean, or of the standard deviation."""
    process = plan.setting.process
    ages, sizes = step_in_mean(windows, process, sides)
    sizes = sizes * process.sigma
    if spread.any():
        ages[spread], ratios = step_in_spread(windows[spread], sides[spread])
        sizes[spread] = (ratios - 1) * process.deviation
    if process.counts and "size" in points:
        sizes *= np.sqrt(points["size"][0, places])
    if plan.transform:
        level = plan.transform.forward(points["value"][0, places])
        sizes = plan.transform.backward(level) - plan.transform.backward(level - sizes)
    return ages, sizes
