"""What the functions return. Each result prints as a summary, and has `plot` and `to_frame`."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeVar, cast

import numpy as np

from spcflow.api import display, figures
from spcflow.api.display import Shown, Synopsis
from spcflow.api.frames import to_frame
from spcflow.api.running import Run
from spcflow.api.tables import UNNAMED, Library, Table
from spcflow.core.arrays import Bools, Floats
from spcflow.core.errors import InputError
from spcflow.core.event import Event
from spcflow.core.joint_process import JointProcess
from spcflow.core.model import Fit
from spcflow.design.analysis.profile import Profile
from spcflow.design.fit.fitting import Fitted
from spcflow.design.result import Design
from spcflow.design.solver import RunLengthSolver
from spcflow.monitor.outcome import Summary
from spcflow.registry import default_registry
from spcflow.runtime.runner import Results

_FORECAST, _SCORED = ("value", "expected", "lower", "upper"), ("statistic", "limit", "signal", "alarm")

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

        The frame is of the samples' library, unless `library` names another. A joint model has a row for each
        tag instead, with its `mean` and `sigma`.
        """
        values = self._table.column(self._table.name)
        columns = {
            "sample": np.arange(1, len(values) + 1),
            "value": values,
            "residual": self._fitted.residuals(),
        }
        return to_frame(columns, library, self._table)

    def plot(self) -> Any:
        """A matplotlib figure of the samples' and residuals' autocorrelations, or of tags' correlations."""
        return figures.autocorrelations(self._table.name, self._diagnosis)

    @cached_property
    def _diagnosis(self) -> dict[str, Any]:
        from spcflow.design.fit.diagnostics import diagnose

        return diagnose(self._fitted, candidates=False)

    def _synopsis(self) -> Synopsis:
        return display.of_fit(self._table.name, self._diagnosis)


class FittedJointly(FittedModel):
    """The model of several tags."""

    def to_frame(self, library: Library | None = None) -> Any:
        process = self._process
        columns = {"field": process.fields, "mean": process.means, "sigma": process.deviations}
        return to_frame(columns, library or self._table.library)

    def plot(self) -> Any:
        return figures.correlations(self._process.fields, self._process.correlation)

    @property
    def _process(self) -> JointProcess:
        return cast(JointProcess, self.model.process())

    def _synopsis(self) -> Synopsis:
        return display.of_joint_fit(len(self._table), self.model.block(), self.notes)


class Designed(Shown, Design):
    """What `design_chart` returns."""

    unit: str = ""
    """That of the samples, for messages and figures."""

    def to_frame(self, library: Library | None = None) -> Any:
        """Run lengths against the `size` of the design's main shift, as `spcflow arl` gives them.

        A joint design has only the sizes that it was designed for.
        """
        keys = ("size", "arl", "error", "sdrl", "median", "p10")
        return to_frame(
            {key: np.array([row.get(key) for row in self._curve], float) for key in keys}, library
        )

    def plot(self) -> Any:
        """A matplotlib figure of those run lengths."""
        shift = self._profile.shift
        units = dict(zip((each for each, _ in self.shifts), self.shift_units, strict=False))
        unit = units.get(shift) or figures.UNITS.get(shift.unit) or self.unit or "the data's units"
        return figures.run_lengths(self.plan.chart.name, shift, self._curve, unit)

    @property
    def _profile(self) -> Profile:
        shift = max((shift for shift, _ in self.shifts), key=lambda shift: shift.weight)
        return Profile(self.plan, shift, RunLengthSolver.of(default_registry()), self.start, self.shocks)

    @cached_property
    def _curve(self) -> list[dict[str, Any]]:
        profile = self._profile
        if isinstance(self.plan.setting.process, JointProcess):
            main = profile.shift
            runs = {
                shift.size: run
                for shift, run in self.shifts
                if (shift.type, shift.unit) == (main.type, main.unit)
            }
            runs[float(main.type == "variance")] = self.in_control
            return [{"size": size, **run.to_json()} for size, run in sorted(runs.items())]
        return sorted(profile.curve(), key=lambda row: row["size"])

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
        `alarm` says whether an alarm of the chart stood. In place of the first four, a joint monitor has
        `NAME value` and `NAME expected` for each tag.
        """
        run, steps = self._played()
        traces = [trace for step in steps for trace in step.traces]

        def joined(key: str) -> np.ndarray:
            return np.concatenate([attrgetter(key)(trace) for trace in traces])

        columns = {"sample": joined("index")}
        if tags := traces[0].tags:
            both = {key: joined(f"tags.{key}") for key in ("value", "expected")}
            columns |= {
                f"{tag} {key}": both[key][:, at] for at, tag in enumerate(tags.fields) for key in both
            }
        columns |= {key: joined(key) for key in (_SCORED if tags else _FORECAST + _SCORED)}
        rows = run.table
        if len(columns["sample"]) != len(rows) or (rows.times and run.spec.every):
            rows = rows.at_times(joined("time"))
        return to_frame(columns, library, rows)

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
