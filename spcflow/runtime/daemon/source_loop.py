"""One source of a daemon, with its monitors."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from spcflow.core.errors import InputError
from spcflow.core.event import Event
from spcflow.core.source import SourceContext
from spcflow.design.result import Design
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import Notice
from spcflow.registry import Registry
from spcflow.runtime.audit import result_lines
from spcflow.runtime.logs import log
from spcflow.runtime.observer import Observer
from spcflow.runtime.runner import DesignService, Runner
from spcflow.runtime.store.past import StoredPast
from spcflow.runtime.store.reader import StoreReader
from spcflow.runtime.store.writer import Checkpoint, RebaselineOrder, StoreWriter
from spcflow.runtime.workers.source import SourceWorker
from spcflow.runtime.workers.worker import TICK
from spcflow.spec.root import Spec

SOURCE_PATIENCE = 10.0
"""Seconds for which a source may be down, or a live one ended, before its monitors are stale."""


@dataclass(frozen=True)
class Services:
    """What the source loops of a daemon share."""

    writer: StoreWriter
    reader: StoreReader
    designer: DesignService
    observer: Observer
    registry: Registry
    identity: str
    wake: Callable[[], None]
    interval: Callable[[str], float | None]
    """What the present monitors of a source ask of it, for a source's worker may outlive its loop."""


class SourceLoop:
    """Feeds a source's batches to its monitors, and adds what comes of them to the next checkpoint."""

    def __init__(self, name: str, spec: Spec, services: Services, former_name: str | None = None) -> None:
        self.name, self.spec, self._services = name, spec, services
        self.source, self.monitors = spec.sources[name], spec.monitors_of(name)
        saved, source = services.writer.states(former_name or name), self.source
        past = StoredPast(services.reader, services.writer.clock, spec.retention)
        self.monitor_set = MonitorSet(
            self.monitors, services.registry, source.zone(), saved, live=source.live, past=past
        )
        self.runner = Runner(self.monitor_set, services.designer, name, spec, services.observer)
        self.source_worker = self._new_worker(former_name or name)
        """Not started yet: after a reload, the running one may take its place."""
        self.changed = True
        """Whether the summaries may differ from those last published."""
        self.is_settling = False
        """Set by a reload, until the monitors have samples and designs: the steps to that are slow."""
        self.spec_of = cache(lambda monitor: spec.monitors[spec.entry_of(monitor)])
        self._finished = self._has_had_rows = False
        self._advanced = 0.0
        self._lost_at: float | None = None
        self._told_lost = False

    def _new_worker(self, stored_name: str) -> SourceWorker:
        services = self._services
        context = SourceContext(
            self.name,
            self.monitor_set.wanted,
            services.writer.cursor(stored_name, self.source.name),
            identity=services.identity,
            interval=partial(services.interval, self.name),
        )
        return SourceWorker(self.source, context, services.wake)

    def connect_again(self) -> None:
        """After it was disconnected for a reload that failed."""
        self.source_worker, self._finished = self._new_worker(self.name), False
        self.source_worker.start()

    @property
    def done(self) -> bool:
        return self._finished and not self.runner.busy

    def start(self, checkpoint: Checkpoint) -> list[Notice]:
        """Record what came of laying the saved monitors out under the spec, and return that."""
        self.runner.apply(outcome := self.monitor_set.start())
        self._record(checkpoint)
        return outcome.notices

    def raise_again(self, events: Mapping[str, Event | None], checkpoint: Checkpoint) -> None:
        self.runner.apply(self.monitor_set.raise_again(events))
        self._record(checkpoint)

    def step(self, checkpoint: Checkpoint, *, closing: bool = False) -> None:
        """Take all that is ready. When `closing`, the source is not held back and the clock stands still."""
        runner = self.runner
        # Thousands of designs may come at once, so the loop gets its turn between some and the next.
        if runner.design(TICK):
            self._services.wake()
        if self.monitor_set.is_behind and not closing:
            runner.catch_up(self._now())
            if not runner.crowded:
                self._services.wake()
        elif closing or not runner.crowded:
            self._feed(checkpoint)
            if not closing:
                self._watch_source()
                self._keep_time()
            runner.design(0)
        self._record(checkpoint)
        self.is_settling &= bool(runner.designing) or not (self._has_had_rows or self._finished)

    def rebaseline(self, order: RebaselineOrder) -> None:
        """Raises `KeyError` for an unknown monitor."""
        baseline, subgroup = order.baseline, self.monitors[self.spec.entry_of(order.monitor)].subgroup
        if baseline and subgroup and (size := subgroup.fixed_size or subgroup.size):
            before = baseline.first_index - 1 + np.arange(len(baseline.values))
            baseline = replace(baseline, subgroups=before // size)
        self.runner.rebaseline(order.monitor, baseline, order.first)

    def accept(self, alarms: Mapping[str, str]) -> dict[str, str]:
        """Accept these alarms, each given with its monitor. Returns why any could not be."""
        summaries, refusals = self.monitor_set.summaries(), {}
        for alarm, monitor in alarms.items():
            if monitor not in summaries or summaries[monitor].alarm != alarm:
                refusals[alarm] = "the alarm had already ended, so nothing was accepted"
                continue
            try:
                self.runner.apply(self.monitor_set.accept(monitor))
            except InputError as error:
                refusals[alarm] = str(error)
        return refusals

    def _now(self) -> float | None:
        return time.monotonic() if self.source.live else None

    def _feed(self, checkpoint: Checkpoint) -> None:
        runner, worker = self.runner, self.source_worker
        runner.heed(batches := worker.pop_batches())
        for batch in batches:
            runner.apply(self.monitor_set.feed(batch, self._now()))
            if batch.rows:
                self._lost_at, self._told_lost, self._has_had_rows = None, False, True
            if batch.cursor is not None:
                checkpoint.cursors[self.name] = self.source.name, batch.cursor
        if self.monitor_set.is_behind:
            self._services.wake()
        elif worker.exhausted and not self._finished:
            self._finished = self.changed = True
            if worker.error is None:
                runner.apply(self.monitor_set.finish())
                return
            # Here, as a run whose only source has failed takes no further step.
            self._told_lost = True
            runner.apply(self.monitor_set.source_stopped(worker.stoppage()))
            if runner.logs_failures:
                message = "source '%s' has failed, until a reload: %s"
                log.error(message, self.name, worker.error, extra={"source": self.name})

    def _watch_source(self) -> None:
        """Tell the monitors once that their source has stopped. Its next value tells them that it is back."""
        health, now = self.source_worker.health, time.monotonic()
        if health.state == "down" or (health.state == "ended" and self.source.live):
            self._lost_at = now if self._lost_at is None else self._lost_at
            due = now >= self._lost_at + SOURCE_PATIENCE
            if due and not self._told_lost and not self.source_worker.waiting:
                self._told_lost = True
                self.runner.apply(self.monitor_set.source_stopped(self.source_worker.stoppage()))
        elif time.time() >= health.since + SOURCE_PATIENCE:
            # Not sooner, or a source that connects and drops out again would never count as down.
            self._lost_at = None

    def _keep_time(self) -> None:
        waits = self.source.live and self.source_worker.health.state != "ended"
        if waits and time.monotonic() >= self._advanced + TICK:
            self._advanced = time.monotonic()
            self.runner.apply(self.monitor_set.advance(time.monotonic()))

    def _record(self, checkpoint: Checkpoint) -> None:
        results, states = self.runner.drain(), self.monitor_set.save()
        checkpoint.states.update({(self.name, key): data for key, data in states.items()})
        self.changed |= bool(states or results.notices)
        checkpoint.events += results.events
        checkpoint.traces += results.traces
        checkpoint.audit += result_lines(self.runner, results)
        for request, design in results.designs:
            if isinstance(design, Design):
                document = json.dumps(self.runner.document(design))
                checkpoint.designs.append((request.name, document, request.baseline))
