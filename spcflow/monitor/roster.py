"""Which monitors a source has: enrols new ones, and keeps what is to be saved and reported of them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from spcflow.core.baseline import Baseline
from spcflow.core.names import fold
from spcflow.monitor.collector import Collector
from spcflow.monitor.group import MonitorGroup, Phase
from spcflow.monitor.ingest.deferred import DeferredSamples
from spcflow.monitor.ingest.routing import NO_ROOM, NOT_OURS
from spcflow.monitor.joint.adapting import AdaptingJointGroup
from spcflow.monitor.joint.group import JointGroup
from spcflow.monitor.learning_group import LearningGroup
from spcflow.monitor.monitor import Monitor, MonitorEntry
from spcflow.monitor.outcome import DesignRequest, Notice, NoticeAction, Outcome
from spcflow.monitor.overflow import Overflow
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.stages import group_class
from spcflow.monitor.state import codec
from spcflow.monitor.state.codec import Fingerprints, SetRecord
from spcflow.spec.monitor import MonitorSpec


class Roster:
    """The monitors of one source in their groups. It is the inside of a `MonitorSet`."""

    def __init__(
        self,
        specs: Mapping[str, MonitorSpec],
        zone: tzinfo,
        record: SetRecord,
        live: bool,
        owns: Callable[[str, str | None], bool] | None,
    ) -> None:
        self.record, self.zone, self.owns = record, zone, owns
        self.buffer, self.overflow = SampleBuffer(), Overflow(record.overflow)
        self.deferred: DeferredSamples[MonitorGroup] = DeferredSamples()
        # Fingerprints go by the source's first name, so that renaming it changes no monitor.
        record.source = record.source or next((spec.source for spec in specs.values()), None)
        self.entries = {
            name: MonitorEntry(name, spec, Fingerprints.of(spec.model_copy(update={"source": record.source})))
            for name, spec in specs.items()
        }
        alike: dict[str, list[MonitorEntry]] = {}
        for entry in self.entries.values():
            alike.setdefault(entry.fingerprints.running, []).append(entry)
        self.groups = {
            key: _group_class(each[0].spec)(each[0].spec, zone, live, self.buffer)
            for key, each in alike.items()
        }
        self.learning = [group for group in self.groups.values() if isinstance(group, LearningGroup)]
        self.routers = {key: self.groups[key].router(entries, self.enrol) for key, entries in alike.items()}
        self.monitors: dict[str, Monitor] = {}
        self.requests: dict[str, DesignRequest] = {}
        self.unsaved: dict[str, Monitor | Baseline | bytes | None] = {}
        self.collector = Collector(record.clock, self._names, zone)
        self.on_enrol: Callable[[Monitor], None] = lambda monitor: None
        self._units = {fold(name): unit for name, unit in record.held.get("units", {}).items()}
        self._name_tuple: tuple[str, ...] = ()
        self._saved_record: bytes | None = None

    def group(self, monitor: Monitor) -> MonitorGroup:
        return self.groups[monitor.entry.fingerprints.running]

    def enrol(self, entry: MonitorEntry, field: str, key: str | None) -> int:
        """The row of a monitor, which is created if it is new; or why it has none."""
        name = entry.monitor_name(field, key)
        if name in self.monitors:
            return self.monitors[name].row
        if self.owns and not self.owns(field, key):
            return NOT_OURS
        if self.overflow.refusal(entry, field, key):
            return NO_ROOM
        self.record.serial += 1
        monitor = Monitor(name, entry, field, key, self.record.serial, baseline_path=entry.baseline_path)
        self.add(monitor, {})
        if self.group(monitor).phase(monitor) == Phase.DESIGNING:
            self.request(monitor, None)
        self.collector.changed.add(monitor)
        self.on_enrol(monitor)
        return monitor.row

    def enrol_named(self) -> None:
        """Those that the spec names exist before any sample comes."""
        for router in self.routers.values():
            for entry, field in router.named():
                if entry.spec.by is None:
                    self.enrol(entry, field, None)

    def add(self, monitor: Monitor, stored: Mapping[str, Any]) -> None:
        self.report_misfits(monitor, self.group(monitor).add(monitor, len(self.monitors), stored))
        self.monitors[monitor.name] = monitor
        monitor.find_unit(self._units)
        self.overflow.count(monitor)

    def request(self, monitor: Monitor, baseline: Baseline | None) -> None:
        index, time = self.group(monitor).asked_at(monitor)
        self.requests[monitor.name] = DesignRequest(
            monitor.name,
            monitor.entry.spec,
            baseline,
            monitor.baseline_version,
            (index, self.collector.dated(time)),
        )

    def tell(self, action: NoticeAction, monitor: str | None, note: str) -> None:
        self.collector.notices.append(Notice(action, monitor, note))

    def report_misfits(self, monitor: Monitor, columns: list[str]) -> None:
        if columns:
            note = f"part of its stored state does not fit, and starts afresh: {', '.join(columns)}"
            self.tell("reset", monitor.name, note)

    def learn_units(self, units: Mapping[str, str]) -> None:
        if units and not units.items() <= self.record.held.setdefault("units", {}).items():
            self.record.held["units"] |= units
            self._units = {fold(name): unit for name, unit in self.record.held["units"].items()}
            for monitor in self.monitors.values():
                monitor.find_unit(self._units)

    def conclude(self) -> Outcome:
        """End a step."""
        self._collect_baselines()
        collector, self.collector = self.collector, Collector(self.record.clock, self._names, self.zone)
        self.collector.file = collector.file
        return collector.outcome()

    def _collect_baselines(self) -> None:
        """Ask for the designs of those that are complete, and note the records that have changed."""
        for group in self.groups.values():
            for monitor, baseline in group.ready:
                # The baseline of a working design is kept until a new one has given a design too.
                monitor.candidate = baseline if monitor.suspended else None
                prefix = codec.CANDIDATE_PREFIX if monitor.suspended else codec.BASELINE_PREFIX
                self.unsaved[f"{prefix}{monitor.serial}"] = baseline
                self.request(monitor, baseline)
            group.ready.clear()
        self.unsaved |= {f"{codec.MONITOR_PREFIX}{each.serial}": each for each in self.collector.changed}
        self.collector.changed.clear()

    def pop_requests(self) -> list[DesignRequest]:
        self._collect_baselines()
        requests, self.requests = list(self.requests.values()), {}
        if not any(request.spec.design.across_fields is True for request in requests):
            return requests
        sizes = Counter(monitor.entry for monitor in self.monitors.values())
        specs = {entry: entry.spec.among(size) for entry, size in sizes.items()}
        return [replace(request, spec=specs[self.monitors[request.name].entry]) for request in requests]

    def save(self) -> dict[str, bytes | None]:
        self._collect_baselines()
        blobs = {key: _packed(item) for key, item in self.unsaved.items()}
        self.unsaved.clear()
        for key, group in self.groups.items():
            if group.changed and group.monitors:
                blobs[f"{codec.GROUP_PREFIX}{key}"] = codec.pack_columns(group.state.arrays())
            blobs |= {f"{codec.BANK_PREFIX}{key}/{number}": blob for number, blob in group.banks.save()}
            group.changed = False
        for learning in self.learning:
            blobs.update(learning.save_learners())
        if (record := self.record.pack()) != self._saved_record:
            blobs[codec.SET_KEY] = self._saved_record = record
        return blobs | dict(self.buffer.save()) | dict(self.deferred.save())

    def _names(self) -> tuple[str, ...]:
        if len(self._name_tuple) != len(self.monitors):
            self._name_tuple = tuple(self.monitors)
        return self._name_tuple


def _group_class(spec: MonitorSpec) -> type[MonitorGroup]:
    if spec.joint:
        return AdaptingJointGroup if spec.adapt else JointGroup
    return group_class(spec)


def _packed(item: Monitor | Baseline | bytes | None) -> bytes | None:
    if isinstance(item, Monitor):
        return item.record().pack()
    return codec.pack_baseline(item) if isinstance(item, Baseline) else item
