"""From a monitor's spec and baseline to its design."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Choice
from spcflow.core.engine import Target
from spcflow.core.errors import DesignError
from spcflow.core.machine import one_blas_thread
from spcflow.core.process import Setting
from spcflow.core.run_length import RunLength
from spcflow.core.shift import Shift
from spcflow.design.adapting.first import first_plan
from spcflow.design.advice.economics import cheapest
from spcflow.design.advice.feedback import design_controller
from spcflow.design.advice.intervals import with_intervals
from spcflow.design.analysis.detection import (
    catches,
    is_rescaled,
    rescaled_run_length,
    signal_deviation,
    with_errors,
)
from spcflow.design.calibration import Assessment, Method, assess, calibrated, set_parameters
from spcflow.design.comparison import Comparison, compare
from spcflow.design.criteria import DesignCriteria
from spcflow.design.fit.fitting import Fitted, fit_monitor
from spcflow.design.guarantee.promise import PRECISION, keep_promise
from spcflow.design.joint.pipeline import design_joint
from spcflow.design.plan import Plan
from spcflow.design.result import Design, Performance, point_seconds
from spcflow.design.sampling import sampling_of, target_of
from spcflow.design.solver import Answer, RunLengthSolver
from spcflow.design.tune.objective import first_draft
from spcflow.design.wording import blindness, figure, is_undetectable
from spcflow.registry import Registry, default_registry
from spcflow.spec.advice import CostsSpec, IntervalsSpec
from spcflow.spec.monitor import MonitorSpec

FAR = 20
"""Times the length of a baseline."""


@one_blas_thread()
def design_monitor(spec: MonitorSpec, baseline: Baseline | None, registry: Registry | None = None) -> Design:
    """Fit the model, set every parameter of the chart that is left out, and compute its run lengths."""
    if spec.joint:
        return design_joint(spec, baseline)
    return design_with_advice(DesignContext.of(spec, baseline, registry))


@dataclass(frozen=True)
class DesignContext:
    """A monitor whose model is fitted, ready for charts to be designed on."""

    spec: MonitorSpec
    fitted: Fitted
    criteria: DesignCriteria
    registry: Registry

    @classmethod
    def of(
        cls, spec: MonitorSpec, baseline: Baseline | None, registry: Registry | None = None
    ) -> DesignContext:
        if spec.joint:
            raise DesignError(
                "this command is for monitors of one tag",
                cure="For a joint monitor, 'spcflow design' gives the run lengths of each 'design.shift'.",
            )
        registry, fitted, asked = registry or default_registry(), fit_monitor(spec, baseline), spec.design
        setting = Setting(fitted.model.process(), sampling_of(spec, baseline))
        criteria = DesignCriteria(
            setting,
            target_of(asked, point_seconds(setting.sampling, fitted.hold)).shared(_sharers(spec)),
            asked.shift or (_usual_shift(spec.chart, setting, fitted.baseline),),
            RunLengthSolver.of(registry, asked.engine),
            asked.start,
            asked.detect_within,
        )
        return cls(spec, fitted, criteria, registry)

    def design(self) -> Design:
        """The chart alone: choose or tune it, find its limit, and report its run lengths."""
        chart, asked = self.spec.chart, self.spec.design
        gaussian, notes = None, []
        if isinstance(chart, Choice):
            comparison = self.compare(winner_only=True)
            gaussian, notes = comparison.chosen.assessment, [_choice_note(comparison, self.criteria)]
            chart = gaussian.chart.model_copy(update={"limit": None})
        else:
            method: Method = asked.method if asked.shift or asked.method == "snr" else "all_round"
            chart = set_parameters(chart, self.criteria, self.fitted.baseline, method)
        return self.with_limit(chart, gaussian, *notes)

    def with_limit(self, chart: Chart, gaussian: Assessment | None, *said: str) -> Design:
        """The design of a tuned chart. `gaussian` is its assessment on the fitted model, if that is known."""
        asked, notes = self.spec.design, list(said)
        if self.spec.adapt:
            return self._adapting(chart, gaussian, notes)
        promise = keep_promise(chart, self.criteria, self.fitted, asked, gaussian)
        notes += [
            *promise.notes,
            *self._misses(promise.assessment.in_control.value, given=chart.limit is not None),
        ]
        design = replace(
            self.report(promise.assessment, *notes), extras=promise.extras, shocks=promise.shocks
        )
        setting = self.criteria.setting
        return self._finished(
            design, replace(setting, process=replace(setting.process, shocks=promise.shocks))
        )

    def _adapting(self, chart: Chart, gaussian: Assessment | None, notes: list[str]) -> Design:
        """A margin by formula and a check on the baseline take the place of the bootstrap and resampling."""
        criteria, fitted = self.criteria, self.fitted
        if self.spec.design.engine is None:
            criteria = criteria.using(criteria.solver.quick(PRECISION))
        designed, in_control = (
            (gaussian.chart, gaussian.in_control) if gaussian else calibrated(chart, criteria)
        )
        plan = first_plan(self.spec, self._plan(designed), in_control.value.arl, criteria, fitted)
        setting, known = criteria.setting, in_control if plan.chart == designed else None
        if is_rescaled(plan):
            setting, known = (
                with_errors(setting, fitted.residuals()),
                known or calibrated(plan.chart, criteria)[1],
            )
            engine = RunLengthSolver.of(self.registry).simulated().engines[0]
            runs = (rescaled_run_length(plan, setting, shift, known.value.arl) for shift in criteria.shifts)
            widened = Assessment(plan.chart, known, tuple(Answer(run, engine) for run in runs))
        else:
            widened = assess(plan.chart, criteria, known)
        assert plan.adaptation is not None
        if plan.adaptation.arl > FAR * plan.adaptation.samples > 0:
            notes.append(
                "False alarms so rare lie far beyond what the baseline shows, so they rest on the model."
            )
        design = self.report(widened, *notes, *self._misses(in_control.value, given=chart.limit is not None))
        return self._finished(replace(design, plan=plan), setting)

    def _finished(self, design: Design, setting: Setting) -> Design:
        """With what it can catch, and warnings of what it cannot. `setting` has the errors' distribution."""
        fitted = self.fitted
        extras = design.extras | {
            "catches": catches(design.plan, setting, signal_deviation(setting, fitted.noise()))
        }
        extras |= {"outliers": list(fitted.outliers)} if fitted.outliers else {}
        extras |= {"across_fields": count} if (count := _sharers(self.spec)) > 1 else {}
        design = replace(design, extras=extras)
        return replace(design, notes=(*dict.fromkeys(self._warnings(design)), *design.notes))

    def _plan(self, chart: Chart) -> Plan:
        fitted = self.fitted
        return Plan(fitted.model, chart, self.criteria.setting.sampling, fitted.transform, fitted.hold)

    def compare(self, progress: Callable[[str], None] | None = None, winner_only: bool = False) -> Comparison:
        """Every installed chart that fits, on the sides that the spec's chart watches."""
        sides = self.spec.chart.watched_sides()
        return compare(self.criteria, self.fitted.baseline, self.registry, sides, progress, winner_only)

    def report(self, assessment: Assessment, *notes: str) -> Design:
        """The design of an assessed chart, with the notes and warnings that go with it."""
        criteria, fitted, in_control, runs = (
            self.criteria,
            self.fitted,
            assessment.in_control,
            assessment.shifted,
        )
        each = [Performance.of(run.value, run.engine.name, criteria.detect_within) for run in runs]
        engine = min((run.engine for run in runs), key=lambda engine: engine.exactness).name
        return Design(
            self._plan(assessment.chart),
            criteria.target,
            criteria.start,
            Performance.of(in_control.value, in_control.engine.name, criteria.target.within),
            each[0]
            if len(each) == 1
            else Performance.of(criteria.mixed(runs), engine, criteria.detect_within),
            tuple(zip(criteria.shifts, each, strict=True)),
            tuple(dict.fromkeys([*fitted.notes, *notes, *assessment.notes])),
        )

    def _misses(self, in_control: RunLength, given: bool) -> Iterator[str]:
        asked, target = self.spec.design, self.criteria.target
        if target.within and in_control.arl < target.arl / 2 and target.excess(in_control) > -0.05:
            yield (
                f"Warning: false signals come far more often after the first {target.within:,} points, as "
                "the chart starts at rest. With 'start: steady' the chance holds for every such stretch."
            )
        if not abs(target.excess(in_control)) > 0.05 + 3 * in_control.error / in_control.arl:
            return
        if given and (asked.arl0 or asked.false_alarm or asked.false_alarm_every):
            yield "Warning: the chart's limit is given, so it is kept, although it does not meet the target."
        elif not given and not asked.guarantee:
            yield "No limit meets the target closely, so false alarms will be rarer than it asks."

    def _warnings(self, design: Design) -> Iterator[str]:
        promised = design.promised_arl
        yield from blindness(design.extras["catches"], self.spec.unit)
        for shift, run in design.shifts:
            if not shift.size or not is_undetectable(run.arl, run.median, promised):
                continue
            cure = "Design for a larger one."
            if run.arl > 1.1 * design.in_control.arl and design.plan.chart.watched_sides() != "both":
                cure = "The chart watches the other side; check 'sides'."
            elif shift.type == "step" and self.criteria.setting.process.whitening.gain < 0.2:
                cure = "The forecast soon absorbs it."
            yield f"Warning: the {shift.type} shift of size {shift.size:g} is all but undetectable. {cure}"


def _sharers(spec: MonitorSpec) -> int:
    return int(spec.among(1).design.across_fields) or 1


def _usual_shift(chart: Chart, setting: Setting, baseline: Baseline | None) -> Shift:
    """A step of 1, or for a chart of the spread twice the variance; downwards for a lower side."""
    sign = -1.0 if chart.watched_sides() == "lower" else 1.0
    if isinstance(chart, Choice) or first_draft(chart.learn(setting, baseline), setting).watches == "mean":
        return Shift(size=sign)
    return Shift(type="variance", size=2.0**sign)


def _choice_note(comparison: Comparison, criteria: DesignCriteria) -> str:
    others = [entry.assessment for entry in comparison.entries if entry is not comparison.chosen]
    note = "Chosen as the fastest of the installed charts"
    if others:
        note += (
            f", ahead of {others[0].chart.name} (an ARL of {figure(criteria.mixed(others[0].shifted).arl)})"
        )
    return f"{note}. See 'spcflow compare'."


def design_with_advice(context: DesignContext) -> Design:
    """The design, with what the spec's `costs`, `intervals`, `adjust` and `tolerance` add to it."""
    spec = context.spec
    if spec.costs:
        design = _economic(context, spec.costs)
    else:
        design = _with_variable_intervals(context, spec.intervals) if spec.intervals else context.design()
    if spec.adjust:
        controller, section, notes = design_controller(spec.adjust, design.plan.setting.process)
        design = design.plus("adjust", section, notes, replace(design.plan, controller=controller))
    if spec.tolerance:
        from spcflow.design.advice.capability import capability

        design = design.plus("capability", *capability(spec.tolerance, context.fitted))
    return design


def _economic(context: DesignContext, costs: CostsSpec) -> Design:
    spec, criteria = context.spec, context.criteria
    if isinstance(spec.chart, Choice) or criteria.setting.process.discrete:
        raise DesignError("'costs' needs a named chart of measurements", cure="Try 'chart: {type: xbar}'.")
    scheme = cheapest(
        costs,
        criteria,
        lambda sized: set_parameters(spec.chart, sized, context.fitted.baseline, "all_round"),
        spec.subgroup.size if spec.subgroup else None,
    )
    setting = replace(criteria.setting, sampling=scheme.sampling(criteria.setting.sampling))
    criteria = replace(criteria, setting=setting, target=Target(scheme.arl0))
    design = replace(
        context, spec=spec.model_copy(update={"chart": scheme.chart}), criteria=criteria
    ).design()
    return design.plus("costs", scheme.section(), [scheme.note()])


def _with_variable_intervals(context: DesignContext, intervals: IntervalsSpec) -> Design:
    def redesign(arl0: float) -> Design:
        return replace(context, criteria=replace(context.criteria, target=Target(arl0))).design()

    return with_intervals(intervals, context.design(), redesign if context.spec.chart.limit is None else None)
