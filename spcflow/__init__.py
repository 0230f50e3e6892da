"""Statistical process control for autocorrelated plant data.

The names here, and those of `spcflow.testing`, are the public API. All other modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spcflow.api import Designed, FittedModel, Monitored, design_chart, fit_model, monitor_array
    from spcflow.core.arrays import Bools, Floats, Ints, State, Texts
    from spcflow.core.baseline import Baseline
    from spcflow.core.batch import Batch, BatchBuilder
    from spcflow.core.chart import Chart, Limits, PartDesigner, Scorer, Verdict
    from spcflow.core.derived import Derivation, DerivedField
    from spcflow.core.engine import Engine, Problem, Start, Target
    from spcflow.core.errors import (
        DataError,
        DesignError,
        Fault,
        InputError,
        RefusedError,
        SpcflowError,
        SpecError,
        UnavailableError,
    )
    from spcflow.core.event import Event
    from spcflow.core.filter import Filter
    from spcflow.core.hooks import hookimpl
    from spcflow.core.joint_chart import JointChart, JointScorer
    from spcflow.core.joint_process import JointPoints, JointProcess
    from spcflow.core.model import Effects, Fit, Model
    from spcflow.core.options import Duration, SpecPath
    from spcflow.core.points import Input, Points, Sides
    from spcflow.core.process import Counts, Process, Sampling, Setting, WanderingMean
    from spcflow.core.run_length import GeometricTail, RunLength
    from spcflow.core.search import Search
    from spcflow.core.shift import Shift
    from spcflow.core.sink import Sink, SinkContext, Writer
    from spcflow.core.source import Source, SourceContext, Wanted
    from spcflow.core.structure import Cusum, Linear
    from spcflow.design.plan import Adaptation, Controller, Pacing, Plan
    from spcflow.design.result import Design, Performance
    from spcflow.stats.step_chart import StepChart
    from spcflow.stats.transform import Transform

# Each name is imported when it is first used, so that the command line starts quickly.
_EXPORTS = {
    "api": "Designed FittedModel Monitored design_chart fit_model monitor_array",
    "core.arrays": "Bools Floats Ints State Texts",
    "core.baseline": "Baseline",
    "core.batch": "Batch BatchBuilder",
    "core.chart": "Chart Limits PartDesigner Scorer Verdict",
    "core.derived": "Derivation DerivedField",
    "core.engine": "Engine Problem Start Target",
    "core.errors": (
        "DataError DesignError Fault InputError RefusedError SpcflowError SpecError UnavailableError"
    ),
    "core.event": "Event",
    "core.filter": "Filter",
    "core.hooks": "hookimpl",
    "core.joint_chart": "JointChart JointScorer",
    "core.joint_process": "JointPoints JointProcess",
    "core.model": "Effects Fit Model",
    "core.options": "Duration SpecPath",
    "core.points": "Input Points Sides",
    "core.process": "Counts Process Sampling Setting WanderingMean",
    "core.run_length": "GeometricTail RunLength",
    "core.search": "Search",
    "core.shift": "Shift",
    "core.sink": "Sink SinkContext Writer",
    "core.source": "Source SourceContext Wanted",
    "core.structure": "Cusum Linear",
    "design.plan": "Adaptation Controller Pacing Plan",
    "design.result": "Design Performance",
    "stats.step_chart": "StepChart",
    "stats.transform": "Transform",
}

__all__ = [
    "Adaptation",
    "Baseline",
    "Batch",
    "BatchBuilder",
    "Bools",
    "Chart",
    "Controller",
    "Counts",
    "Cusum",
    "DataError",
    "Derivation",
    "DerivedField",
    "Design",
    "DesignError",
    "Designed",
    "Duration",
    "Effects",
    "Engine",
    "Event",
    "Fault",
    "Filter",
    "Fit",
    "FittedModel",
    "Floats",
    "GeometricTail",
    "Input",
    "InputError",
    "Ints",
    "JointChart",
    "JointPoints",
    "JointProcess",
    "JointScorer",
    "Limits",
    "Linear",
    "Model",
    "Monitored",
    "Pacing",
    "PartDesigner",
    "Performance",
    "Plan",
    "Points",
    "Problem",
    "Process",
    "RefusedError",
    "RunLength",
    "Sampling",
    "Scorer",
    "Search",
    "Setting",
    "Shift",
    "Sides",
    "Sink",
    "SinkContext",
    "Source",
    "SourceContext",
    "SpcflowError",
    "SpecError",
    "SpecPath",
    "Start",
    "State",
    "StepChart",
    "Target",
    "Texts",
    "Transform",
    "UnavailableError",
    "Verdict",
    "WanderingMean",
    "Wanted",
    "Writer",
    "design_chart",
    "fit_model",
    "hookimpl",
    "monitor_array",
]


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names.split():
            return getattr(import_module(f"spcflow.{module}"), name)
    raise AttributeError(f"module 'spcflow' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
