"""What a group needs of the place where its designed monitors are charted."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol

from spcflow.design.plan import Plan
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import ChartResults, Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.phase2.chart_bank import ChartFault
from spcflow.monitor.state.codec import Acceptance
from spcflow.monitor.state.table import StateTable


class Bank(Protocol):
    """`ChartBank` says what each of these does. The blocks that a bank takes name its own rows."""

    monitors: list[Monitor]
    faults: dict[int, ChartFault]

    @property
    def state(self) -> StateTable: ...

    @property
    def key(self) -> Hashable | None: ...

    def add(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> tuple[int, list[str]]: ...

    def release(self, row: int) -> bool: ...

    def prime(self, baseline: Samples, collector: Collector) -> None: ...

    def watch(self, results: ChartResults, collector: Collector) -> None: ...

    def accept(self, row: int) -> Acceptance: ...
