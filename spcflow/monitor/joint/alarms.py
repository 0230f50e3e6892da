"""The life of a joint monitor's alarm.

Forecast errors forget a lasting shift, so a quiet chart is not enough to end one. The levels of the tags that
it names must be back too, and the leading tag must have a value that agrees with the others again.
"""

import numpy as np

from spcflow.core.arrays import Bools, Floats, State
from spcflow.core.event import Event, EventType
from spcflow.design.joint.parts import parts_of
from spcflow.design.plan import Plan
from spcflow.monitor.collector import Collector
from spcflow.monitor.joint.contributors import NAMED, Contributor, Ranking, describe, significant
from spcflow.monitor.joint.recent import Drift, RecentRows, ScoredRows
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.joint import JointRecord, Lead
from spcflow.monitor.state.table import StateTable
from spcflow.stats.joint import channels, readings
from spcflow.stats.joint.attribution import Finding
from spcflow.stats.joint.filter import JointFilter

RANK_AGAIN, RANK_AT_LEAST = 10, 200
"""Rows after which the tags are ranked again: the alarm's age so far, within these bounds."""
_LEAP = 4.0
"""They are also ranked again when the score is so many times what it was then."""
_BACK = 2.5
"""The normal score within which a level is back."""
_CLOSELY = 0.3
"""A tag follows the others closely if they leave less than this of its standard deviation."""
_FORGETTING = 0.98
"""Of an alarm's rows, in the mean that is accepted as the new level."""
_LOOK_AHEAD = 256


class JointAlarms:
    """The alarm is in the group's state and in the monitor's record, and so outlives a plan."""

    def __init__(self, plan: Plan, kalman: JointFilter, monitor: Monitor, group_state: StateTable) -> None:
        model, self._process, self._scorer = parts_of(plan)
        self._plan, self._monitor, self._group = plan, monitor, group_state
        self._drift = Drift(model.habits().drift)
        self._ranking = Ranking(self._process, kalman, self._drift, monitor)
        self._back = channels.reach(_BACK, channels.cautious(self._drift.calibration))

    def remember(self, state: State, rows: ScoredRows) -> None:
        """For the rows of a baseline."""
        RecentRows(state, rows, self._drift).keep()

    def update(self, state: State, rows: ScoredRows, record: JointRecord, collector: Collector) -> Bools:
        """Returns where an alarm stands."""
        recent, standing = RecentRows(state, rows, self._drift), np.zeros(len(rows.score), bool)
        signals, place = np.flatnonzero(rows.score > self._plan.limit), 0
        group, row = self._group, self._monitor.row
        while place < len(standing):
            if group["alarm_id"][row]:
                end = self._follow(recent, place, record, collector)
                standing[place : end if group["alarm_id"][row] else end - 1], place = True, end
            elif len(later := signals[np.searchsorted(signals, place) :]):
                self._raise(recent, int(later[0]), record, collector)
                standing[later[0]], place = True, int(later[0]) + 1
            else:
                break
        group["charted"][row] += len(standing)
        if len(signals):
            group["signals"][row] += len(signals)
            group["last_signal"][row] = rows.index[signals[-1]]
        recent.keep()
        return standing

    def _raise(self, recent: RecentRows, place: int, record: JointRecord, collector: Collector) -> None:
        rows, row = recent.rows, self._monitor.row
        record.contributors, record.named, record.lead = [], {}, None
        self._rank(recent, place, 0, record, collector)
        lead, recent.state["mean"] = record.contributors[0], np.append(rows.z[place], 1.0)
        event = self._event(
            "raised", rows, place, record, collector, usual=lead["usual"], began=lead["began"]
        )
        event.value, event.size, event.since = lead["value"], lead["size"], lead["since"]
        event.direction, event.message = "up" if lead["size"] >= 0 else "down", describe(record.contributors)
        if self._scorer.reasons and rows.reason is not None:
            key, reason = self._scorer.reason_key, self._scorer.reasons[rows.reason[place]]
            event.details, event.message = (
                {**event.details, key: reason},
                f"{event.message} ({key}: {reason})",
            )
        self._group["alarms"][row] += 1
        self._group.put(
            row, {"alarm_id": event.id, "alarm:since": event.since, "alarm:up": lead["size"] >= 0}
        )
        self._group.put(row, {"alarm:since_signal": 0, "alarm:points": 0})

    def _follow(self, recent: RecentRows, first: int, record: JointRecord, collector: Collector) -> int:
        """Up to the next row at which the alarm ends or is ranked again. Returns the place after that."""
        group, row, spec, rows = self._group, self._monitor.row, self._monitor.entry.spec, recent.rows
        # A record that was damaged has no lead, and is ranked again at the next signal.
        span, lead = slice(first, first + _LOOK_AHEAD), record.lead or Lead("", 0.0, 0.0, 0.0, 0.0, 0)
        signal = rows.score[span] > self._plan.limit
        off, biases = self._is_off(recent, span, record.contributors, lead)
        disturbed = signal | off if spec.clear_when == "recovered" else signal
        quiet = readings.ages(disturbed[:, None], group["alarm:since_signal"][[row]])[:, 0]
        over, ages = quiet >= spec.clear_after, group["alarm:points"][row] + np.arange(1, len(signal) + 1)
        if spec.clear_when == "recovered":
            over &= ~np.isnan(rows.x[span][:, self._tags([lead.field])]).any(axis=1)
        again = signal & ((ages >= lead.rank_at) | (rows.score[span] > _LEAP * lead.score))
        last = int(stops.argmax()) if (stops := over | again).any() else len(signal) - 1
        weights, lead.bias = _FORGETTING ** np.arange(last, -1, -1), float(biases[last])
        added = np.append(weights @ rows.z[span][: last + 1], weights.sum())
        recent.state["mean"] = _FORGETTING ** (last + 1) * recent.state["mean"] + added
        group.put(row, {"alarm:points": ages[last], "alarm:since_signal": quiet[last]})
        if over[last]:
            self._clear(rows, first + last, record, collector)
        elif again[last]:
            self._rank(recent, first + last, int(ages[last]), record, collector)
        return first + last + 1

    def _is_off(
        self, recent: RecentRows, span: slice, ranked: list[Contributor], lead: Lead
    ) -> tuple[Bools, Floats]:
        """Where a named level is not back; and at each row, the lead's smoothed bias against the others.

        A bias that is small beside a tag's own wandering hides in the levels, but not from a tag that it
        follows closely.
        """
        named = [each["field"] for each in ranked[:NAMED] if each["kind"] == "level"]
        tags, z = self._tags([lead.field, *named]), recent.rows.z[span]
        off = np.asarray((recent.away[span][:, tags] >= self._back[tags]).any(axis=1))
        for tag in self._tags([lead.field]) if lead.size else ():
            precision = self._process.whitener @ self._process.whitener[tag]
            if precision[tag] < _CLOSELY**-2:
                break
            biases = channels.smoothed(z @ precision[:, None] / precision[tag], np.array([lead.bias]))[:, 0]
            least = max(abs(lead.size) / 2, _BACK / precision[tag] ** 0.5)
            return off | (biases * np.sign(lead.size) > least), biases
        return off, np.zeros(len(z))

    def _rank(
        self, recent: RecentRows, place: int, age: int, record: JointRecord, collector: Collector
    ) -> None:
        group, row, before = self._group, self._monitor.row, record.lead
        ranked, first = self._ranking.at(recent, place, record, int(group["last_end"][row]), collector)
        name, size = ranked[0]["field"], 0.0 if first.kind == "spread" else first.size
        due = float(recent.rows.score[place]), age + min(max(age, RANK_AGAIN), RANK_AT_LEAST)
        if before and (first.kind == "return" or (name == before.field and _undoes(first, before))):
            before.score, before.rank_at = due
            return
        is_news = before is not None and name not in record.named and first.evidence > before.evidence / 2
        record.contributors, record.lead = ranked, Lead(name, size, size, first.evidence, *due)
        record.named |= {
            each["field"]: {key: each[key] for key in ("since", "began")} for each in ranked[:NAMED]
        }
        if is_news:
            details = {"warning": "contributors", "alarm": group["alarm_id"][row].decode()}
            event = self._event("warning", recent.rows, place, record, collector, **details)
            event.message, event.severity = f"its alarm now points to {describe(ranked)}", "info"

    def _clear(self, rows: ScoredRows, place: int, record: JointRecord, collector: Collector) -> None:
        group, row, spec = self._group, self._monitor.row, self._monitor.entry.spec
        event = self._event(
            "cleared", rows, place, record, collector, reason="recovered", peak=None, peak_value=None
        )
        event.ends, event.since = group["alarm_id"][row].decode(), int(group["alarm:since"][row])
        event.direction = "up" if group["alarm:up"][row] else "down"
        why = f"no signal for {spec.clear_after} samples" if spec.clear_when == "quiet" else "back to normal"
        event.message = (
            f"{why}; it last pointed to {describe(record.contributors)}" if record.contributors else why
        )
        group.put(row, {"alarm_id": b"", "last_end": rows.index[place]})

    def _event(
        self,
        kind: EventType,
        rows: ScoredRows,
        place: int,
        record: JointRecord,
        collector: Collector,
        **details: object,
    ) -> Event:
        chart, at = self._plan.chart.name, (int(rows.index[place]), float(rows.time[place]))
        details |= {
            "contributors": record.contributors,
            "unit": record.contributors[0]["unit"] if record.contributors else "",
        }
        score = significant(rows.score[place])
        return collector.event(
            self._monitor, kind, *at, chart, chart=chart, score=score, limit=self._plan.limit, details=details
        )

    def _tags(self, names: list[str]) -> list[int]:
        return [place for place, name in enumerate(self._process.fields) if name in names]


def _undoes(finding: Finding, lead: Lead) -> bool:
    """Whether it is the lead's step back, where that is too small to show in its level."""
    return finding.kind == "relation" and 0 < -finding.size / (lead.size or np.inf) < 1.5
