"""Drives one source's monitors: feeds them, asks for their designs, adopts those, and logs what happens.

A replay, the daemon, a cluster's worker and the Python API all do that through a `Runner`.
"""

import logging
import math
import queue
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from functools import partial
from operator import itemgetter
from typing import Any, Protocol, TypeAlias, cast

from spcflow.core.baseline import Baseline
from spcflow.core.batch import Batch
from spcflow.core.errors import InputError, SpcflowError
from spcflow.core.event import Event
from spcflow.core.times import read_time
from spcflow.design.adapting.refit import Refit, RefitRequest, refit_each
from spcflow.design.result import Design
from spcflow.design.wording import describe
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import DesignRequest, Outcome
from spcflow.runtime.logs import NoteLog, log, log_notices
from spcflow.runtime.observer import Observer
from spcflow.spec.root import Spec

MOST_BACKLOG = 2_000_000
"""Samples that may wait for designs before the source has to."""
REFITS_AT_ONCE = 128


@dataclass(frozen=True)
class DesignJob:
    """Requests to design, and where to send each answer while it is still `wanted`."""

    requests: Sequence[DesignRequest]
    answer: Callable[[DesignRequest, Design | SpcflowError], None]
    wanted: Callable[[], bool]
    spec: Spec | None = None
    """Given while the requests' baseline files are still to be read."""


Refits: TypeAlias = list[tuple[RefitRequest, Refit | str]]


@dataclass(frozen=True)
class RefitJob:
    """Refits to make together, and where to send them while they are still `wanted`."""

    requests: Sequence[RefitRequest]
    answer: Callable[[Refits], None]
    wanted: Callable[[], bool]


class RefitService(Protocol):
    """What a `DesignService` that does not block must be too."""

    def submit_refits(self, job: RefitJob) -> None: ...


class DesignService(Protocol):
    blocking: bool
    """Whether every answer is given in the runner's own thread, so that it can be adopted at once."""

    def submit(self, job: DesignJob) -> None: ...


@dataclass
class Results(Outcome):
    """All that has come of a runner's steps since it was last asked."""

    designs: list[tuple[DesignRequest, Design | SpcflowError]] = field(default_factory=list)
    refitted: bool = False


class Runner:
    """Call `design` after any step that may have completed a baseline, and `drain` for the results."""

    def __init__(
        self,
        monitor_set: MonitorSet,
        designer: DesignService,
        source: str = "",
        spec: Spec | None = None,
        observer: Observer | None = None,
        logger: logging.Logger = log,
    ) -> None:
        self.monitor_set, self._designer, self._source, self._spec = monitor_set, designer, source, spec
        self._observer, self._log = observer or Observer(), logger
        self.retired = False
        """Set when its designs are no longer wanted."""
        self.logs_failures = True
        """A run that ends by itself reports them then instead."""
        self.designing: dict[str, int] = {}
        """The baseline version of each monitor's request that is still to be answered."""
        self._documented: tuple[Design, dict[str, Any]] | None = None
        self._answers: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        """Each adopts a design or some refits."""
        self._refit_jobs = 0
        self._announced: Design | None = None
        self._notes = NoteLog(source, logger)
        self._results = Results()

    @property
    def busy(self) -> bool:
        """Whether a design or a refit is still to be answered."""
        return bool(self.designing or self._refit_jobs)

    @property
    def crowded(self) -> bool:
        """Whether so many samples wait for designs that no more should be read."""
        return self.busy and self.monitor_set.backlog >= MOST_BACKLOG

    def catch_up(self, now: float | None = None) -> None:
        """Fill some of a long gap, if samples wait behind one."""
        if self.monitor_set.is_behind and not self.crowded:
            self.apply(self.monitor_set.catch_up(now))

    def rebaseline(self, monitor: str, baseline: Baseline | None, first: int | None) -> None:
        """A design that is under way is no longer waited for. Raises `KeyError` for an unknown monitor."""
        self.apply(self.monitor_set.rebaseline(monitor, baseline, first))
        self.designing.pop(monitor, None)

    def heed(self, batches: Iterable[Batch]) -> None:
        """Note that these were read. They may be joined before they are fed."""
        for batch in batches:
            self._notes.add(batch.notes)
            self._observer.read(self._source, batch)

    def apply(self, outcome: Outcome) -> None:
        """Log and keep the outcome of one of the monitors' steps."""
        self._notes.add(outcome.notes)
        for event in outcome.events:
            if event.type == "warning":
                level = logging.INFO if event.severity == "info" else logging.WARNING
                self._say(level, event.monitor, f"monitor '{event.monitor}': {event.message}")
        if outcome.notices:
            log_notices(outcome.notices, self._log)
        for notice in outcome.notices:
            if notice.action == "failed" and notice.monitor and self.logs_failures and self._spec:
                fault = self._spec.locate(notice.monitor, InputError(notice.note))
                self._say(logging.ERROR, notice.monitor, str(fault))
        self._results.events += outcome.events
        self._results.traces += outcome.traces
        self._results.notices += outcome.notices

    def design(self, seconds: float = math.inf, *, wait: bool = False) -> bool:
        """Ask for the designs that are due, and adopt those that have come, for at most so long.

        With `wait`, that time may be spent waiting for them. Returns whether answers were left over.
        """
        self._ask()
        deadline = time.monotonic() + seconds
        with suppress(queue.Empty):
            while self.busy and (left := deadline - time.monotonic()) > 0:
                self._answers.get(wait, left if wait else None)()
                self._ask()
        return self.busy and not self._answers.empty()

    def drain(self) -> Results:
        results, self._results = self._results, Results()
        if results.designs or results.refitted:
            results.events = _by_time(results.events)
        self._observer.charted(results)
        return results

    def document(self, design: Design) -> dict[str, Any]:
        """A design in JSON, worked out once for the many monitors that may share it."""
        if self._documented is None or self._documented[0] is not design:
            self._documented = design, design.to_json()
        return self._documented[1]

    def _put_answer(self, request: DesignRequest, design: Design | SpcflowError) -> None:
        self._answers.put(partial(self._adopt, request, design))

    def _ask(self) -> None:
        """The samples that waited for one design or refit may complete the next stage's baseline."""
        requests = self.monitor_set.pop_requests()
        while True:
            if requests:
                self.designing |= {request.name: request.baseline_version for request in requests}
                self._observer.requested(len(requests))
                answer = self._adopt if self._designer.blocking else self._put_answer
                self._designer.submit(DesignJob(requests, answer, lambda: not self.retired, self._spec))
            self._ask_for_refits()
            if not (requests := self.monitor_set.pop_requests()):
                return

    def _ask_for_refits(self) -> None:
        while requests := self.monitor_set.pop_refits():
            self._results.refitted = True
            if self._designer.blocking:
                self.apply(
                    self.monitor_set.adopt_refits(list(zip(requests, refit_each(requests), strict=True)))
                )
                continue
            for first in range(0, len(requests), REFITS_AT_ONCE):
                self._refit_jobs += 1
                job = RefitJob(
                    requests[first : first + REFITS_AT_ONCE], self._put_refits, lambda: not self.retired
                )
                cast(RefitService, self._designer).submit_refits(job)

    def _put_refits(self, refits: Refits) -> None:
        self._answers.put(partial(self._adopt_refits, refits))

    def _adopt_refits(self, refits: Refits) -> None:
        self._refit_jobs, self._results.refitted = self._refit_jobs - 1, True
        self.apply(self.monitor_set.adopt_refits(refits))

    def _adopt(self, request: DesignRequest, design: Design | SpcflowError) -> None:
        if self.designing.get(request.name) != request.baseline_version:
            return
        del self.designing[request.name]
        self._observer.designed(request, design)
        self._results.designs.append((request, design))
        if not isinstance(design, Design):
            self.apply(self.monitor_set.fail(request.name, str(design)))
            return
        if design is not self._announced and self._log.isEnabledFor(logging.INFO):
            self._announced = design
            said = " ".join([describe(self.document(design), request.spec.unit), *design.notes])
            self._say(logging.INFO, request.name, f"designed '{request.name}'. {said}")
        self.apply(self.monitor_set.adopt(request, design.plan))

    def _say(self, level: int, monitor: str, text: str) -> None:
        self._log.log(level, "%s", text, extra={"monitor": monitor})


def _by_time(events: list[Event]) -> list[Event]:
    """Monitors that were designed together catch up one by one; this merges their events again."""
    timed = len({isinstance(event.time, str) for event in events}) == 1 and all(
        event.time is not None for event in events
    )
    latest: dict[str, Any] = {}
    keyed = []
    for event in events:
        # A clock that was turned back must not reorder one monitor's events.
        moment: Any = event.time if timed else event.index
        moment = read_time(moment, UTC) if isinstance(moment, str) else moment
        latest[event.monitor] = max(latest.get(event.monitor, moment), moment)
        keyed.append((latest[event.monitor], event))
    return [event for _, event in sorted(keyed, key=itemgetter(0))]
