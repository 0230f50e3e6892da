"""From a function's keyword arguments to a monitor's spec."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from spcflow.api.tables import columns_of, watchable
from spcflow.core.errors import SpecError
from spcflow.core.joint_process import JointModel, JointProcess
from spcflow.design.result import Design
from spcflow.spec.design import DesignSpec
from spcflow.spec.loader import monitor_spec
from spcflow.spec.monitor import MonitorSpec


def spec_of(options: Mapping[str, Any]) -> MonitorSpec:
    options = _in_seconds(options)
    aims = {key: value for key, value in options.items() if key in DesignSpec.model_fields}
    own = {key: value for key, value in options.items() if key not in aims}
    return monitor_spec(own | {"design": own.get("design", {}) | aims})


def _in_seconds(option: Any) -> Any:
    if isinstance(option, Mapping):
        return {key: _in_seconds(value) for key, value in option.items()}
    return option.total_seconds() if isinstance(option, timedelta) else option


def spec_for(data: Any, options: Mapping[str, Any]) -> MonitorSpec:
    """A joint monitor watches every column of numbers unless told which. Several of those imply one."""
    asked = options.get("joint")
    if options.get("fields") or options.get("field") or asked is False:
        return spec_of(options)
    if not asked and len(np.shape(data[:1]) if isinstance(data, list) else getattr(data, "shape", ())) != 2:
        return spec_of(options)
    try:
        fields = watchable(columns_of(data), spec_of({**options, "joint": True, "fields": "*"}))
    except SpecError:
        if asked:
            raise
        return spec_of(options)
    return spec_of({**options, "joint": True, "fields": fields} if asked or len(fields) > 1 else options)


def options_of(design: Design) -> dict[str, Any]:
    """Those by which samples reach a finished design."""
    plan, sampling = design.plan, design.plan.sampling
    options: dict[str, Any] = {"adapt": plan.adaptation is not None}
    if isinstance(process := plan.setting.process, JointProcess) and isinstance(plan.model, JointModel):
        return options | {"joint": True, "fields": (*process.fields, *plan.model.habits().steady)}
    subgroup = {"size": sampling.subgroup, "apart": sampling.apart} if sampling.subgroup else None
    inputs = {"model": plan.model} if plan.model.input_fields else {}
    return options | inputs | {"joint": False, "subgroup": subgroup, "size": sampling.size}
