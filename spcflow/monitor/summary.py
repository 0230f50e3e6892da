"""Each monitor's condition, read off its group's ledger."""

import math
from collections.abc import Iterator

import numpy as np

from spcflow.core.batch import Clock, format_time
from spcflow.monitor.group import Group, Phase
from spcflow.monitor.outcome import Summary

_COLUMNS = ("samples", "missing", "late", "repeated", "paused", "charted", "signals", "alarms")


def summarise(group: Group, clock: Clock) -> Iterator[tuple[str, Summary]]:
    if not group.members:
        return
    ledger = group.ledger
    conditions = {
        "failed": np.array([member.error is not None for member in group.members]),
        "alarm": ledger["alarm_id"] != b"",
        "stale": ledger["stale_id"] != b"",
        "paused": ledger["is_paused"],
        "learning": ledger["phase"] != Phase.WATCHING,
    }
    statuses = np.select(list(conditions.values()), list(conditions), "in control").tolist()
    times = {time: format_time(time, clock) for time in set(ledger["time"].tolist())}
    columns = (ledger[key].tolist() for key in ("time", "value", "alarm_id", "stale_id", *_COLUMNS))
    for member, status, time, value, alarm, stale, *counts in zip(
        group.members, statuses, *columns, strict=True
    ):
        summary = Summary(
            status,
            **dict(zip(_COLUMNS, counts, strict=True)),
            time=times.get(time),
            value=None if math.isnan(value) else value,
            alarm=alarm.decode() or None,
            stale=stale.decode() or None,
            warning="; ".join(member.warnings.values()) or None,
            error=member.error,
        )
        yield member.name, summary
