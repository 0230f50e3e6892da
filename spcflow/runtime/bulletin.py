"""Publishes the monitors' summaries and the connectors' health in the store, for its readers."""

import os
import time
from collections.abc import Mapping
from dataclasses import fields
from operator import attrgetter
from typing import Any

from spcflow.core.errors import InputError, SpcflowError
from spcflow.monitor.outcome import Summary
from spcflow.runtime.courier import Courier
from spcflow.runtime.line import Line
from spcflow.runtime.store.ledger import Ledger
from spcflow.runtime.store.reader import stamp
from spcflow.runtime.tasks import Task, log
from spcflow.spec.root import Spec

SHORTEST_PAUSE = 0.2
SHARE_OF_TIME = 0.04


class Bulletin:
    """Summaries cost work for each monitor, so they are written apart from the commits, and less often."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._started = stamp(time.time())
        self._last: dict[str, Any] = {}
        self._errors: dict[str, dict[str, str]] = {}
        self._source_errors: dict[str, SpcflowError] = {}
        self._due = 0.0
        self.logs_failures = True
        """A run that ends by itself reports them then instead."""

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def publish(self, spec: Spec, lines: Mapping[str, Line], couriers: Mapping[str, Courier]) -> None:
        began = time.thread_time()
        daemon = {
            "pid": os.getpid(),
            "spec": spec.path and str(spec.path.absolute()),
            "started": self._started,
            "sources": {
                name: _health(line.pump, line.source.name) | {"backlog": line.station.backlog}
                for name, line in lines.items()
            },
            "sinks": {
                name: _health(courier, courier.sink.name) | {"delivered": courier.delivered}
                for name, courier in couriers.items()
            },
        }
        changed = {name: line.station.summaries() for name, line in lines.items() if line.changed}
        if changed or daemon != self._last:
            tables = {name: _table(lines[name], summaries) for name, summaries in changed.items()}
            self._ledger.publish(daemon | {"updated": stamp(time.time())}, tables)
        self._last = daemon
        for name, summaries in changed.items():
            lines[name].changed = False
            if self.logs_failures:
                self._log_failures(spec, lines[name], summaries)
        self._due = time.monotonic() + max(SHORTEST_PAUSE, (time.thread_time() - began) / SHARE_OF_TIME)

    def _log_failures(self, spec: Spec, line: Line, summaries: Mapping[str, Summary]) -> None:
        errors = {name: summary.error for name, summary in summaries.items() if summary.error}
        for name, error in errors.items() - self._errors.get(line.name, {}).items():
            log.error("%s", spec.locate(name, InputError(error)), extra={"monitor": name})
        self._errors[line.name] = errors
        if line.pump.error and line.pump.error is not self._source_errors.get(line.name):
            self._source_errors[line.name] = line.pump.error
            log.error(
                "source '%s' has failed, until a reload: %s",
                line.name,
                line.pump.error,
                extra={"source": line.name},
            )


def _health(task: Task, kind: str) -> dict[str, Any]:
    health = task.health
    return {"type": kind, "state": health.state, "since": stamp(health.since), "error": health.error}


def _table(line: Line, summaries: Mapping[str, Summary]) -> dict[str, Any]:
    keys = [field.name for field in fields(Summary)]
    values = attrgetter(*keys)
    rows = {name: (*values(summary), line.unit(name)) for name, summary in summaries.items()}
    return {"keys": [*keys, "unit"], "rows": rows}
