"""Lays saved monitors out under the present spec, and says of each what an edit or damage has done to it."""

import json
from collections.abc import Mapping
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from pydantic import ValidationError

from spcflow.core.arrays import State
from spcflow.core.baseline import Baseline
from spcflow.design.plan import Plan
from spcflow.monitor.group import Phase
from spcflow.monitor.monitor import Monitor, MonitorEntry, SuspendedChart
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.phase1.past import Past, names_a_past, past_baseline, samples_of
from spcflow.monitor.roster import Roster
from spcflow.monitor.state import codec
from spcflow.monitor.state.archive import Archived, archives, own_keys
from spcflow.monitor.state.codec import MonitorRecord
from spcflow.monitor.state.learning import LEARNING_PREFIX
from spcflow.monitor.state.snapshot import Snapshot
from spcflow.registry import Registry

_KEPT = "Its state is kept for the retention, so undoing the edit restores it"


class Restorer:
    """Fills a roster from a snapshot. It stays with the roster, to give new monitors what is on record."""

    def __init__(self, roster: Roster, registry: Registry, past: Past) -> None:
        self._roster, self._past = roster, past
        self._load_plan = cache(lambda text: Plan.from_json(json.loads(text), registry))
        self._predecessors: dict[str, Archived] = {}
        """By name: monitors that were reset, and whose successors' baselines may lie in their past."""
        self._lost_records = False
        roster.on_enrol = self._welcome

    def restore(self, snapshot: Snapshot) -> None:
        roster, journal = self._roster, snapshot.buffered()
        revived = self._sort_out(snapshot, journal)
        roster.unsaved |= dict.fromkeys(snapshot.table_keys)
        uncounted = []
        for record in snapshot.records:
            if (entry := self._entry_of(record)) is not None:
                row = snapshot.group_row(record.serial)
                monitor = self._resume(entry, record, row, snapshot, revived.get(record.serial))
                uncounted += [monitor] if row and codec.stored_name("charted_samples") not in row else []
        self._resume_learning(snapshot)
        waiting = [
            each for each in roster.monitors.values() if roster.group(each).phase(each) != Phase.WATCHING
        ]
        wanted = dict(roster.group(each).buffered_after(each) for each in waiting)
        roster.buffer.restore(snapshot.buffered() if revived else journal, wanted)
        for monitor in uncounted:
            roster.group(monitor).count_earlier_samples(monitor)
        self._resume_deferred(snapshot)
        roster.overflow.forget_those_with_room(roster.entries)
        self._lost_records = any(key.startswith(codec.MONITOR_PREFIX) for key in snapshot.damaged)
        for key in snapshot.damaged:
            roster.unsaved.setdefault(key, None)
            roster.tell("damaged", None, f"the stored state '{key}' is damaged, and what it held is lost")

    def _sort_out(self, snapshot: Snapshot, journal: Mapping[int, State]) -> dict[int, Archived]:
        """Archive the monitors that the spec no longer has, and bring back those that it has again."""
        roster, older = self._roster, list(archives(snapshot))
        present = {record.name for record in snapshot.records if self._entry_of(record)}
        leaving = [record for record in snapshot.records if not self._entry_of(record)]
        buffer = SampleBuffer()
        released = {
            each.serial: snapshot.group_row(each.serial).get(codec.stored_name("released"), 0)
            for each in leaving
        }
        buffer.restore(
            journal,
            {codec.buffer_key(each.serial, each.baseline_version): released[each.serial] for each in leaving},
        )
        revived, numbers = {}, count(max(journal, default=-1) + 1)
        for archived in older:
            if self._entry_of(archived.record) and archived.record.name not in present:
                present.add(archived.record.name)
                revived[archived.record.serial] = archived
                snapshot.add(blobs := archived.revived(numbers.__next__))
                roster.unsaved |= {**blobs, archived.key: None}
                roster.tell(
                    "restored", archived.record.name, "it is back in the spec, and carries on from its state"
                )
            elif archived.removed < self._past.expiry:
                roster.unsaved[archived.key] = None
            elif archived.record.name not in present:
                self._note_predecessor(archived)
        for record in leaving:
            held = buffer.samples(codec.buffer_key(record.serial, record.baseline_version), 0)
            archived = Archived.of(record, snapshot, held.columns() if held else None, self._past.now)
            roster.unsaved |= {**dict.fromkeys(own_keys(record, snapshot)), archived.key: archived.pack()}
            if self._watcher_of(record) is None:
                roster.tell("removed", record.name, f"it is no longer in the spec. {_KEPT}")
            elif record.name not in present:
                roster.tell(
                    "reset",
                    record.name,
                    f"its samples or its baseline were changed, so it starts afresh. {_KEPT}",
                )
                self._predecessors.pop(record.name, None)
                self._note_predecessor(archived)
        return revived

    def _note_predecessor(self, archived: Archived) -> None:
        entry = self._watcher_of(archived.record)
        if (
            entry
            and names_a_past(entry.spec)
            and entry.fingerprints_of(archived.record.field).series == archived.record.series_fingerprint
        ):
            self._predecessors.setdefault(archived.record.name, archived)

    def _watcher_of(self, record: MonitorRecord) -> MonitorEntry | None:
        """The entry that gives a monitor of this one's name and field."""
        entry = self._roster.entries.get(record.entry)
        if entry is None or entry.monitor_name(record.field, record.key) != record.name:
            return None
        watchers = self._roster.routers[entry.fingerprints.running].watchers(record.field)
        return entry if (entry, record.field) in watchers else None

    def _entry_of(self, record: MonitorRecord) -> MonitorEntry | None:
        """The entry under which a stored monitor still gets the same samples."""
        entry = self._roster.entries.get(record.entry)
        same = entry is not None and entry.fingerprints_of(record.field).samples == record.samples_fingerprint
        return self._watcher_of(record) if same else None

    def _resume(
        self,
        entry: MonitorEntry,
        record: MonitorRecord,
        row: Mapping[str, Any],
        snapshot: Snapshot,
        revived: Archived | None,
    ) -> Monitor:
        roster, monitor = self._roster, Monitor.of(entry, record)
        if not row:
            # Its count starts again, so the samples that were buffered cannot be followed on from.
            monitor.baseline_version += 1
            roster.tell(
                "reset", monitor.name, "its counts and its open alarms are lost with their stored state"
            )
        roster.add(monitor, row)
        if not row or record.series_fingerprint is None:
            roster.collector.changed.add(monitor)
        if record.plan:
            bank_row = dict(record.bank_row or snapshot.bank_row(record.serial))
            if bank_row and revived and revived.batches != snapshot.record.batches:
                # It has missed samples, so the next reading starts its chart afresh.
                bank_row[codec.stored_name("broken_at")] = bank_row[codec.stored_name("seen_index")] + 1
            elif not bank_row and snapshot.damaged:
                roster.tell("reset", monitor.name, "its chart starts afresh, as its stored state is lost")
            if self._keeps_its_design(monitor, record, bank_row):
                return monitor
        group = roster.group(monitor)
        if monitor.suspended and monitor.suspended.new_baseline:
            monitor.candidate = snapshot.baseline(record.serial, codec.CANDIDATE_PREFIX)
        if group.phase(monitor) != Phase.LEARNING or (not row and record.plan):
            self._design_again(monitor, snapshot)
        return monitor

    def _keeps_its_design(self, monitor: Monitor, record: MonitorRecord, bank_row: Mapping[str, Any]) -> bool:
        """Put a monitor back in a bank; or else suspend its chart, for it to be designed again."""
        assert record.plan is not None
        roster, entry = self._roster, monitor.entry
        moved, under_way = (
            monitor.baseline_path != entry.baseline_path,
            bool(record.bank_row) or record.new_baseline,
        )
        if moved or record.design_fingerprint != entry.fingerprints.design:
            changed = "baseline's file" if moved else "model, chart or design"
            if not under_way:
                roster.tell("redesign", monitor.name, f"its {changed} was changed, so it is designed again")
        elif not under_way:
            try:
                misfits = roster.group(monitor).place(
                    monitor, self._load_plan(json.dumps(record.plan)), bank_row
                )
            except Exception as error:
                note = f"its stored design no longer loads, so it is designed again: {_reason(error)}"
                roster.tell("redesign", monitor.name, note)
            else:
                roster.report_misfits(monitor, misfits)
                return True
        monitor.suspended = SuspendedChart(record.plan, bank_row, record.new_baseline)
        return False

    def _design_again(self, monitor: Monitor, snapshot: Snapshot) -> None:
        """For a monitor whose design was unfinished, had failed, or is no longer the spec's."""
        roster, chosen = self._roster, monitor.entry.spec.baseline
        group, baseline = roster.group(monitor), monitor.candidate
        if baseline is None and monitor.baseline_path == monitor.entry.baseline_path:
            damaged = len(snapshot.damaged)
            baseline = snapshot.baseline(monitor.serial)
            if len(snapshot.damaged) > damaged:
                baseline = self._past.baseline(monitor.name)
                roster.unsaved[f"{codec.BASELINE_PREFIX}{monitor.serial}"] = baseline
        roster.collector.changed.add(monitor)
        if baseline is None and chosen is not None and chosen.path is None:
            group.state.put(monitor.row, {"phase": Phase.LEARNING, "baseline_taken": 0})
        else:
            group.state["phase"][monitor.row] = Phase.DESIGNING
            roster.request(monitor, baseline)

    def _resume_learning(self, snapshot: Snapshot) -> None:
        roster, learned = self._roster, dict(snapshot.learning)
        spoiled = {key.split("/")[1] for key in snapshot.damaged if key.startswith(LEARNING_PREFIX)}
        for group in roster.learning:
            for monitor in group.monitors:
                if str(monitor.serial) in spoiled:
                    roster.tell(
                        "reset",
                        monitor.name,
                        "it keeps its limits, but the history that it learns from is lost",
                    )
                group.resume(
                    monitor, {} if str(monitor.serial) in spoiled else learned.pop(monitor.serial, {})
                )
        for serial, blobs in learned.items():
            roster.unsaved |= {f"{LEARNING_PREFIX}{serial}/{key}".rstrip("/"): None for key in blobs}

    def _resume_deferred(self, snapshot: Snapshot) -> None:
        roster = self._roster
        for block, batch in roster.deferred.stored(snapshot):
            for group in roster.groups.values():
                rows = {monitor.serial: monitor.row for monitor in group.monitors}
                if (own := np.isin(block.rows, list(rows))).any():
                    part = block.lanes(own)
                    serials, part.rows = part.rows, np.array([rows[serial] for serial in part.rows.tolist()])
                    roster.deferred.add(group, part, serials, batch)

    def _welcome(self, monitor: Monitor) -> None:
        """Give a new monitor the baseline that is on record, where it would otherwise miss it."""
        roster, group = self._roster, self._roster.group(monitor)
        predecessor, baseline = self._predecessors.pop(monitor.name, None), None
        if predecessor is not None:
            baseline = self._inherited_baseline(monitor, predecessor)
        elif self._lost_records and group.phase(monitor) == Phase.LEARNING:
            baseline = self._past.baseline(monitor.name)
        if baseline is not None:
            group.state["phase"][monitor.row] = Phase.DESIGNING
            group.ready.append((monitor, baseline))
            note = f"it is designed from {np.isfinite(baseline.values).sum():,} samples that are on record"
            roster.tell("redesign", monitor.name, note)

    def _inherited_baseline(self, monitor: Monitor, predecessor: Archived) -> Baseline | None:
        group, spec = self._roster.group(monitor), monitor.entry.spec
        snapshot, serial = Snapshot(predecessor.blobs), predecessor.record.serial
        row, stored = snapshot.group_row(serial), snapshot.baseline(serial)
        # The history has only the watched field.
        alone = not (spec.number_fields() or spec.subgroup)
        records = [
            self._past.samples(monitor.name) if alone else None,
            samples_of(stored) if stored else None,
        ]
        index, time = (row.get(codec.stored_name(key), 0) for key in ("samples", "time"))
        known = [samples for samples in records if samples is not None]
        baseline = past_baseline(spec, group.selector, known, (index, time), self._roster.record.clock)
        if baseline is not None:
            # Its samples are numbered on from the baseline's, which keeps seasons in phase.
            group.state.put(monitor.row, dict.fromkeys(["samples", "discounted", "scored_at"], index))
        return baseline


def _reason(error: Exception) -> str:
    if not isinstance(error, ValidationError):
        return f"{type(error).__name__}: {error}"
    return "; ".join(f"'{'.'.join(map(str, each['loc']))}': {each['msg']}" for each in error.errors())
