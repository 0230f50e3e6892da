"""An adapting monitor's next plan, made from its history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Floats, State
from spcflow.core.baseline import Baseline
from spcflow.core.engine import Target
from spcflow.core.errors import InputError
from spcflow.core.model import Model
from spcflow.core.process import Process
from spcflow.design.adapting.first import least_widening
from spcflow.design.adapting.limits import QUIET, with_limit
from spcflow.design.calibration import calibrated
from spcflow.design.criteria import DesignCriteria
from spcflow.design.fit.fitting import spaced
from spcflow.design.plan import Plan
from spcflow.design.solver import RunLengthSolver
from spcflow.registry import default_registry
from spcflow.spec.monitor import MonitorSpec
from spcflow.stats.arima.updating import errors_of
from spcflow.stats.kalman import Forecaster, forecaster_of
from spcflow.stats.linear import memory_length

RARE = 2
"""So many upsets in one history are special causes. Any more, and they are how the process behaves."""
GROSS = 8.0
"""Robust standard deviations past which an error is an upset."""
FEWEST_READINGS = 50
_PRIMING = 200


@dataclass(frozen=True)
class RefitRequest:
    """A monitor that is due for a new plan."""

    name: str
    spec: MonitorSpec
    plan: Plan
    history: Baseline
    """What to learn from, on the model's scale and without its seasons and inputs."""
    recent: Floats
    """The latest readings, upsets and all, for the forecaster to go on from."""
    feedback: float
    """The widening that the monitor's own alarms call for."""

    def answer(self) -> Refit:
        return refit(self)


@dataclass(frozen=True)
class Refit:
    """The new plan, with one lane of the state in which it takes over."""

    plan: Plan
    forecaster: State
    spread: Floats


def refit_each(requests: Sequence[RefitRequest]) -> list[Refit | str]:
    """Each request's refit, or why there is none, so that one monitor's failure stops no other."""
    answers: list[Refit | str] = []
    for request in requests:
        try:
            answers.append(request.answer())
        except InputError as error:
            answers.append(error.fault.message)
        except Exception as error:
            answers.append(f"{type(error).__name__}: {error}")
    return answers


def refit(request: RefitRequest) -> Refit:
    spec, plan, history = request.spec, request.plan, request.history
    assert plan.adaptation is not None
    if np.isfinite(history.values).sum() < FEWEST_READINGS:
        raise InputError(f"it has fewer than {FEWEST_READINGS} readings to learn from")
    measured = plan.setting.process.has_innovations
    history = spaced(history, plan.sampling.apart and not plan.setting.process.independent)[0]
    if measured:
        history = replace(history, values=_without_rare_upsets(history.values, plan.setting.process))
    count = int(np.isfinite(history.values).sum())
    plan = replace(plan, adaptation=replace(plan.adaptation, samples=count, outliers=()))
    plan = _with_model(plan, spec, _relearned(spec, plan, history))
    process = plan.setting.process
    errors = errors_of(process, history.values) / process.sigma if measured else np.empty(0)
    plan, spread = with_limit(
        plan, errors[np.isfinite(errors)], least_widening(spec, count), request.feedback
    )
    return Refit(plan, _primed(process, request.recent), spread)


def _without_rare_upsets(values: Floats, process: Process) -> Floats:
    sizes = np.nan_to_num(np.abs(errors_of(process, values)))
    usual = max(process.sigma, float(np.partition(sizes, len(sizes) * 9 // 10)[len(sizes) * 9 // 10]) / 1.645)
    places = np.flatnonzero(sizes > GROSS * usual)
    upsets = np.split(places, np.flatnonzero(np.diff(places) > QUIET * 2) + 1) if len(places) else []
    if len(upsets) > RARE or sum(upset[-1] - upset[0] for upset in upsets) > len(values) / 10:
        return values
    values = values.copy()
    for upset in upsets:
        values[upset[0] : upset[-1] + 1] = np.nan
    return values


def _relearned(spec: MonitorSpec, plan: Plan, history: Baseline) -> Model:
    if plan.setting.process.has_innovations:
        # A logger's stand-in, such as -9999, would leave nothing of the rest. Its alarms still count.
        values = history.values
        known = np.sort(values[np.isfinite(values)])
        low, middle, high = known[[len(known) // 100, len(known) // 2, -1 - len(known) // 100]]
        if high > low:
            history = replace(
                history, values=np.where(np.abs(values - middle) > 30 * (high - low), np.nan, values)
            )
    asked = spec.chart.choose_model(spec.model, history)
    return asked.relearn(history, plan.model, keep_mean=plan.scorer.input == "observations")


def _with_model(plan: Plan, spec: MonitorSpec, model: Model) -> Plan:
    """With the limit designed again, if the chart's false alarms depend on the process."""
    assert plan.adaptation is not None
    new = replace(plan, model=model)
    key, setting = new.scorer.sharing_key, new.setting
    of_errors = new.scorer.input == "residuals" and setting.process.has_innovations
    if spec.chart.limit or model == plan.model or (of_errors and key and key == plan.scorer.sharing_key):
        return new
    solver = RunLengthSolver.of(default_registry(), spec.design.engine).quick(0.03)
    criteria = DesignCriteria(setting, Target(plan.adaptation.arl), (), solver, spec.design.start)
    chart = calibrated(plan.chart.model_copy(update={"limit": None}), criteria)[0]
    return replace(new, chart=chart, adaptation=replace(plan.adaptation, widening=1.0))


def _primed(process: Process, recent: Floats) -> State:
    forecaster, whitening = forecaster_of(process), process.whitening
    if not process.has_innovations:
        return forecaster.start()
    unbroken = recent[np.flatnonzero(np.r_[True, np.isnan(recent)])[-1] :]
    settles = memory_length(whitening, 1e-4) if process.theta else whitening.order + 1
    if type(forecaster) is not Forecaster or not 0 < whitening.order < settles <= len(unbroken):
        return forecaster.update(forecaster.start(), recent[None, -_PRIMING:])[0]
    # A Kalman filter that has settled is the whitening filter, which is far quicker to run.
    origin = process.mean if process.stationary else unbroken[0]
    memory = whitening.run(np.zeros((1, whitening.order)), unbroken[None] - origin)[0]
    covariance = np.zeros((1, whitening.order, whitening.order))
    return {"forecast": -memory, "covariance": covariance, "origin": np.array([origin])}
