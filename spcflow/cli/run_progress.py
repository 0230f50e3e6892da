"""The progress of `spcflow run`, and the tally for its closing summary."""

from __future__ import annotations

import logging
import sys
from collections import Counter
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from spcflow.cli.common import console
from spcflow.cli.listing import counted
from spcflow.cli.monitored import MonitoredSamples
from spcflow.cli.progress import reporting
from spcflow.cli.run_points import PointsFile
from spcflow.core.batch import Batch
from spcflow.core.errors import SpcflowError
from spcflow.core.event import Event
from spcflow.core.names import printable
from spcflow.design.result import Design
from spcflow.monitor.outcome import DesignRequest, Outcome
from spcflow.runtime.observer import Observer

if TYPE_CHECKING:
    from rich.progress import Progress as Bars
    from rich.progress import TaskID


_log = logging.getLogger("spcflow.progress")
_log.setLevel(logging.INFO)  # Even where the rest of the log has only warnings.


class Progress(Observer):
    """A run that `ends` by itself has bars on a terminal, and otherwise a line in the log now and then."""

    def __init__(self, *, ends: bool, as_text: bool, points: PointsFile | None = None) -> None:
        self._ends, self._points, self._display = ends, points, ExitStack()
        self.first_alarms: dict[str, Event] = {}
        self.raised: Counter[str] = Counter()
        self.promises: dict[str, float] = {}
        """The promised ARL of each monitor that this run designed."""
        self.notes: dict[str, tuple[str, ...]] = {}
        self.monitored = MonitoredSamples()
        self._bars = _bars() if ends and as_text and sys.stderr.isatty() else None
        self._tasks: dict[str | None, TaskID] = {}
        self.rows: Counter[str] = Counter()
        self._requested = self._designed = 0

    def __enter__(self) -> Self:
        if self._bars is not None:
            self._display.enter_context(self._bars)
        elif self._ends:
            self._display.enter_context(reporting(self._state, _log.info))
        return self

    def __exit__(self, *_: object) -> None:
        self._display.close()

    def _state(self) -> str:
        designs = f", and designed {self._designed:,} of {counted(self._requested, 'monitor')}"
        # A copy, as this is called from another thread.
        return f"Read {counted(self.rows.copy().total(), 'row')}{designs if self._requested else ''}"

    def begin(self) -> None:
        if self._points:
            self._points.start()

    def read(self, source: str, batch: Batch) -> None:
        self.rows[source] += batch.rows
        self._show(source, f"Reading {printable(source)}", batch.progress, f"{self.rows[source]:,} rows")

    def requested(self, count: int) -> None:
        self._requested += count
        if not self._ends:
            _log.info("designing %s", counted(count, "monitor"))
        self._show_designs()

    def designed(self, request: DesignRequest, design: Design | SpcflowError) -> None:
        self._designed += 1
        self._show_designs()
        if isinstance(design, Design):
            self.promises[request.name], self.notes[request.name] = design.promised_arl, design.notes
            if self._ends:
                self.monitored.designed(request, design)

    def charted(self, outcome: Outcome) -> None:
        if self._points:
            self._points.charted(outcome)
        self.monitored.charted(outcome.traces)
        for event in outcome.events:
            if event.type == "raised":
                self.first_alarms.setdefault(event.monitor, event)
                self.raised[event.monitor] += 1

    def _show_designs(self) -> None:
        count = f"{self._designed:,} of {self._requested:,}"
        self._show(None, "Designing", self._designed / self._requested, count)

    def _show(self, key: str | None, label: str, share: float | None, count: str) -> None:
        if self._bars is None:
            return
        if key not in self._tasks:
            self._tasks[key] = self._bars.add_task(label, total=None if share is None else 1, count=count)
        self._bars.update(self._tasks[key], completed=share, count=count)


def _bars() -> Bars:
    from rich import progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeRemainingColumn(),
        console=console(stderr=True),
        transient=True,
        # Events then print above the bars; but events that are piped must stay in their pipe.
        redirect_stdout=sys.stdout.isatty(),
    )
