"""Warns when an adapting joint monitor has followed its tags far from the baseline that was approved."""

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.names import fold
from spcflow.design.joint.parts import parts_of
from spcflow.design.plan import Plan
from spcflow.monitor.adaptation.drift import RELEASE
from spcflow.monitor.alarms.wording import amount
from spcflow.monitor.collector import Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.joint import JointLearning

_TOPIC = "drifted"
_NAMED = 3


def approved_of(plan: Plan) -> dict[str, list[float]]:
    process = parts_of(plan)[1]
    errors = process.deviations * np.sqrt(np.diag(process.covariance))
    return dict(
        zip(
            process.fields, np.column_stack([process.means, process.deviations, errors]).tolist(), strict=True
        )
    )


def check_drift(
    monitor: Monitor,
    learning: JointLearning,
    recent: dict[str, Floats],
    at: tuple[int, float],
    collector: Collector,
) -> None:
    """Warn when the largest drift passes its threshold, and again each time that it has doubled."""
    spec, found = monitor.entry.spec.adapt, []
    assert spec is not None
    assert monitor.plan is not None
    columns = {fold(tag): column[~np.isnan(column)] for tag, column in recent.items()}
    for tag, (_, _, error) in approved_of(monitor.plan).items():
        if tag not in learning.approved or not len(values := columns.get(fold(tag), np.empty(0))):
            continue
        mean, deviation, first_error = learning.approved[tag]
        move, ratio = float(values.mean()) - mean, error / first_error
        level = f"{tag} is {'up' if move > 0 else 'down'} by {amount(abs(move), monitor.unit_of(tag))}"
        found += [
            (abs(move) / deviation / spec.level_drift, level),
            (
                max(ratio, 1 / ratio) / spec.spread_drift,
                f"the spread of {tag} is {ratio:.2g} times what it was",
            ),
        ]
    standing = sorted(
        (each for each in found if each[0] >= (RELEASE if _TOPIC in monitor.warnings else 1)), reverse=True
    )
    if not standing:
        collector.withdraw_warning(monitor, _TOPIC)
        return
    more = f"; and {len(standing) - _NAMED} more" if len(standing) > _NAMED else ""
    message = (
        f"it has drifted from its approved baseline: {'; '.join(text for _, text in standing[:_NAMED])}{more}"
    )
    if standing[0][0] >= max(2 * learning.warned, 1):
        learning.warned = standing[0][0]
        collector.warn(monitor, *at, _TOPIC, message)
    else:
        monitor.warnings[_TOPIC] = message
