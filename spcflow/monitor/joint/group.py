"""Joint monitors whose specs agree on their fields, and on how samples are handled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any, cast

from spcflow.core.arrays import Ints
from spcflow.core.baseline import Baseline
from spcflow.core.event import AlarmVerdict
from spcflow.core.names import fold, is_pattern
from spcflow.design.adapting.refit import Refit
from spcflow.design.plan import Plan
from spcflow.monitor.bank import Bank
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import ChartResults, Collector
from spcflow.monitor.ingest.routing import Enrol, Router
from spcflow.monitor.joint.aligning import JointIngest, widened
from spcflow.monitor.joint.bank import JointBank
from spcflow.monitor.joint.results import JointResults
from spcflow.monitor.joint.routing import JointRouter
from spcflow.monitor.learning_group import LearningGroup
from spcflow.monitor.monitor import Monitor, MonitorEntry
from spcflow.monitor.outcome import Notice
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.monitor.state.joint import JointRecord
from spcflow.monitor.state.learning import LEARNING_PREFIX
from spcflow.spec.monitor import MonitorSpec


class JointGroup(LearningGroup):
    """Every block here has one lane, as two monitors need not have the same tags."""

    ingest_class = JointIngest

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, buffer: SampleBuffer) -> None:
        super().__init__(spec, zone, live, buffer)
        cast(JointIngest, self.ingest).records = self._record
        self._records: list[JointRecord] = []
        self._changed_records: set[int] = set()

    def router(self, entries: Sequence[MonitorEntry], enrol: Enrol) -> Router:
        return JointRouter(entries, enrol, lambda row: self._record(row).tags)

    def _record(self, row: int) -> JointRecord:
        self._changed_records.add(row)
        return self._records[row]

    def add(self, monitor: Monitor, position: int, stored: Mapping[str, Any]) -> list[str]:
        named = {fold(field): field for field in monitor.entry.spec.fields if not is_pattern(field)}
        monitor.tags = list(named.values())
        self._records.append(JointRecord(monitor.tags))
        return super().add(monitor, position, stored)

    def begin(self, monitor: Monitor, plan: Plan, baseline: Baseline | None) -> None:
        if monitor.accepted is None:
            self._record(monitor.row).accepted = {}

    def resume(self, monitor: Monitor, blobs: Mapping[str, bytes]) -> None:
        if "" in blobs:
            self._records[monitor.row] = JointRecord.unpack(blobs[""])
            monitor.tags = self._records[monitor.row].tags

    def save_learners(self) -> Iterator[tuple[str, bytes | None]]:
        for row in self._changed_records:
            yield f"{LEARNING_PREFIX}{self.monitors[row].serial}", self._records[row].pack()
        self._changed_records = set()

    def judge(self, monitor: Monitor, alarm: str, verdict: AlarmVerdict) -> None:
        """Only one that adapts heeds that."""

    def _take_over(self, monitor: Monitor, answer: Refit | str, collector: Collector) -> None:
        raise AssertionError("only a monitor that adapts asks for refits")

    def _refitted_after(self, monitor: Monitor) -> int | None:
        return None

    def contributors(self, monitor: Monitor) -> list[dict[str, Any]] | None:
        return self._records[monitor.row].contributors if self.state["alarm_id"][monitor.row] else []

    def _acceptance_notice(self, monitor: Monitor, index: int, time: str | float | None) -> Notice:
        note = f"after sample {index:,} each tag's usual level is its mean in the alarm"
        return Notice("new level", monitor.name, note, monitor.acceptance_details(index, time))

    def _new_bank(self, plan: Plan) -> Bank:
        return JointBank(self.state, self.stale, self._record)

    def _results(self, block: Samples, rows: Ints) -> ChartResults:
        return JointResults(block, self.monitors[rows[0]].tags)

    def _as_baseline(self, monitor: Monitor, samples: Samples) -> Samples:
        assert samples.cells is not None
        cells = widened(samples.cells, len(monitor.tags))
        return replace(samples, inputs={tag: cells[..., place] for place, tag in enumerate(monitor.tags)})
