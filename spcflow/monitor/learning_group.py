"""A group whose monitors store more than their rows, and may ask for refits."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.event import AlarmVerdict
from spcflow.design.adapting.refit import Refit, RefitRequest
from spcflow.design.plan import Plan
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import Collector
from spcflow.monitor.group import MonitorGroup, Phase
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.phase1.buffer import SampleBuffer
from spcflow.spec.monitor import MonitorSpec


class LearningGroup(MonitorGroup, ABC):
    """A refit takes effect at the sample after which it was asked for, however long it takes."""

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, buffer: SampleBuffer) -> None:
        super().__init__(spec, zone, live, buffer)
        self._asked: dict[str, tuple[RefitRequest, Monitor]] = {}
        self._requests: list[RefitRequest] = []

    @abstractmethod
    def begin(self, monitor: Monitor, plan: Plan, baseline: Baseline | None) -> None:
        """Get a monitor ready for a design that is about to be adopted."""

    @abstractmethod
    def resume(self, monitor: Monitor, blobs: Mapping[str, bytes]) -> None:
        """Carry on from a monitor's saved blobs; with none, from its plan alone."""

    @abstractmethod
    def save_learners(self) -> Iterator[tuple[str, bytes | None]]:
        """The blobs that have changed."""

    @abstractmethod
    def judge(self, monitor: Monitor, alarm: str, verdict: AlarmVerdict) -> None:
        """Hear what a person says that an alarm was."""

    @abstractmethod
    def _take_over(self, monitor: Monitor, answer: Refit | str, collector: Collector) -> None:
        """Watch again with the new plan; or, where the refit failed, with the old."""

    @abstractmethod
    def _refitted_after(self, monitor: Monitor) -> int | None:
        """The index after which the latest refit was asked for, if the monitor learns."""

    def pop_refits(self) -> list[RefitRequest]:
        requests, self._requests = self._requests, []
        return requests

    def adopt_refits(self, answers: Iterable[tuple[RefitRequest, Refit | str]], collector: Collector) -> None:
        """Take up the new plans, and chart what has waited for them, side by side where that lines up."""
        waited: dict[object, list[Samples]] = defaultdict(list)
        for request, answer in answers:
            asked, monitor = self._asked.get(request.name, (None, None))
            if monitor is None or asked is not request:
                continue
            del self._asked[request.name]
            if self.phase(monitor) != Phase.REFITTING:
                continue
            held = self._held(monitor)
            try:
                self._take_over(monitor, answer, collector)
            except Exception as error:
                self.fail_rows([monitor.row], error, collector)
            if held is not None and self.phase(monitor) == Phase.WATCHING:
                waited[held.shape[1] if held.cells is None else monitor].append(held)
        for blocks in waited.values():
            lanes = [block.columns() for block in blocks]
            columns = {key: np.concatenate([lane[key] for lane in lanes]) for key in lanes[0]}
            rows = np.concatenate([block.rows for block in blocks])
            self.dispatch([Samples.from_columns(rows, columns)], collector)

    def _wait_for(self, monitor: Monitor, request: RefitRequest) -> None:
        self.state["phase"][monitor.row] = Phase.REFITTING
        self._asked[monitor.name] = request, monitor
        self._requests.append(request)

    def _held(self, monitor: Monitor) -> Samples | None:
        """Samples may wait for several refits in turn, so a restart can find some twice, or charted."""
        held, after = super()._held(monitor), self._refitted_after(monitor)
        if held is None or after is None or self.phase(monitor) == Phase.LEARNING:
            return held
        indexes, places = np.unique(held.index[0], return_index=True)
        places = places[indexes > after]
        return held.mapped(held.rows, lambda column: column[:, places]) if len(places) else None
