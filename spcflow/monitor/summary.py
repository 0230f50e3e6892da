"""Each monitor's condition, read off its group's state."""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from spcflow.core.arrays import State
from spcflow.core.batch import Clock, format_time
from spcflow.monitor import counts
from spcflow.monitor.group import MonitorGroup, Phase
from spcflow.monitor.ingest.staleness import is_overdue, longest_runs
from spcflow.monitor.outcome import Summary

_COUNTS = ("missing", "late", "repeated", "paused", "charted", "signals", "charted_samples")
_LIMITS = ("out_of_tolerance", "tolerance_alarms", "past_range", "range_alarms")
_NUMBERS = ("value", "usual", "usual_lower", "usual_upper")
ALARM_COLUMNS = ("alarm_id", "tolerance_id", "range_id")
STALE_COLUMNS = ("stale_id", "unscored_id", "failure_id")
"""These hold the ids of open events."""


def summarise(group: MonitorGroup, clock: Clock, zone: tzinfo) -> Iterator[tuple[str, Summary]]:
    if not group.monitors:
        return
    state = group.state
    columns = {key: state[key].tolist() for key in (*_COUNTS, *_LIMITS)}
    columns |= {key: column.tolist() for key, column in (_conditions(group) | _totals(group)).items()}
    numbers = {key: state[key] for key in _NUMBERS}
    numbers["alarm_size"] = np.where(state["alarm_id"] != b"", state["alarm_size"], np.nan)
    columns |= {key: np.where(np.isfinite(column), column, None).tolist() for key, column in numbers.items()}  # type: ignore[call-overload]
    times = {time: format_time(time, clock, zone) for time in set(state["time"].tolist())}
    columns["time"] = [times.get(time) for time in state["time"].tolist()]
    set_aside: list[dict[str, int]] = [{} for _ in group.monitors]
    for reason, key in {
        "late": "late",
        "repeated": "repeated",
        **{each: f"aside:{each}" for each in counts.REASONS},
    }.items():
        for row in np.flatnonzero(state[key]).tolist():
            set_aside[row][reason] = int(state[key][row])
    events = zip(*(state[key].tolist() for key in (*ALARM_COLUMNS, *STALE_COLUMNS)), strict=True)
    for monitor, aside, ids, *values in zip(
        group.monitors, set_aside, events, *columns.values(), strict=True
    ):
        summary = Summary(
            **dict(zip(columns, values, strict=True)),
            alarm=(ids[0] or ids[1] or ids[2]).decode() or None,
            stale=(ids[3] or ids[4] or ids[5]).decode() or None,
            open_events=[identity.decode() for identity in ids if identity],
            warning="; ".join(monitor.warnings.values()) or None,
            error=monitor.error,
            set_aside=aside,
            first_set_aside=dict(monitor.first_set_aside),
            accepted=monitor.accepted.size if monitor.accepted else None,
            contributors=group.contributors(monitor),
        )
        yield monitor.name, summary


def _conditions(group: MonitorGroup) -> State:
    """Only a monitor that passes every test here is in control."""
    state, overdue = group.state, is_overdue(group.state)
    failed = np.array([monitor.error is not None for monitor in group.monitors])
    # With no run of samples that were set aside, that is a joint monitor most of whose tags are dead.
    unscored = state["unscored_id"] != b""
    reasons = [
        (failed, "failed"),
        (state["stale_id"] != b"", state["stale_reason"].astype(str)),
        ((unscored & (state["unscored_run"] > 0)) | (overdue & (state["set_aside_run"] > 0)), "set_aside"),
        (overdue | unscored, "missing"),
    ]
    reason = np.select(
        [test for test, _ in reasons], [np.asarray(word, dtype=object) for _, word in reasons], np.array(None)
    )
    # Whatever mix of reasons there is for it, a long run of samples that were not charted is not in control.
    uncharted = state["samples"] - state["scored_at"] + state["set_aside_run"] - group.unfinished()
    statuses = {
        "failed": failed,
        "alarm": (state["alarm_id"] != b"") | (state["tolerance_id"] != b"") | (state["range_id"] != b""),
        "stale": reason.astype(bool),
        "paused": state["is_paused"],
        "learning": ~np.isin(state["phase"], [Phase.WATCHING, Phase.REFITTING]),
        "waiting": (state["charted"] == state["charted_before"])
        | (state["unscored_run"] > 0)
        | (uncharted >= longest_runs(state)),
    }
    return {
        "status": np.select(list(statuses.values()), list(statuses), "in control"),
        "stale_reason": reason,
    }


def _totals(group: MonitorGroup) -> State:
    state = group.state
    samples = state["samples"] - state["discounted"]
    settled = (
        "missing",
        "paused",
        "baseline_samples",
        "charted_samples",
        *(f"aside:{each}" for each in counts.REASONS),
    )
    return {
        "samples": samples,
        "read": samples + state["late"] + state["repeated"],
        "baseline": state["baseline_samples"],
        "waiting": samples - sum(state[key] for key in settled),
        "alarms": state["alarms"] + state["tolerance_alarms"] + state["range_alarms"],
    }
