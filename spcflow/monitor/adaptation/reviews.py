"""What is decided and said when an adapting monitor is stopped for a review."""

import math

from spcflow.design.adapting.refit import Refit
from spcflow.design.plan import Plan
from spcflow.design.wording import describe_block
from spcflow.monitor.adaptation import drift
from spcflow.monitor.adaptation.learner import Learner
from spcflow.monitor.collector import Collector
from spcflow.monitor.outcome import Notice

SOON, USUAL, SETTLED = 50, 250, 1000
"""Readings between reviews: while the history is short or a refit is overdue; usually; once all is well."""
YOUNG = 2000
"""Readings in a history."""
NEVER = 2**62
SPREAD_CHANGE = 1.18
"""Four standard errors of a moving range. A steady monitor whose spread changes by more is refitted."""


def next_review(learner: Learner, index: int, soon: bool) -> int:
    """The index of the next review. It is a round one, so that monitors stop together."""
    if soon or learner.held < 2 * USUAL or (learner.held < YOUNG and learner.feedback() > 1):
        step = SOON
    else:
        step = SETTLED if learner.is_steady else USUAL
    step *= learner.plan.hold
    return (index // step + 1) * step


def accept_due(learner: Learner) -> tuple[int, float]:
    """The index and the time at which the open alarm will have stood for `accept_after`."""
    upset, wait, seconds = learner.open_upset, accept_wait(learner), learner.spec.accept_seconds
    if upset is None or upset.verdict == "real":
        return NEVER, math.inf
    return min(
        upset.index + wait, NEVER
    ), upset.time + seconds if seconds and upset.time is not None else math.inf


def accept_wait(learner: Learner) -> int:
    """`accept_after` in samples, where it is a count."""
    points, plan = learner.spec.accept_after, learner.plan
    return (
        min(points * plan.hold * (plan.sampling.subgroup or 1), NEVER) if isinstance(points, int) else NEVER
    )


def why_accepted(learner: Learner, index: int, time: float) -> str | None:
    """The words with which the open alarm ends, if it has stood for long enough."""
    due, plan, wait = accept_due(learner), learner.plan, learner.spec.accept_after
    if not (index >= due[0] or time >= due[1]):
        return None
    points = "subgroups" if plan.sampling.subgroup else "samples" if plan.hold == 1 else "readings"
    stood = f"{wait:,} {points}" if isinstance(wait, int) else wait
    return f"accepted as the new normal, as it stood for {stood} ('adapt.accept_after')"


def check_drift(learner: Learner, at: tuple[int, float], collector: Collector) -> None:
    """Warn when a drift passes its threshold, and again each time that it has doubled."""
    record, monitor = learner.record, learner.monitor
    if learner.history.end < record.drift_at:
        return
    recent = learner.recent_levels()
    spread = drift.moving_range(recent)
    found = drift.drifts(record.approved, recent, spread, learner.plan, learner.spec, monitor.unit)
    if not found:
        return
    record.drift_at = learner.history.end + (SETTLED // 2 if learner.is_steady else USUAL)
    if learner.is_steady and not 1 / SPREAD_CHANGE < spread / (record.fitted_spread or 1) < SPREAD_CHANGE:
        record.refit_at = min(record.refit_at, record.drift_at)
    end, sizes = learner.history.end, {key: size for key, (size, _) in found.items()}
    record.drifts = [
        key for key, size in sizes.items() if size >= (drift.RELEASE if key in record.drifts else 1)
    ]
    # A signal that wanders in and out is warned of once in a history's length, unless it gets much worse.
    record.warned = {
        key: (size, end if key in record.drifts else last)
        for key, (size, last) in record.warned.items()
        if key in record.drifts or end - last < learner.history.length
    }
    grown = {
        key: (size, end)
        for key, size in sizes.items()
        if size >= max(2 * record.warned.get(key, (0, 0))[0], 1)
    }
    record.warned |= grown
    said = "; ".join(text for key, (_, text) in sorted(found.items()) if key in record.drifts)
    message = f"it has drifted from its approved baseline: {said}"
    if grown:
        collector.warn(monitor, *at, "drifted", message)
    elif record.drifts:
        monitor.warnings["drifted"] = message
        collector.changed.add(monitor)
    elif "drifted" in monitor.warnings:
        collector.withdraw_warning(monitor, "drifted")


def report_accepted(learner: Learner, at: tuple[int, float], why: str, collector: Collector) -> None:
    details = learner.monitor.acceptance_details(at[0], collector.dated(at[1]))
    collector.notices.append(
        Notice("accept", learner.monitor.name, f"at sample {at[0]:,} its alarm was {why}", details)
    )
    collector.changed.add(learner.monitor)


def report_refit(learner: Learner, old: Plan, answer: Refit | str, collector: Collector) -> None:
    (index, time), name = learner.record.asked_at, learner.monitor.name
    details: dict[str, object] = {
        "index": index,
        "sample_time": collector.dated(time or math.nan),
    }
    if not isinstance(answer, Refit):
        note = f"it keeps its limits at sample {index:,}, as the refit failed: {answer}"
        collector.notices.append(Notice("refit failed", name, note, details))
        return
    plan = answer.plan
    assert plan.adaptation is not None
    model = plan.model.block()
    note = (
        f"after sample {index:,}, from {plan.adaptation.samples:,} readings: the limit goes from "
        f"{old.limit:.3g} to {plan.limit:.3g}, and the model is {describe_block(model)}"
    )
    details |= {"limit": plan.limit, "previous_limit": old.limit, "model": model, "chart": plan.chart.block()}
    collector.notices.append(Notice("refit", name, note, details))
