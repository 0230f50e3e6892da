"""The life of a chart's alarm: a signal raises it, and it lasts until the process is back."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State, take_lanes
from spcflow.core.event import Event, EventType, digest
from spcflow.design.plan import Plan
from spcflow.monitor.alarms import recovery, wording
from spcflow.monitor.alarms.change_point import ChangePointEstimator
from spcflow.monitor.alarms.episodes import ALARM, Episodes
from spcflow.monitor.alarms.recovery import Ending, RecoveryRule
from spcflow.monitor.block import Modelled, Places, ScoredPoints
from spcflow.monitor.collector import Collector, rounded
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.codec import alarm_places, alarm_stem
from spcflow.monitor.state.table import NO_ID, StateTable
from spcflow.spec.monitor import MonitorSpec

RECENT = 64
"""Points of an open alarm that are kept, from which a level is accepted."""

COLUMNS = {
    "charted": 0,
    "signals": 0,
    "alarms": 0,
    "last_signal": 0,
    "last_end": 0,
    "alarm_id": NO_ID,
    "alarm_size": math.nan,
    "alarm_peak_size": math.nan,
    "alarm_recent": np.zeros(RECENT, dtype=np.float32),
    **{f"alarm:{key}": default for key, default in ALARM.items()},
}
"""The two sizes are in the data's units. `last_signal` and `last_end` are indexes."""

_REASONS = [ending.name.lower() for ending in Ending]


class ChartAlarms:
    """Turns the signals of one bank into events. Alarms are the group's state, and outlive a design."""

    def __init__(
        self,
        plan: Plan,
        spec: MonitorSpec,
        state: StateTable,
        monitors: Sequence[Monitor],
        constants: StateTable,
        in_data_units: Callable[[Modelled, Floats], Floats],
    ) -> None:
        self._state, self._monitors, self._constants = state, monitors, constants
        self._scorer, self._in_data_units = plan.scorer, in_data_units
        spell = spec.clear_after * plan.scorer.judges_every
        self._rule = RecoveryRule(spell, spec.clear_when == "quiet", plan.chart.watched_sides() == "both")
        points = "subgroups" if plan.sampling.subgroup else "samples"
        self._why = f"no signal for {spell} {points}" if spec.clear_when == "quiet" else ""

    def update(
        self, points: ScoredPoints, estimator: ChangePointEstimator, collector: Collector
    ) -> Bools | None:
        """Returns where an alarm stands, or None if nowhere."""
        state, rows = self._state, self._constants["group_row"][points.rows]
        signals = np.count_nonzero(points.signal, axis=1)
        state["charted"][rows] += points.shape[1]
        standing = np.flatnonzero(state["alarm_id"][rows] != b"")
        if not len(standing) and not signals.any():
            return None
        state["signals"][rows] += signals
        episodes = Episodes(points, estimator, self._constants, self._rule)
        episodes.find(standing, self._standing(points, standing, estimator), state["last_signal"][rows])
        alarms, signalled = episodes.alarms, np.flatnonzero(signals)
        last = points.shape[1] - 1 - points.signal[signalled, ::-1].argmax(axis=1)
        state["last_signal"][rows[signalled]] = points.index[signalled, last]
        alarms["row"] = rows[alarms["lane"]]
        alarms["id"] = state["alarm_id"][alarms["row"]]
        self._date_after_the_last(points, alarms)
        self._report(points, alarms, estimator, collector)
        self._keep(points, episodes)
        return _in_alarm(alarms, points.shape)

    def _standing(self, points: ScoredPoints, lanes: Ints, estimator: ChangePointEstimator) -> State:
        rows = points.rows[lanes]
        alarms = {key: self._state[f"alarm:{key}"][self._constants["group_row"][rows]] for key in ALARM}
        if (untracked := np.isnan(alarms["usual"])).any():
            # Format 1 stored only an alarm's direction and size.
            size = np.nan_to_num(self._state["alarm_size"][self._constants["group_row"][rows]])
            z = np.abs(size) / self._constants["scale"][rows]
            first = {"level": recovery.compressed(z), "peak": z, "first_peak": z, "last": z, "total": z}
            first |= {"usual": points.expected[lanes, 0] - size, "origin": alarms["since"]}
            usual = first["usual"] if estimator.integrated else self._constants["mean"][rows]
            first["peak_value"] = np.where(alarms["up"], 1, -1) * (usual + size)
            self._state["alarm_recent"][self._constants["group_row"][rows[untracked]]] = z[untracked, None]
            alarms |= {key: np.where(untracked, column, alarms[key]) for key, column in first.items()}
        if not estimator.integrated:
            alarms["usual"] = self._constants["mean"][rows]
        return alarms

    def _date_after_the_last(self, points: ScoredPoints, alarms: State) -> None:
        """No upset is dated from inside the one before, unless it superseded that."""
        ends = points.index[alarms["lane"], alarms["place"]]
        follows = np.diff(alarms["lane"], prepend=-1) == 0
        before = np.where(follows, np.roll(ends, 1), self._state["last_end"][alarms["row"]])
        fresh = (alarms["start"] >= 0) & (alarms["parent"] < 0)
        alarms["since"] = np.where(fresh, np.maximum(alarms["since"], before + 1), alarms["since"])
        ended = alarms["ending"] > 0
        np.maximum.at(self._state["last_end"], alarms["row"][ended], ends[ended])

    def _report(
        self, points: ScoredPoints, alarms: State, estimator: ChangePointEstimator, collector: Collector
    ) -> None:
        new, over = np.flatnonzero(alarms["start"] >= 0), np.flatnonzero(alarms["ending"])
        # Ends are made first, so that one comes before the alarm that supersedes it.
        ended = take_lanes(alarms, over)
        ends = self._events("cleared", points, (ended["lane"], ended["place"]), ended["row"], collector)
        if len(new):
            raised = take_lanes(alarms, new)
            events = self._events(
                "raised", points, (raised["lane"], raised["start"]), raised["row"], collector
            )
            alarms["id"][new] = [event.id for event in events]
            raised["supersedes"] = np.where(raised["parent"] >= 0, alarms["id"][new - 1], b"")
            self._describe(events, points, raised, estimator, collector)
            np.add.at(self._state["alarms"], raised["row"], 1)
        if len(over):
            ended["id"], ended["peak_size"] = alarms["id"][over], self._sizes(points, ended, ended["peak"])
            reasons = [_REASONS[ending] for ending in ended["ending"].tolist()]
            _describe_ends(ends, ended, reasons, self._why)

    def _events(
        self, kind: EventType, points: ScoredPoints, at: Places, rows: Ints, collector: Collector
    ) -> list[Event]:
        """Events at these points, already in the collector, for the caller to complete."""
        if not len(rows):
            return []
        samples = points.index[at], points.time[at], points.value[at]
        columns = [column.tolist() for column in (rows, *samples, rounded(points.score[at]))]
        columns += [alarm_places(*samples), collector.all_dated(samples[1])]
        events, previous = [], -1
        for row, index, time, value, score, place, dated in zip(*columns, strict=True):
            if row != previous:
                monitor, previous = self._monitors[row], row
                assert monitor.plan is not None
                name, severity, labels = monitor.name, monitor.entry.spec.severity, monitor.entry.labels
                chart, limit = monitor.plan.chart.name, monitor.plan.limit
                stem, reported = alarm_stem(name, kind, chart), collector.events_of(name)
                labels = labels | {"unit": monitor.unit}
            event = Event(digest(stem + place), kind, name, index, dated, value, chart, score, limit)
            event.severity, event.details = severity, labels
            events.append(event)
            reported.append((index, time, event))
        if points.subgroup is not None:
            for event, number in zip(events, points.subgroup[at].tolist(), strict=True):
                event.details = {"subgroup": number, **event.details}
        return events

    def _describe(
        self,
        events: Sequence[Event],
        points: ScoredPoints,
        alarms: State,
        estimator: ChangePointEstimator,
        collector: Collector,
    ) -> None:
        at, scorer = (alarms["lane"], alarms["start"]), self._scorer
        usual, moved = self._levels(points, at, alarms["usual"], alarms["size"])
        columns = (
            *(alarms[key] for key in ("up", "since", "of_spread", "supersedes")),
            rounded(moved - usual),
            rounded(usual, 9),
            points.reason[at],
        )
        times = collector.all_dated(estimator.times_of(points, at, alarms["since"]))
        for event, began, up, since, of_spread, supersedes, size, level, reason in zip(
            events, times, *(column.tolist() for column in columns), strict=True
        ):
            event.direction, event.since = "up" if up else "down", since
            event.size = None if math.isnan(size) else size
            event.details = details = {**event.details, "usual": level, "began": began}
            event.message = wording.raised(event, level, details["unit"], began, of_spread)
            if supersedes:
                details["supersedes"] = supersedes.decode()
            if scorer.reasons:
                details[scorer.reason_key] = scorer.reasons[reason]
                event.message += f" ({scorer.reason_key}: {scorer.reasons[reason]})"

    def _levels(self, points: ScoredPoints, at: Places, usual: Floats, change: Floats) -> Floats:
        """The usual level and the changed one, in the data's units as they are at these points."""
        picked = points.mapped(points.rows[at[0]], lambda column: column[at][:, None])
        return self._in_data_units(picked, np.column_stack([usual, usual + change])).T

    def _sizes(self, points: ScoredPoints, alarms: State, z: Floats) -> Floats:
        """Of the alarms as they stand at their last places, in the data's units."""
        rows = points.rows[alarms["lane"]]
        spread = self._constants["deviation"][rows] * recovery.SIZE_DEVIATION / recovery.MEAN_SIZE
        change = np.where(alarms["up"], z, -z) * np.where(
            alarms["of_spread"], spread, self._constants["scale"][rows]
        )
        usual, moved = self._levels(points, (alarms["lane"], alarms["place"]), alarms["usual"], change)
        return rounded(moved - usual)

    def _keep(self, points: ScoredPoints, episodes: Episodes) -> None:
        state, still_open = self._state, episodes.alarms["ending"] == 0
        state["alarm_id"][episodes.alarms["row"]] = b""
        if not still_open.any():
            return
        alarms = take_lanes(episodes.alarms, still_open)
        rows, length = alarms["row"], points.shape[1]
        state.put(rows, {f"alarm:{key}": alarms[key] for key in ALARM} | {"alarm_id": alarms["id"]})
        state["alarm_size"][rows] = self._sizes(points, alarms, recovery.expanded(alarms["level"]))
        state["alarm_peak_size"][rows] = self._sizes(points, alarms, alarms["peak"])
        back = np.arange(min(length, RECENT))
        levels = episodes.levels(alarms, (alarms["lane"][:, None], length - 1 - back))
        state["alarm_recent"][rows[:, None], (alarms["points"][:, None] - back) % RECENT] = levels.clip(
            -1e30, 1e30
        )


def _in_alarm(alarms: State, shape: tuple[int, int]) -> Bools:
    """The points at which these alarms stand. They come by lane and then by place."""
    starts, ends = np.maximum(alarms["start"], 0), alarms["place"] + (alarms["ending"] == 0)
    edges = np.column_stack([starts, ends]) + shape[1] * alarms["lane"][:, None]
    lengths = np.diff(edges.ravel(), prepend=0, append=shape[0] * shape[1])
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape)


def present_change(state: StateTable, row: int, scale: float, error: float) -> tuple[float, bool]:
    """An open alarm's `z` as it is now, positive for a rise, and whether it is of the spread."""
    if np.isnan(state["alarm:usual"][row]):
        return float(np.nan_to_num(state["alarm_size"][row])) / scale, False
    points, of_spread = int(state["alarm:points"][row]), bool(state["alarm:of_spread"][row])
    recent = state["alarm_recent"][row, (points - np.arange(min(points + 1, RECENT))) % RECENT].astype(float)
    mean = float(state["alarm:total"][row]) / (points + 1)
    z = recovery.present_level(recent, mean, points + 1, recovery.SPAN**-0.5 if of_spread else error)
    return z if state["alarm:up"][row] else -z, of_spread


def end_alarm(
    state: StateTable,
    monitor: Monitor,
    reason: Literal["accepted", "withdrawn"],
    why: str,
    collector: Collector,
    after: tuple[int, float] | None = None,
) -> None:
    """Clear a monitor's open alarm, if it has one, `after` the sample of this index and time, or its last."""
    row = monitor.row
    if not (identity := state["alarm_id"][row].decode()):
        return
    index, time = after or (int(state["samples"][row]), float(state["time"][row]))
    alarm = {key: state[f"alarm:{key}"][[row]] for key in ALARM} | {"id": state["alarm_id"][[row]]}
    peak = state["alarm_peak_size"][[row]]
    alarm["peak_size"] = np.where(np.isnan(peak), state["alarm_size"][[row]], peak)
    event = collector.event(monitor, "cleared", index, time, identity, details={"unit": monitor.unit})
    _describe_ends([event], alarm, [reason], why)
    state.put(row, {"alarm_id": b"", "last_end": index})


def _describe_ends(events: Sequence[Event], alarms: State, reasons: Sequence[str], why: str) -> None:
    extremes = np.where(alarms["up"], alarms["peak_value"], -alarms["peak_value"])
    columns = (
        column.tolist()
        for column in (*(alarms[key] for key in ("id", "up", "since", "of_spread", "peak_size")), extremes)
    )
    for event, reason, identity, up, since, of_spread, peak, extreme in zip(
        events, reasons, *columns, strict=True
    ):
        event.ends, event.direction, event.since = identity.decode(), "up" if up else "down", since
        event.size = peak if peak and not math.isnan(peak) else None
        worst = None if math.isnan(extreme) else extreme
        event.details = {**event.details, "reason": reason, "peak": event.size, "peak_value": worst}
        event.message = wording.cleared(event, reason, event.details["unit"], of_spread, why)
