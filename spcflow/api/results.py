"""What the functions return. Each result prints as a summary, and has `plot` and `to_frame`."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from spcflow.api import display, figures
from spcflow.api.display import Shown, Synopsis
from spcflow.api.running import Run
from spcflow.api.tables import UNNAMED, Library, Table, to_frame
from spcflow.core.arrays import Bools, Floats
from spcflow.core.errors import InputError
from spcflow.core.event import Event
from spcflow.core.model import Fit
from spcflow.design.analysis.profile import Profile
from spcflow.design.fit.fitting import Fitted
from spcflow.design.result import Design
from spcflow.design.solver import RunLengthSolver
from spcflow.monitor.outcome import Summary
from spcflow.registry import default_registry
from spcflow.runtime.runner import Results

_TRACED = ("value", "expected", "lower", "upper", "statistic", "limit", "signal", "alarm")

Result = TypeVar("Result", bound=Shown)


def holding(result: Result, **details: object) -> Result:
    """A result with what it needs to show itself, which is no part of its public constructor."""
    vars(result).update(details)
    return result


class FittedModel(Shown, Fit):
    """What `fit_model` returns."""

    _fitted: Fitted
    _table: Table

    def to_frame(self, library: Library | None = None) -> Any:
        """A row for each sample: its `value`, and its forecast error in standard deviations, the `residual`.

        The frame is of the samples' library, unless `library` names another.
        """
        values = self._table.column(self._table.name)
        columns = {
            "sample": np.arange(1, len(values) + 1),
            "value": values,
            "residual": self._fitted.residuals(),
        }
        return to_frame(columns, library, self._table)

    def plot(self) -> Any:
        """A matplotlib figure of the autocorrelations of the samples and of the residuals."""
        return figures.autocorrelations(self._table.name, self._diagnosis)

    @cached_property
    def _diagnosis(self) -> dict[str, Any]:
        from spcflow.design.fit.diagnostics import diagnose

        return diagnose(self._fitted, candidates=False)

    def _synopsis(self) -> Synopsis:
        return display.of_fit(self._table.name, self._diagnosis)


class Designed(Shown, Design):
    """What `design_chart` returns."""

    unit: str = ""
    """That of the samples, for messages and figures."""

    def to_frame(self, library: Library | None = None) -> Any:
        """Run lengths against the `size` of the design's main shift, as `spcflow arl` gives them."""
        keys = ("size", "arl", "error", "sdrl", "median", "p10")
        return to_frame(
            {key: np.array([row.get(key) for row in self._curve], float) for key in keys}, library
        )

    def plot(self) -> Any:
        """A matplotlib figure of those run lengths."""
        return figures.run_lengths(self.plan.chart.name, self._profile.shift, self._curve, self.unit)

    @property
    def _profile(self) -> Profile:
        shift = max((shift for shift, _ in self.shifts), key=lambda shift: shift.weight)
        return Profile(self.plan, shift, RunLengthSolver.of(default_registry()), self.start, self.shocks)

    @cached_property
    def _curve(self) -> list[dict[str, Any]]:
        return sorted(self._profile.curve(), key=lambda row: row["size"])

    def _synopsis(self) -> Synopsis:
        return display.of_design(self.to_json(), self.unit)


def designed(design: Design, unit: str) -> Designed:
    if isinstance(design, Designed):
        return design
    return holding(Designed(**{each.name: getattr(design, each.name) for each in fields(design)}), unit=unit)


@dataclass(frozen=True, repr=False)
class Monitored(Shown):
    """What a monitor made of its samples. The arrays have an entry for each, NaN where there is none."""

    design: Designed
    """The one that it was given or made; with `stages`, the last stage's."""
    events: list[Event]
    """Alarms, their ends, warnings and advice, in order."""
    expected: Floats
    """The forecast of each sample."""
    statistic: Floats
    """The chart's score, negated where it points down."""
    signal: Bools
    """Where the score is past the limit."""
    name: str = UNNAMED
    """That of the series or column, which its events carry too."""
    _run: Run | None = field(default=None, init=False, compare=False)
    _summary: Summary | None = field(default=None, init=False, compare=False)

    @property
    def alarms(self) -> list[Event]:
        """The `raised` events."""
        return [event for event in self.events if event.type == "raised"]

    def to_frame(self, library: Library | None = None) -> Any:
        """A row for each sample, with its time, in the samples' library unless `library` names another.

        `sample` is the `index` of events. `lower` and `upper` lie three standard deviations either side of
        the forecast, `expected`. There is a `signal` where the size of `statistic` is past `limit`, and
        `alarm` says whether an alarm of the chart stood.
        """
        run, steps = self._played()
        traces = [trace for step in steps for trace in step.traces]
        index, time, *traced = (
            np.concatenate([getattr(trace, key) for trace in traces]) for key in ("index", "time", *_TRACED)
        )
        rows = run.table
        if len(index) != len(rows) or (rows.times and run.spec.every):
            rows = rows.at_times(time)
        return to_frame({"sample": index, **dict(zip(_TRACED, traced, strict=True))}, library, rows)

    def plot(self) -> Any:
        """The control chart as a matplotlib figure, as `spcflow plot` draws it."""
        return figures.control_chart(*self._played())

    def _played(self) -> tuple[Run, list[Results]]:
        """Frames and figures come from playing the run again, so that monitoring keeps only three arrays."""
        if self._run is None:
            raise InputError("this result has no samples", cure="Get it from monitor_array.")
        steps = list(self._run.play(self._run.runner()))
        again = np.concatenate([trace.statistic for step in steps for trace in step.traces])
        if not np.array_equal(again, self.statistic, equal_nan=True):
            raise InputError(
                "the samples or scores have been changed since the run", cure="Monitor them again."
            )
        return self._run, steps

    def _synopsis(self) -> Synopsis:
        return display.of_run(self.name, self._summary, self.alarms, self.design._synopsis())
