"""Alarms counted by monitor, by cause and by the hour."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from spcflow.runtime.store.reader import Document

MOST_BARS = 10
LONGEST_LABEL = 22
NO_CAUSE = "No cause given"
_HOUR = timedelta(hours=1)


class CountedAlarm(NamedTuple):
    monitor: str
    type: str
    time: str | float | None
    cause: str | None


def counted_alarms(alarms: Iterable[Document]) -> list[CountedAlarm]:
    return [CountedAlarm(*(alarm[key] for key in CountedAlarm._fields)) for alarm in alarms]


def pareto(alarms: Sequence[CountedAlarm], zone: tzinfo) -> Document:
    """Hours are those of the clock in this zone, where the alarms' times have an offset."""
    causes = Counter(alarm.cause for alarm in alarms if alarm.cause)
    unexplained, stale = len(alarms) - causes.total(), sum(alarm.type == "stale" for alarm in alarms)
    caption = f"{len(alarms):,} alarm{'' if len(alarms) == 1 else 's'}"
    if stale:
        caption += f": {len(alarms) - stale:,} raised, and {stale:,} of a monitor that was not watching"
    return {
        "alarms": len(alarms),
        "stale": stale,
        "caption": f"{caption}.",
        "by_monitor": _ranked(Counter(alarm.monitor for alarm in alarms), "monitors"),
        "by_cause": _ranked(causes, "causes")
        + ([_bar(NO_CAUSE, unexplained, rest=True)] if unexplained else []),
        "hours": _hours([alarm.time for alarm in alarms if isinstance(alarm.time, str)], zone),
    }


def _ranked(counts: Counter[str], noun: str) -> list[Document]:
    """The largest first, and the smallest together."""
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    shown = len(ranked) if len(ranked) <= MOST_BARS else MOST_BARS - 1
    bars = [_bar(name, count) for name, count in ranked[:shown]]
    if rest := ranked[shown:]:
        bars.append(_bar(f"{len(rest):,} other {noun}", sum(count for _, count in rest), rest=True))
    return bars


def _bar(name: str, count: int, rest: bool = False) -> Document:
    """A long name's `label` keeps its end too, as that is where a plant's tags differ."""
    label = name if len(name) <= LONGEST_LABEL else f"{name[:10]}…{name[-11:]}"
    return {"name": name, "label": label, "count": count, "rest": rest}


def _hours(times: Sequence[str], zone: tzinfo) -> Document | None:
    """The `counts` of the hours that `start` at these times, those of each hour `of_day`, and a caption."""
    moments = (datetime.fromisoformat(time) for time in times)
    clock = (moment.astimezone(zone) if moment.tzinfo else moment for moment in moments)
    counts = Counter(moment.replace(minute=0, second=0, microsecond=0, tzinfo=None) for moment in clock)
    if not counts:
        return None
    starts, of_day = sorted(counts), [0] * 24
    for start in starts:
        of_day[start.hour] += counts[start]
    busiest = max(starts, key=counts.__getitem__)
    return {
        "start": [start.isoformat(" ", "minutes") for start in starts],
        "counts": [counts[start] for start in starts],
        "range": [each.isoformat(" ", "minutes") for each in (starts[0] - _HOUR, starts[-1] + 2 * _HOUR)],
        "of_day": of_day,
        "caption": f"The busiest hour had {counts[busiest]:,}, from {busiest.isoformat(' ', 'minutes')}."
        if counts[busiest] > 1
        else "No hour had more than one.",
    }
