"""Feeds a table to one monitor."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC

from spcflow.api.tables import Table
from spcflow.core.errors import InputError
from spcflow.design.pipeline import design_monitor
from spcflow.design.result import Design
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import DesignRequest, Outcome
from spcflow.registry import default_registry
from spcflow.runtime.runner import DesignJob, Results, Runner
from spcflow.spec.monitor import MonitorSpec

# Nothing is printed unless the host program has set logging up.
_log = logging.getLogger("spcflow.api")
_log.addHandler(logging.NullHandler())


@dataclass(eq=False)
class Run:
    """A monitor and its samples. It keeps its designs, so it can be played again at little cost."""

    table: Table
    spec: MonitorSpec
    given: Design | None = None
    designs: dict[int, Design | InputError] = field(default_factory=dict)
    """By baseline version, of which there are several with `stages`."""

    blocking = True

    def runner(self) -> Runner:
        times = self.table.times
        # Samples with no times cannot be resampled, so for them `every` only tells the design their spacing.
        spec = self.spec if times else self.spec.model_copy(update={"every": None})
        monitor_set = MonitorSet({self.table.name: spec}, default_registry(), times.zone if times else UTC)
        return Runner(monitor_set, self, logger=_log)

    def play(self, runner: Runner) -> Iterator[Results]:
        for outcome in self._steps(runner.monitor_set):
            runner.apply(outcome)
            runner.design()
            yield runner.drain()

    def _steps(self, monitor_set: MonitorSet) -> Iterator[Outcome]:
        yield monitor_set.start()
        # Each row is a sample whatever its time, so that results line up with the caller's rows.
        for batch in self.table.batches(distinct=self.spec.same_time != "drop"):
            yield monitor_set.feed(batch)
            while monitor_set.is_behind:
                yield monitor_set.catch_up()
        yield monitor_set.finish()

    def submit(self, job: DesignJob) -> None:
        for request in job.requests:
            if (version := request.baseline_version) not in self.designs:
                self.designs[version] = self.given or self._design(request)
            job.answer(request, self.designs[version])

    def _design(self, request: DesignRequest) -> Design | InputError:
        """A fault is raised as it is, unless it is only a stage's."""
        spec, baseline = request.spec, request.baseline
        if not (spec.intervals or (baseline and baseline.times is not None)):
            spec = spec.model_copy(update={"every": self.spec.every or self.table.spacing()})
        try:
            return design_monitor(spec, baseline)
        except InputError as error:
            if spec.stages:
                return error
            raise
