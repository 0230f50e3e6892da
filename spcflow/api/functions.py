"""The functions of the API."""

import math
import warnings
from numbers import Integral
from typing import Any

import numpy as np

from spcflow.api.options import options_of, spec_for, spec_of
from spcflow.api.results import Designed, FittedJointly, FittedModel, Monitored, designed, holding
from spcflow.api.running import Run
from spcflow.api.tables import Table, read_table
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError
from spcflow.core.event import Event
from spcflow.core.options import describe_duration
from spcflow.design.fit.fitting import fit_monitor
from spcflow.design.pipeline import design_monitor
from spcflow.design.result import Design
from spcflow.monitor.block import row_values
from spcflow.spec.monitor import MonitorSpec

_SAMPLES_FOR_SPACING = 1000


def fit_model(
    baseline: Any,
    model: object = "auto",
    *,
    times: Any = None,
    field: str | None = None,
    joint: bool | None = None,
) -> FittedModel:
    """Fit a model, given as a name or a spec block, to evenly spaced samples. NaN is a missing sample.

    `baseline`, `times`, `field` and `joint` are as in `monitor_array`.

    >>> fit_model([1, 3, 2, 4] * 10, "iid").model.mean
    2.5
    """
    spec = spec_for(baseline, {"model": model, "field": field, "joint": joint})
    table = _table(baseline, times, spec)
    dates = table.times.seconds if table.times and table.times.clock != "counter" else None
    dates = dates if dates is not None and np.isfinite(dates).all() else None
    if spec.joint:
        rows = row_values(np.column_stack(list(table.numbers.values())))
        fit = spec.model.fit(Baseline(rows, dates, inputs=table.numbers))
        return holding(FittedJointly(fit.model, fit.notes), _table=table)
    inputs = {name: table.column(name) for name in spec.model.input_fields}
    fitted = fit_monitor(
        spec.model_copy(update={"held": False}), Baseline(table.column(table.name), dates, inputs=inputs)
    )
    return holding(FittedModel(fitted.model, fitted.notes), _fitted=fitted, _table=table)


def design_chart(baseline: Any = None, *, times: Any = None, **options: Any) -> Designed:
    """Design a chart, from a baseline or from a model that is given whole.

    `options` are the keys of a monitor, and those of its `design` block. `baseline` and `times` are as the
    samples and times of `monitor_array`.

    >>> design = design_chart(model={"type": "iid", "mean": 0, "sigma": 1}, chart="cusum", arl0=370)
    >>> round(design.plan.limit, 3), round(design.shifted.arl, 1)
    (4.774, 9.9)
    """
    if baseline is None:
        spec = spec_of(options)
        return designed(design_monitor(spec, None), spec.unit)
    spec = spec_for(baseline, options | {"baseline": {"to": 1e18}})
    return _monitored(Run(_table(baseline, times, spec), spec)).design


def monitor_array(
    values: Any, design: Design | None = None, *, times: Any = None, **options: Any
) -> Monitored:
    """Monitor samples with a design, or with one made from `options` as in `design_chart`.

    `values` is an array, a list, or a series or data frame of pandas or Polars. In a data frame, `field`
    names the column to watch. The times are those of a pandas index or of the first column of dates, unless
    `times` gives them or names their column. `baseline=100` is short for `baseline={"first": 100}`.

    `joint=True` watches the `fields`, or all columns of numbers, in one multivariate chart. Several such
    columns imply it. Those of an array `[samples, tags]` are named by `fields`, or else `x1`, `x2` and so on.

    >>> values = np.r_[np.zeros(50), np.full(5, 3.0)]
    >>> (alarm,) = monitor_array(values, model={"type": "iid", "mean": 0, "sigma": 1}).alarms
    >>> alarm.index, alarm.since, alarm.size
    (52, 51, 3.0)
    """
    if isinstance(options.get("baseline"), Integral):
        options["baseline"] = {"first": int(options["baseline"])}
    if design is not None:
        options = options_of(design) | {"unit": getattr(design, "unit", "")} | options
    spec = spec_for(values, options)
    table = _table(values, times, spec)
    if design is not None:
        _check_spacing(design, spec, table)
    return _monitored(Run(table, spec, design))


def _table(data: Any, times: Any, spec: MonitorSpec) -> Table:
    table = read_table(data, times, spec)
    if table.times and (back := np.flatnonzero(np.diff(table.times.seconds) < 0)).size:
        warnings.warn(
            f"the times go back at sample {back[0] + 2:,} of '{table.name}', and samples are taken in the "
            "order given. Sort them by time first.",
            stacklevel=3,
        )
    if not table.times and spec.design.false_alarm_every and not (spec.every or spec.intervals):
        cure = "Pass a series with dates, or 'times', or give their spacing, such as every='10s'."
        raise DataError(
            "'false_alarm_every' needs the time between samples, and these have no times", cure=cure
        )
    return table


def _check_spacing(design: Design, spec: MonitorSpec, table: Table) -> None:
    """A model describes the process only at the spacing that it was fitted at."""
    plan, found = design.plan, spec.every or table.spacing(_SAMPLES_FOR_SPACING)
    designed = None if plan.pacing or plan.sampling.subgroup else plan.sampling.interval
    if designed and found and abs(math.log(found / designed)) > math.log(1.5):
        warnings.warn(
            f"the design is for a sample every {describe_duration(designed)}, and these come every "
            f"{describe_duration(found)}, so its false-alarm rate will not hold. Resample them with 'every'.",
            stacklevel=3,
        )


def _monitored(run: Run) -> Monitored:
    runner, name = run.runner(), run.table.name
    events: list[Event] = []
    done, columns = 0, [np.empty(len(run.table), kind) for kind in (float, float, bool)]
    for results in run.play(runner):
        events += results.events
        for trace in results.traces:
            # Resampling can give more samples than there are rows.
            if (end := done + len(trace.index)) > len(columns[0]):
                columns = [np.pad(column, (0, end)) for column in columns]
            for column, part in zip(columns, (trace.expected, trace.statistic, trace.signal), strict=True):
                column[done:end] = part
            done = end
    summary = runner.monitor_set.summaries()[name]
    designs = [design for design in run.designs.values() if isinstance(design, Design)]
    if summary.error or not designs:
        raise DataError(summary.error or summary.warning or "the monitor was never designed")
    expected, statistic, signal = (column[:done] for column in columns)
    result = Monitored(designed(designs[-1], run.spec.unit), events, expected, statistic, signal, name)
    return holding(result, _run=run, _summary=summary)
