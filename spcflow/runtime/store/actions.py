"""What operators do. Each action is one transaction with its line in the audit log.

A running daemon notices within a second; a stopped one, when it starts. A faulty request raises
`InputError` and changes nothing.
"""

import json
import time
from collections.abc import Mapping, Sequence

from spcflow.core.errors import InputError
from spcflow.core.event import AlarmVerdict
from spcflow.monitor.state.codec import pack_baseline
from spcflow.runtime.store import causes, incidents, outbox
from spcflow.runtime.store.database import audit, storable
from spcflow.runtime.store.reader import Document, StoreReader, stamp
from spcflow.runtime.store.recorded import SHORTEST_BASELINE, recorded_baseline
from spcflow.runtime.store.writer import ACCEPTANCE, VERDICT, declined_types
from spcflow.spec.baseline import Span

LONGEST_NOTE = 2000
LONGEST_SHELF = 366 * 86400
LONGEST_BASELINE = 10**9

_ACKNOWLEDGE = (
    "UPDATE alarms SET acknowledged = ?, user = ?, note = ? "
    "WHERE seq = (SELECT seq FROM events WHERE id = ?) AND user IS NULL"
)


class Actions:
    """Monitors are given as `StoreReader.find` takes them."""

    def __init__(
        self, reader: StoreReader, user: str, choices: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        """`choices` stand in for the causes and actions of the spec that last ran."""
        self._reader = reader
        self._database = reader.database
        self._user = storable(user)
        self._choices = choices

    def acknowledge(
        self,
        targets: Sequence[str],
        note: str = "",
        verdict: AlarmVerdict | None = None,
        cause: str | None = None,
        action: str | None = None,
    ) -> list[str]:
        """Acknowledge alarms by id, incident or monitor. Returns the ids that were not yet.

        A verdict, a cause and an action are also given to those among them that were, and to a named
        monitor's open ones.
        """
        _check(note)
        finding = {
            causes.AUDIT_KEYS[kind]: causes.chosen(kind, text, self._choices or self._reader.choices())
            for kind, text in {"cause": cause, "action": action}.items()
            if text is not None
        }
        chosen = sorted(self._alarms_of(targets, open_too=bool(verdict or finding)))
        if finding and not chosen:
            cure = "Name it by its id, as 'spcflow alarms' lists it."
            raise InputError("no alarm there is open or unacknowledged", cure=cure)
        judged = self._of_charts([alarm for _, alarm, _ in chosen]) if verdict else set()
        if verdict and not judged:
            cure = "Name it by its id, as 'spcflow alarms' lists it."
            raise InputError(
                "a verdict is for a chart's alarm, and none there is open or unacknowledged", cure=cure
            )
        done = []
        with self._database.writing() as sql:
            for _, alarm, monitor in chosen:
                if sql.execute(_ACKNOWLEDGE, (time.time(), self._user, storable(note), alarm)).rowcount:
                    audit(sql, "ack", monitor, self._user, note, alarm=alarm)
                    done.append(alarm)
                if alarm in judged:
                    sql.execute(
                        "REPLACE INTO facts VALUES (?, ?)", (VERDICT + alarm, json.dumps([monitor, verdict]))
                    )
                    audit(sql, "verdict", monitor, self._user, note, alarm=alarm, verdict=verdict)
                if finding:
                    audit(sql, "cause", monitor, self._user, note, alarm=alarm, **finding)
        return done

    def accept(self, targets: Sequence[str], note: str = "") -> list[str]:
        """Take as normal the levels of open alarms, given by id or by monitor. Returns the monitors' names.

        The order names the alarm, so it can never end a later one. It acknowledges the alarm too.
        """
        _check(note)
        chosen = {alarm["id"]: alarm["monitor"] for target in targets for alarm in self._acceptable(target)}
        with self._database.writing() as sql:
            for alarm, monitor in chosen.items():
                sql.execute("REPLACE INTO facts VALUES (?, ?)", (ACCEPTANCE + alarm, json.dumps(monitor)))
                sql.execute(_ACKNOWLEDGE, (time.time(), self._user, storable(note), alarm))
                audit(sql, "accept", monitor, self._user, note, alarm=alarm)
        return list(chosen.values())

    def shelve(self, monitors: Sequence[str], seconds: float, note: str = "") -> list[str]:
        """Keep new alarms from the sinks for a time. Zero ends a shelf. Returns the monitors' names."""
        _check(note)
        if not 0 <= seconds <= LONGEST_SHELF:
            cure = "To stop watching for good, take the monitor out of the spec."
            raise InputError("a monitor can be shelved for up to a year", cure=cure)
        names, until = self._reader.find(monitors), time.time() + seconds
        with self._database.writing() as sql:
            for name in names:
                sql.execute("REPLACE INTO shelves VALUES (?, ?)", (name, until))
                audit(sql, "shelve" if seconds else "unshelve", name, self._user, note, until=stamp(until))
        return names

    def rebaseline(
        self, monitors: Sequence[str], span: Span | None = None, first: int | None = None, note: str = ""
    ) -> list[str]:
        """Fit and design anew, from a span of the history, or else from the next (`first`) samples."""
        _check(note)
        if span is not None and first is not None:
            raise InputError("give a span of the history or a number of new samples, not both")
        if first is not None and first < SHORTEST_BASELINE:
            raise InputError(f"a baseline needs at least {SHORTEST_BASELINE} samples")
        if first is not None and first > LONGEST_BASELINE:
            raise InputError(f"a baseline holds at most {LONGEST_BASELINE:,} samples")
        names = self._reader.find(monitors)
        chosen = [recorded_baseline(self._reader, name, span) if span else None for name in names]
        with self._database.writing() as sql:
            for name, baseline in zip(names, chosen, strict=True):
                order = (name, first, baseline and pack_baseline(baseline))
                sql.execute("INSERT INTO rebaselines VALUES (NULL, ?, ?, ?)", order)
                details = span.block() if span else {"first": first}
                audit(sql, "rebaseline", name, self._user, note, **details)
        return names

    def retry(self, sink: str | None = None, events: Sequence[str] = ()) -> int:
        """Put dead letters at the back of their sinks' queues, and return how many."""
        return self._take_dead_letters("retry", sink, events)

    def discard(self, sink: str | None = None, events: Sequence[str] = ()) -> int:
        """Give dead letters up, and return how many."""
        return self._take_dead_letters("discard", sink, events)

    def _take_dead_letters(self, action: str, sink: str | None, events: Sequence[str]) -> int:
        declined = declined_types(self._database)
        with self._database.writing() as sql:
            letters = sql.execute(
                "SELECT id, position, sink, seq, monitor FROM deliveries JOIN events USING (seq) "
                "WHERE state = 'dead' AND sink = coalesce(?, sink) ORDER BY seq",
                (sink,),
            ).fetchall()
            if unknown := set(events) - {letter[0] for letter in letters}:
                raise InputError(f"no dead letter has the id '{min(unknown)}'")
            letters = [letter for letter in letters if not events or letter[0] in events]
            for event, position, name, seq, monitor in letters:
                dropped = sql.execute("DELETE FROM deliveries WHERE position = ?", (position,)).rowcount
                if action == "retry" and dropped:
                    outbox.retry(sql, seq, name, declined)
                audit(sql, action, monitor, self._user, sink=name, event=event)
        return len(letters)

    def _acceptable(self, target: str) -> list[Document]:
        if alarms := self._reader.alarms(ids=[target]):
            if not alarms[0]["active"]:
                cure = "Look at the monitor again: a later alarm may have taken its place."
                raise InputError(f"that alarm of '{alarms[0]['monitor']}' has already ended", cure=cure)
        else:
            alarms = self._reader.alarms(self._reader.find([target]), active=True)
        raised = [alarm for alarm in alarms if alarm["type"] == "raised"]
        if of_charts := [
            alarm for alarm in raised if alarm["chart"] not in ("tolerance", "instrument_range")
        ]:
            return of_charts
        if raised and raised[0]["chart"] == "instrument_range":
            raise InputError(f"'{target}' is past its instrument's range, so there is no level to accept")
        if raised:
            cure = "To move a specification limit, change 'tolerance' in the spec."
            raise InputError(f"'{target}' is out of tolerance, which cannot be accepted", cure=cure)
        cure = "To learn a new normal with no alarm open, use 'spcflow rebaseline'."
        raise InputError(
            f"'{target}' has no open alarm of its chart, so there is nothing to accept", cure=cure
        )

    def _incident_of(self, alarm: str) -> list[tuple[int, str, str]]:
        """Any of its alarms names it, as one that is reported late may become the first."""
        for incident in incidents.find_incidents(self._database):
            if any(each.id == alarm for each in incident.alarms):
                return [(each.seq, each.id, each.monitor) for each in incident.alarms]
        return []

    def _of_charts(self, ids: Sequence[str]) -> set[str]:
        raised = (alarm for alarm in self._reader.alarms(ids=ids) if alarm["type"] == "raised")
        return {alarm["id"] for alarm in raised if alarm["chart"] not in ("tolerance", "instrument_range")}

    def _alarms_of(self, targets: Sequence[str], open_too: bool = False) -> set[tuple[int, str, str]]:
        """Monitors are looked up all at once, as each look costs as much as there are monitors."""
        alarms, found, words = "SELECT seq, id, monitor FROM alarms JOIN events USING (seq)", set(), []
        for target in targets:
            own = (
                self._incident_of(target[len(incidents.PREFIX) :])
                if target.startswith(incidents.PREFIX)
                else []
            )
            own = own or self._database.rows(f"{alarms} WHERE id = ?", storable(target))
            found.update(own)
            words += [] if own else [target]
        names = set(self._reader.find(words, "alarm or monitor")) if words else set()
        theirs = self._database.rows(f"{alarms} WHERE user IS NULL OR (? AND end_seq IS NULL)", open_too)
        return found | {row for row in theirs if row[2] in names}


def _check(note: str) -> None:
    if len(note) > LONGEST_NOTE:
        raise InputError(f"a note holds at most {LONGEST_NOTE:,} characters")
