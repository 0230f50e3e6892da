"""The life of a joint monitor's alarm, and the tags that it names.

Forecast errors forget a lasting shift, so a quiet chart is not enough to end an alarm: the levels of the
tags that it has named must be back too, and the leading one must have a value.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.core.event import Event, EventType
from spcflow.design.joint.parts import parts_of
from spcflow.design.plan import Plan
from spcflow.monitor.alarms import wording
from spcflow.monitor.collector import Collector, rounded
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.joint import JointRecord
from spcflow.monitor.state.table import StateTable
from spcflow.stats.joint import channels, readings
from spcflow.stats.joint.attribution import WINDOW, Attribution, Finding
from spcflow.stats.joint.filter import JointFilter

RANK_AGAIN, RANK_AT_LEAST = 10, 200
"""Rows after which the tags are ranked again: the alarm's age so far, within these bounds."""
_BACK, _USUAL = 2.5, 1.0
"""Normal scores of a smoothed level: within the first it is back, and within the second it is usual."""
_FORGETTING = 0.98
"""Of an alarm's rows, in the mean that is accepted as the new level."""
_NAMED = 3
_LOOK_AHEAD = 256


@dataclass(frozen=True)
class ScoredRows:
    """Arrays by row, or `[rows, tags]`. `z` and `whitened` are as the filter gives them."""

    index: Ints
    time: Floats
    x: Floats
    z: Floats
    whitened: Floats
    due: Bools
    levels: Floats
    score: Floats
    reason: Ints | None = None


class JointAlarms:
    """`state` is the bank's, with the latest rows. The alarm itself is the group's, and outlives a plan."""

    def __init__(self, plan: Plan, kalman: JointFilter, monitor: Monitor, group_state: StateTable) -> None:
        model, self._process, self._scorer = parts_of(plan)
        self._plan, self._monitor, self._group = plan, monitor, group_state
        drift = model.habits().drift
        self._attribution = Attribution(self._process, kalman, drift)
        self._centre, self._bounds = drift[0], channels.level_bounds(drift)
        self._back, self._usual = (channels.reach(score, drift) for score in (_BACK, _USUAL))

    def start(self) -> State:
        tags = self._process.tags
        return {
            "index": np.zeros(WINDOW, np.int64),
            "time": np.full(WINDOW, np.nan),
            "z": np.zeros((WINDOW, tags)),
            "whitened": np.full((WINDOW, tags), np.nan),
            "due": np.zeros((WINDOW, tags), bool),
            "level": np.zeros(tags),
            "usual_at": np.zeros((2, tags)),
            "mean": np.zeros(tags + 1),
        }

    def update(
        self, state: State, rows: ScoredRows, record: JointRecord, collector: Collector | None
    ) -> Bools:
        """Returns where an alarm stands. With no collector, the rows are a baseline, and only remembered."""
        level = channels.smoothed(rows.levels.clip(-self._bounds, self._bounds), state["level"])
        away, standing = np.abs(level - self._centre), np.zeros(len(level), bool)
        signals = np.flatnonzero(rows.score > self._plan.limit) if collector else np.empty(0, np.int64)
        place, group, row = 0, self._group, self._monitor.row
        while collector and place < len(level):
            if not group["alarm_id"][row]:
                if not len(later := signals[np.searchsorted(signals, place) :]):
                    break
                place = int(later[0])
                self._raise(state, rows, away, place, record, collector)
                standing[place], place = True, place + 1
            else:
                end = self._follow(state, rows, away, place, record, collector)
                standing[place : end - (not group["alarm_id"][row])], place = True, end
        if collector:
            group["charted"][row] += len(level)
            group["signals"][row] += len(signals)
            group["last_signal"][row] = rows.index[signals[-1]] if len(signals) else group["last_signal"][row]
        usual_at = self._usual_at(state, rows, away, len(level) - 1)
        state.update(self._window(state, rows, len(level) - 1), level=level[-1].copy(), usual_at=usual_at)
        return standing

    def _window(self, state: State, rows: ScoredRows, place: int) -> State:
        span = slice(max(place + 1 - WINDOW, 0), place + 1)
        keys = ("index", "time", "z", "whitened", "due")
        return {key: np.concatenate([state[key], getattr(rows, key)[span]])[-WINDOW:] for key in keys}

    def _usual_at(self, state: State, rows: ScoredRows, away: Floats, place: int) -> Floats:
        """The index and the time at which each tag's level was last usual."""
        usual = away[place::-1] < self._usual
        last = place - usual.argmax(axis=0)
        return np.where(usual.any(axis=0), [rows.index[last], rows.time[last]], state["usual_at"])

    def _raise(
        self,
        state: State,
        rows: ScoredRows,
        away: Floats,
        place: int,
        record: JointRecord,
        collector: Collector,
    ) -> None:
        record.contributors, record.named = [], []
        self._rank(state, rows, away, place, record, collector)
        lead, state["mean"] = record.contributors[0], np.append(rows.z[place], 1.0)
        event = self._event("raised", rows, place, record, collector)
        event.value, event.size, event.since = lead["value"], lead["size"], lead["since"]
        event.direction, event.message = "up" if lead["size"] >= 0 else "down", describe(record.contributors)
        event.details = {**event.details, **{key: lead[key] for key in ("usual", "began")}}
        if self._scorer.reasons and rows.reason is not None:
            key, reason = self._scorer.reason_key, self._scorer.reasons[rows.reason[place]]
            event.details, event.message = (
                {**event.details, key: reason},
                f"{event.message} ({key}: {reason})",
            )
        self._group["alarms"][self._monitor.row] += 1
        alarm = {"since": event.since, "up": event.direction == "up", "since_signal": 0, "points": 0}
        self._group.put(
            self._monitor.row, {"alarm_id": event.id} | {f"alarm:{key}": each for key, each in alarm.items()}
        )

    def _follow(
        self,
        state: State,
        rows: ScoredRows,
        away: Floats,
        first: int,
        record: JointRecord,
        collector: Collector,
    ) -> int:
        """Up to the next row at which the alarm ends or is ranked again. Returns the place after that."""
        group, row, spec = self._group, self._monitor.row, self._monitor.entry.spec
        span = slice(first, first + _LOOK_AHEAD)
        score, tags = rows.score[span], self._tags(record.named)
        signal, ages = score > self._plan.limit, group["alarm:points"][row] + np.arange(1, len(score) + 1)
        quiet = readings.ages(signal[:, None], group["alarm:since_signal"][[row]])[:, 0]
        over = quiet >= spec.clear_after
        if spec.clear_when == "recovered":
            over &= (away[span][:, tags] < self._back[tags]).all(axis=1)
            over &= ~np.isnan(
                rows.x[span][:, self._tags([each["field"] for each in record.contributors[:1]])]
            ).any(axis=1)
        again = signal & ((ages >= group["alarm:total"][row]) | (score > 4 * group["alarm:peak"][row]))
        count = int(stops.argmax()) + 1 if (stops := over | again).any() else len(score)
        last, weights = first + count - 1, _FORGETTING ** np.arange(count)[::-1]
        state["mean"] = _FORGETTING**count * state["mean"] + np.append(
            weights @ rows.z[first : last + 1], weights.sum()
        )
        group.put(row, {"alarm:points": ages[count - 1], "alarm:since_signal": quiet[count - 1]})
        if over[count - 1]:
            self._clear(rows, last, record, collector)
        elif again[count - 1]:
            named = set(record.named)
            self._rank(state, rows, away, last, record, collector)
            if named and record.contributors[0]["field"] not in named:
                event = self._event("warning", rows, last, record, collector)
                event.message, event.severity = (
                    f"its alarm now points to {describe(record.contributors)}",
                    "info",
                )
                event.details = {
                    **event.details,
                    "warning": "contributors",
                    "alarm": group["alarm_id"][row].decode(),
                }
        return last + 1

    def _clear(self, rows: ScoredRows, place: int, record: JointRecord, collector: Collector) -> None:
        group, row, spec = self._group, self._monitor.row, self._monitor.entry.spec
        event = self._event("cleared", rows, place, record, collector)
        event.ends, event.since = group["alarm_id"][row].decode(), int(group["alarm:since"][row])
        event.direction = "up" if group["alarm:up"][row] else "down"
        event.details = {**event.details, "reason": "recovered", "peak": None, "peak_value": None}
        why = f"no signal for {spec.clear_after} samples" if spec.clear_when == "quiet" else "back to normal"
        event.message = (
            f"{why}; it last pointed to {describe(record.contributors)}" if record.contributors else why
        )
        group.put(row, {"alarm_id": b"", "last_end": rows.index[place]})

    def _event(
        self, kind: EventType, rows: ScoredRows, place: int, record: JointRecord, collector: Collector
    ) -> Event:
        unit = record.contributors[0]["unit"] if record.contributors else ""
        return collector.event(
            self._monitor,
            kind,
            int(rows.index[place]),
            float(rows.time[place]),
            self._plan.chart.name,
            chart=self._plan.chart.name,
            score=_rounded(rows.score[place]),
            limit=self._plan.limit,
            details={"contributors": record.contributors, "unit": unit},
        )

    def _tags(self, names: list[str]) -> list[int]:
        return [place for place, name in enumerate(self._process.fields) if name in names]

    def _rank(
        self,
        state: State,
        rows: ScoredRows,
        away: Floats,
        place: int,
        record: JointRecord,
        collector: Collector,
    ) -> None:
        window, usual_at = self._window(state, rows, place), self._usual_at(state, rows, away, place)
        window = {key: column[window["index"] > 0] for key, column in window.items()}
        findings = self._attribution.rank(window["whitened"], window["z"], window["due"])
        earlier, total = (
            {each["field"]: each for each in record.contributors},
            sum(each.evidence for each in findings),
        )
        record.contributors = []
        for finding in findings:
            found = self._contributor(finding, rows.x[place], total, record)
            if finding.onset is None and found["field"] in earlier:
                since, began = (earlier[found["field"]][key] for key in ("since", "began"))
            else:
                index, time = (window[key][finding.onset or 0] for key in ("index", "time"))
                if finding.onset is None and finding.kind == "level" and 0 < usual_at[0, finding.tag] < index:
                    index, time = usual_at[:, finding.tag]
                since, began = int(index), collector.dated(float(time))
                if since <= (ended := int(self._group["last_end"][self._monitor.row])):
                    after = np.flatnonzero(window["index"] == ended + 1)
                    since, began = (
                        ended + 1,
                        collector.dated(float(window["time"][after[0]])) if len(after) else None,
                    )
            record.contributors.append(found | {"since": since, "began": began})
        record.named = list(
            dict.fromkeys(record.named + [each["field"] for each in record.contributors[:_NAMED]])
        )
        age = int(self._group["alarm:points"][self._monitor.row]) if earlier else 0
        # For a joint alarm, `total` is the age at which it is next ranked, and `peak` its score at the last.
        following = {
            "alarm:total": age + min(max(age, RANK_AGAIN), RANK_AT_LEAST),
            "alarm:peak": rows.score[place],
        }
        self._group.put(self._monitor.row, following)

    def _contributor(self, finding: Finding, x: Floats, total: float, record: JointRecord) -> dict[str, Any]:
        process, tag = self._process, finding.tag
        name = process.fields[tag]
        return {
            "field": name,
            "kind": finding.kind,
            "size": _rounded(finding.size * process.deviations[tag]),
            "unit": self._monitor.unit_of(name),
            "deviations": _rounded(finding.size, 3),
            "share": round(finding.evidence / total, 3) if total else 1.0,
            "value": None if math.isnan(x[tag]) else float(x[tag]),
            "usual": _rounded(process.means[tag] + record.accepted.get(name, [0.0])[0], 9),
        }


def _rounded(number: float, digits: int = 6) -> float:
    return float(rounded(np.array(number), digits))


def describe(contributors: list[dict[str, Any]]) -> str:
    """The leading tags, in a phrase."""
    parts = []
    for each in contributors[:_NAMED]:
        change = "noisier" if each["kind"] == "spread" else "up" if each["size"] >= 0 else "down"
        size = wording.amount(abs(each["size"]), each["unit"])
        since = wording.moment(each["began"], each["since"])
        parts.append(f"{each['field']} {change} by about {size} since {since}")
    return "; ".join(parts)
