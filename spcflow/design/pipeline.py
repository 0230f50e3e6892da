"""From a monitor's spec and baseline to its design."""

from __future__ import annotations

from dataclasses import replace

from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart
from spcflow.core.process import Setting
from spcflow.core.shift import Shift
from spcflow.design.brief import Brief
from spcflow.design.calculator import Calculator
from spcflow.design.fitting import fit_monitor
from spcflow.design.plan import Plan
from spcflow.design.result import Design, Mixture, Performance, point_seconds
from spcflow.design.sampling import sampling_of, target_of
from spcflow.design.tuning import tune
from spcflow.registry import Registry, default_registry
from spcflow.spec.monitor import MonitorSpec

USUAL_SHIFT = {"mean": Shift(), "spread": Shift(type="variance", size=2.0)}


def design_monitor(spec: MonitorSpec, baseline: Baseline | None, registry: Registry | None = None) -> Design:
    """Fit the model, set every parameter of the chart that is left out, and compute its run lengths."""
    fitted = fit_monitor(spec, baseline)
    sampling, asked = sampling_of(spec, baseline), spec.design
    brief = Brief(
        Setting(fitted.model.process(), sampling),
        target_of(asked, point_seconds(sampling, fitted.hold)),
        asked.shift,
        Calculator.of(registry or default_registry(), asked.engine),
        asked.start,
        asked.detect_within,
    )
    chart, notes = spec.chart.learn(brief.setting, fitted.baseline), list(fitted.notes)
    if not asked.shift:
        chart = chart.all_round()
        brief = replace(brief, shifts=(_usual_shift(chart, brief.setting),))
    chart = tune(chart, brief)
    if chart.limit is None:
        limit = brief.calculator.find_limit(brief.problem(chart.bind(brief.setting)), brief.target)
        chart = chart.model_copy(update={"limit": float(limit.value)})
        notes += limit.notes
    return evaluate(Plan(fitted.model, chart, sampling, fitted.transform, fitted.hold), brief, notes)


def _usual_shift(chart: Chart, setting: Setting) -> Shift:
    search = chart.search(setting, [USUAL_SHIFT["mean"]])
    return USUAL_SHIFT[(search.build(search.starts[0]) if search else chart).bind(setting).watches]


def evaluate(plan: Plan, brief: Brief, notes: list[str]) -> Design:
    """The run lengths of a finished plan."""
    scorer = plan.chart.bind(brief.setting)
    quiet, *shifted = (
        brief.calculator.run_length(brief.problem(scorer, shift), plan.limit)
        for shift in (None, *brief.shifts)
    )
    each = [Performance.of(run.value, run.engine.name, brief.detect_within) for run in shifted]
    mixture = Mixture(brief.shifts, [run.value for run in shifted])
    engine = min((run.engine for run in shifted), key=lambda engine: engine.exactness)
    return Design(
        plan,
        brief.target,
        brief.start,
        Performance.of(quiet.value, quiet.engine.name, brief.target.within),
        each[0] if len(each) == 1 else Performance.of(mixture, engine.name, brief.detect_within),
        tuple(zip(brief.shifts, each, strict=True)),
        tuple(dict.fromkeys([*notes, *(note for run in (quiet, *shifted) for note in run.notes)])),
    )
