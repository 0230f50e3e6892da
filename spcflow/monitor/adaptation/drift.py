"""How far what a monitor takes as normal has moved from the baseline that a person approved."""

import math

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.design.adapting.limits import jump_factor
from spcflow.design.plan import Plan
from spcflow.monitor.alarms.wording import amount
from spcflow.monitor.state.learning import Approved
from spcflow.spec.adapt import AdaptSpec

RECENT = 500
"""Readings whose level and spread are set against the baseline's."""
FEWEST = 100
DULL = 3.0
"""A chart that needs upsets so many times larger than at first is worth a warning."""
RELEASE = 0.6
"""The share of its threshold under which a drift no longer stands."""


def approved_of(values: Floats, plan: Plan) -> Approved:
    """From a baseline's readings, or with too few of them from the model."""
    process, known = plan.setting.process, values[np.isfinite(values)]
    own = process.deviation / math.sqrt(plan.sampling.size or 1.0) if process.stationary else 0.0
    if len(known) > 2:
        return Approved(float(known.mean()), max(float(known.std()), own), moving_range(values), _width(plan))
    if not process.stationary:
        return Approved(None, None, None, _width(plan))
    step = own * math.sqrt(4 / math.pi * (1 - process.autocorrelation(1)[1]))
    return Approved(process.mean, own, step, _width(plan))


def drifts(
    approved: Approved, recent: Floats, spread: float, plan: Plan, spec: AdaptSpec, unit: str
) -> dict[str, tuple[float, str]]:
    """For the level, the spread and the limit: the drift over its threshold, and that in words.

    `spread` is the readings' `moving_range`. What is not approved yet is taken from these readings.
    """
    known = recent[np.isfinite(recent)]
    if len(known) < min(FEWEST, spec.history // 2):
        return {}
    level, width = float(known.mean()), _width(plan) / approved.width
    approved.level = level if approved.level is None else approved.level
    approved.deviation = approved.deviation or float(known.std())
    approved.spread = approved.spread or spread
    found = {
        "limit": (
            math.log(width) / math.log(DULL),
            f"it needs upsets {width:.2g} times as large, as past ones widened its limits "
            "(see 'ack --verdict')",
        )
    }
    if approved.deviation and abs(level - approved.level) >= RELEASE * spec.level_drift * approved.deviation:
        deviations, ends = (level - approved.level) / approved.deviation, np.array([approved.level, level])
        before, now = (plan.transform.backward(ends) if plan.transform else ends).tolist()
        found["level up" if now > before else "level down"] = (
            abs(deviations) / spec.level_drift,
            f"the level is {'up' if now > before else 'down'} by {amount(abs(now - before), unit)} "
            f"({abs(deviations):.1f} standard deviations), from {amount(before, unit, now - before)}",
        )
    if approved.spread and plan.setting.process.has_innovations:
        ratio = max(spread / approved.spread, 1e-3)
        # A steady stretch of a signal that moves in bursts is no cause for ever more warnings.
        size = min(abs(math.log(ratio)) / math.log(spec.spread_drift), math.inf if ratio > 1 else 1.9)
        found["spread up" if ratio > 1 else "spread down"] = size, f"the spread is {ratio:.2g} times as large"
    return found


def moving_range(values: Floats) -> float:
    """The mean step from one reading to the next, without the largest hundredth."""
    steps = np.abs(np.diff(values))
    steps = np.sort(steps[np.isfinite(steps)])
    return float(steps[: math.ceil(0.99 * len(steps))].mean()) if len(steps) else 0.0


def _width(plan: Plan) -> float:
    assert plan.adaptation is not None
    learned = plan.adaptation
    return float(max(learned.widening**learned.exponent, jump_factor(learned) if learned.standardises else 1))
