"""One monitor's identity and design. Its changing numbers are rows in its group's and its bank's tables."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spcflow.core.baseline import Baseline
from spcflow.core.derived import needed_for
from spcflow.core.names import fold, matches
from spcflow.design.plan import Plan
from spcflow.monitor.state.codec import Acceptance, Fingerprints, MonitorRecord
from spcflow.spec.monitor import MonitorSpec


@dataclass(frozen=True, eq=False)
class MonitorEntry:
    """An entry of the spec's `monitors`, which gives one monitor for each field and each value of `by`."""

    name: str
    spec: MonitorSpec
    fingerprints: Fingerprints

    @cached_property
    def labels(self) -> dict[str, str]:
        """What every event of its monitors carries."""
        labels = {"area": self.spec.area, "description": self.spec.description}
        return {key: text for key, text in labels.items() if text}

    @property
    def baseline_path(self) -> str | None:
        return self.spec.baseline.written_path if self.spec.baseline else None

    def fingerprints_of(self, field: str) -> Fingerprints:
        """A monitor is also a new one when a derived field that it reads is changed."""
        spec = self.spec
        if not spec.derived:
            return self.fingerprints
        own = [each.name for each in spec.derived if matches(each.name, spec.stacked_fields)] or [field]
        beside = [name for _, name in spec.label_fields() + spec.number_fields()]
        return self.fingerprints.reading(
            sorted(each.meaning for each in needed_for([*own, *beside], spec.derived))
        )

    def monitor_name(self, field: str, key: str | None) -> str:
        parts = [self.name, *([field] if self.spec.separate_fields else []), *([] if key is None else [key])]
        # JSON may carry half a surrogate pair, which could be neither stored nor sent.
        return "/".join(parts).encode(errors="backslashreplace").decode()


@dataclass(frozen=True)
class SuspendedChart:
    """The chart of a monitor that is being designed again. It carries on if that fails, or gives the same."""

    plan: dict[str, Any]
    bank_row: Mapping[str, Any]
    new_baseline: bool = False
    """Whether a person has asked for that."""


@dataclass(eq=False)
class Monitor:
    """One series that is watched: a field, or a field for one value of `by`."""

    name: str
    entry: MonitorEntry
    field: str
    key: str | None
    serial: int
    """Names it in saved state, and is never used again."""
    row: int = -1
    """In its group's state table."""
    baseline_version: int = 0
    """Counts its baselines: 0 for the spec's own."""
    plan: Plan | None = None
    suspended: SuspendedChart | None = None
    design_fingerprint: str = ""
    baseline_path: str | None = None
    """The last two are the spec's as it was when the plan was made."""
    candidate: Baseline | None = None
    """A new baseline that has not given a design yet."""
    freezes_after: int = 0
    """A value repeated this often is a frozen sensor; 0 where that cannot be told."""
    error: str | None = None
    warnings: dict[str, str] = dataclasses.field(default_factory=dict)
    """Those that still stand, by topic."""
    first_set_aside: dict[str, str] = dataclasses.field(default_factory=dict)
    accepted: Acceptance | None = None
    data_unit: str = ""
    """The unit that the source gives for its field."""
    tags: list[str] = dataclasses.field(default_factory=list)
    """A joint monitor's, in the order of its samples' cells."""
    _units: Mapping[str, str] = dataclasses.field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, entry: MonitorEntry, record: MonitorRecord) -> "Monitor":
        """As it was stored, but for its plan."""
        monitor = cls(record.name, entry, record.field, record.key, record.serial)
        monitor.baseline_version, monitor.design_fingerprint = (
            record.baseline_version,
            record.design_fingerprint,
        )
        # Format 1 stored only the file's name, which is in the fingerprint.
        monitor.baseline_path = (record.baseline_path if record.plan else None) or entry.baseline_path
        monitor.freezes_after, monitor.warnings = record.freezes_after, record.warnings
        monitor.first_set_aside, monitor.accepted = record.first_set_aside, record.accepted
        return monitor

    @property
    def unit(self) -> str:
        return self.entry.spec.unit or self.data_unit

    def unit_of(self, tag: str) -> str:
        """For a joint monitor. The spec's unit is for the tags that the source gives none for."""
        return self._units.get(fold(tag)) or self.entry.spec.unit

    def acceptance_details(self, index: int, time: str | float | None) -> dict[str, object]:
        """For the audit: from where on its limits have moved, and how far."""
        offset, gain, _ = self.accepted or (0.0, 1.0, 0.0)
        return {"index": index, "sample_time": time, "offset": offset, "gain": gain}

    def find_unit(self, units: Mapping[str, str]) -> None:
        """Among the source's units, which go by folded names."""
        self._units = units
        columns = self.entry.spec.subgroup.columns if self.entry.spec.subgroup else ()
        of_columns = (unit for name, unit in units.items() if matches(name, columns))
        self.data_unit = next(of_columns, "") if columns else units.get(fold(self.field), "")

    def record(self) -> MonitorRecord:
        suspended, fingerprints = self.suspended, self.entry.fingerprints_of(self.field)
        return MonitorRecord(
            name=self.name,
            entry=self.entry.name,
            field=self.field,
            key=self.key,
            serial=self.serial,
            baseline_version=self.baseline_version,
            freezes_after=self.freezes_after,
            warnings=self.warnings,
            first_set_aside=self.first_set_aside,
            accepted=self.accepted,
            samples_fingerprint=fingerprints.samples,
            design_fingerprint=self.design_fingerprint,
            series_fingerprint=fingerprints.series,
            baseline_path=self.baseline_path,
            new_baseline=bool(suspended and suspended.new_baseline),
            plan=suspended.plan if suspended else self.plan.to_json() if self.plan else None,
            bank_row=suspended.bank_row if suspended else {},
        )
