"""How a monitor comes by a design: a new one replaces the old only once it exists."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from spcflow.core.baseline import Baseline
from spcflow.design.plan import Plan
from spcflow.monitor.group import Phase
from spcflow.monitor.learning_group import LearningGroup
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import DesignRequest
from spcflow.monitor.phase2.health import frozen_run
from spcflow.monitor.roster import Roster
from spcflow.monitor.state import codec
from spcflow.registry import Registry
from spcflow.spec.design import DEFAULT_ARL0

DEFAULT_RELEARNING = 500
"""Samples in a new baseline, where neither the request nor the spec gives a number."""
_TOPIC = "redesign"
"""Of the warning that a monitor still runs on its old design."""


def rebaseline(roster: Roster, monitor: Monitor, baseline: Baseline | None, first: int | None) -> None:
    group, chosen = roster.group(monitor), monitor.entry.spec.baseline
    quota = first or (chosen.first if chosen else None) or DEFAULT_RELEARNING
    group.start_over(
        monitor, Phase.LEARNING if baseline is None else Phase.DESIGNING, quota, roster.collector
    )
    roster.requests.pop(monitor.name, None)
    prefix = codec.CANDIDATE_PREFIX if monitor.suspended else codec.BASELINE_PREFIX
    roster.unsaved[f"{prefix}{monitor.serial}"] = None
    if baseline is not None:
        group.ready.append((monitor, baseline))


def adopt(roster: Roster, request: DesignRequest, plan: Plan) -> None:
    monitor = roster.monitors[request.name]
    group, entry = roster.group(monitor), monitor.entry
    if request.baseline_version != monitor.baseline_version or group.phase(monitor) != Phase.DESIGNING:
        return
    repeats_are_normal = plan.setting.process.discrete or entry.spec.resample == "hold"
    monitor.freezes_after = 0 if repeats_are_normal else frozen_run(request.baseline, plan.hold)
    stored = _hand_over(roster, monitor, plan)
    monitor.design_fingerprint, monitor.baseline_path = entry.fingerprints.design, entry.baseline_path
    try:
        _watch(roster, monitor, plan, request.baseline, stored)
    except Exception as error:
        monitor.suspended = None
        group.fail_rows([monitor.row], error, roster.collector)


def _hand_over(roster: Roster, monitor: Monitor, plan: Plan) -> Mapping[str, Any]:
    """Drop what does not hold for the new plan. Returns the chart's state, if that does."""
    if (old := monitor.suspended) is None:
        return {}
    group, document = roster.group(monitor), json.loads(json.dumps(plan.to_json()))
    monitor.warnings.pop(_TOPIC, None)
    if old.new_baseline or monitor.candidate or monitor.baseline_path != monitor.entry.baseline_path:
        roster.unsaved[f"{codec.BASELINE_PREFIX}{monitor.serial}"] = monitor.candidate
        why = "the monitor has a new baseline"
    elif document == old.plan:
        return old.bank_row
    elif document["transform"] != old.plan.get("transform"):
        why = "its transform was changed"
    else:
        monitor.warnings = {}
        return {}
    monitor.accepted = None
    group.withdraw(monitor, why, roster.collector)
    return {}


def fail(roster: Roster, monitor: Monitor, message: str, registry: Registry) -> None:
    group, old = roster.group(monitor), monitor.suspended
    if old is not None and group.phase(monitor) == Phase.DESIGNING:
        # The old plan may be the very thing that no longer loads.
        with suppress(Exception):
            plan = Plan.from_json(old.plan, registry)
            note = f"it carries on with its old design, as the new one failed: {message}"
            roster.collector.warn(monitor, *group.asked_at(monitor), _TOPIC, note)
            return _watch(roster, monitor, plan, None, old.bank_row)
        monitor.warnings.pop(_TOPIC, None)
    return group.fail(monitor, message, roster.collector)


def _watch(
    roster: Roster, monitor: Monitor, plan: Plan, baseline: Baseline | None, stored: Mapping[str, Any]
) -> None:
    group = roster.group(monitor)
    roster.collector.changed.add(monitor)
    if monitor.candidate is not None:
        monitor.candidate = roster.unsaved[f"{codec.CANDIDATE_PREFIX}{monitor.serial}"] = None
    if monitor.entry.spec.adapt:
        plan = plan.adapting(monitor.entry.spec.design.arl0 or DEFAULT_ARL0)
    if isinstance(group, LearningGroup):
        group.begin(monitor, plan, baseline)
    roster.report_misfits(monitor, group.adopt(monitor, plan, stored, roster.collector))
