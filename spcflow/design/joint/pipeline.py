"""From a joint monitor's spec and baseline to its design."""

from dataclasses import dataclass, replace
from typing import Any

from spcflow.core.baseline import Baseline
from spcflow.core.engine import Target
from spcflow.core.errors import DesignError
from spcflow.core.joint_chart import JointChart
from spcflow.core.joint_process import JointFit, JointModel, JointProcess
from spcflow.core.names import is_pattern
from spcflow.core.run_length import RunLength
from spcflow.core.shift import Shift
from spcflow.design.joint.detection import ShiftTrials, unit_of
from spcflow.design.joint.limits import JointLimit, find_limit
from spcflow.design.joint.parts import parts_of
from spcflow.design.plan import Adaptation, Plan
from spcflow.design.result import Design, Mixture, Performance
from spcflow.design.sampling import sampling_of, target_of
from spcflow.design.wording import blindness
from spcflow.spec.monitor import MonitorSpec

ADAPTING_GUARANTEE = 0.9
"""The margin of an adapting monitor whose spec gives none."""


@dataclass(frozen=True)
class JointPlanning:
    """A finished plan, and what was found on the way to it."""

    plan: Plan
    fit: JointFit
    target: Target
    found: JointLimit


def plan_joint(spec: MonitorSpec, baseline: Baseline | None, target: Target | None = None) -> JointPlanning:
    """Fit the model, and give the chart its parameters and its limit."""
    model, chart, asked = spec.model, spec.chart, spec.design
    assert isinstance(model, JointModel)
    assert isinstance(chart, JointChart)
    fit, sampling = _fit(model, spec, baseline), sampling_of(spec, baseline)
    plan = Plan(fit.model, chart, sampling)
    process = plan.setting.process
    assert isinstance(process, JointProcess)
    target = target or target_of(asked, sampling.interval).shared(
        int(spec.among(1).design.across_fields) or 1
    )
    steps = [shift.size for shift in asked.shift if shift.type == "step" and shift.unit == "process"]
    chart = chart.learn_joint(process, fit.held_out, target.arl, min(steps, key=abs, default=None))
    chart, found = find_limit(
        model, chart, process, target, asked.guarantee or (ADAPTING_GUARANTEE if spec.adapt else None)
    )
    adaptation = Adaptation(target.arl, 1.0, False, samples=process.rows or 0) if spec.adapt else None
    return JointPlanning(replace(plan, chart=chart, adaptation=adaptation), fit, target, found)


def _fit(model: JointModel, spec: MonitorSpec, baseline: Baseline | None) -> JointFit:
    if model.given:
        named = tuple(field for field in spec.fields if not is_pattern(field))
        return JointFit(
            model.for_fields(tuple(baseline.inputs) if baseline and named != spec.fields else named)
        )
    if baseline is None:
        raise DesignError("it needs a 'baseline' to fit its model to", cure="Add one, such as {first: 500}.")
    return model.fit(baseline)


def design_joint(spec: MonitorSpec, baseline: Baseline | None) -> Design:
    planning, asked = plan_joint(spec, baseline), spec.design
    plan, found, held_out = planning.plan, planning.found, planning.fit.held_out
    _, process, scorer = parts_of(plan)
    history = None if process.independent or held_out is None else held_out.standardised[0]
    trials, shifts = ShiftTrials(process, scorer, plan.limit, history, asked.start), asked.shift or (Shift(),)

    def delay(shift: Shift) -> tuple[RunLength, str]:
        is_plain = (shift.type, shift.unit, asked.start) == ("step", "process", "zero")
        exact = scorer.run_length(plan.limit, shift.size) if is_plain else None
        if exact is not None:
            return exact, "formula"
        # A baseline fits its model best, so a shift that is missed there can seem slower than a false alarm.
        run = min(trials.run_length(shift), found.in_control, key=lambda each: each.arl)
        return run, "simulation" if history is None else "baseline"

    runs = [delay(shift) for shift in shifts]
    each = [Performance.of(run, engine, asked.detect_within) for run, engine in runs]
    mixed = Performance.of(Mixture(shifts, [run for run, _ in runs]), runs[0][1], asked.detect_within)
    own, remarks = scorer.describe(plan.limit, held_out)
    extras: dict[str, Any] = {"fields": list(process.fields), "catches": trials.catches(), **own}
    if found.without_guarantee is not None:
        probability = asked.guarantee or ADAPTING_GUARANTEE
        extras["guarantee"] = {"probability": probability, "without": {"limit": found.without_guarantee}}
    if (sharers := int(spec.among(1).design.across_fields)) > 1:
        extras["across_fields"] = sharers
    return Design(
        plan,
        planning.target,
        "steady" if history is not None else asked.start,
        Performance.of(found.in_control, found.engine, planning.target.within),
        each[0] if len(each) == 1 else mixed,
        tuple(zip(shifts, each, strict=True)),
        (*planning.fit.notes, *found.notes, *remarks, *blindness(extras["catches"])),
        extras,
        shift_units=tuple(unit_of(shift, process) for shift in shifts),
    )
