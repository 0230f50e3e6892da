"""Alarms and incidents as the commands and the pages list them."""

from collections.abc import Collection, Mapping, Sequence
from typing import get_args

from spcflow.core.event import Severity
from spcflow.runtime.store.incidents import Incident, find_incidents
from spcflow.runtime.store.reader import Document, StoreReader


def with_current_sizes(alarms: Sequence[Document], monitors: Mapping[str, Document]) -> list[Document]:
    """An event's `size` is the first estimate. `current_size` is the latest, while a chart's alarm lasts.

    A joint monitor's open alarm has its `current_contributors` too.
    """
    sizes = {monitor["alarm"]: monitor["alarm_size"] for monitor in monitors.values()}
    ranked = {
        monitor["alarm"]: {"current_contributors": monitor["contributors"]}
        for monitor in monitors.values()
        if monitor.get("contributors")
    }
    return [
        alarm | {"current_size": sizes.get(alarm["id"])} | ranked.get(alarm["id"], {})
        if alarm["active"]
        else alarm | {"current_size": None}
        for alarm in alarms
    ]


def incidents(
    reader: StoreReader,
    monitors: Collection[str] | None = None,
    *,
    active: bool | None = None,
    acknowledged: bool | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Document]:
    """Newest first. One is active while any of its alarms is, and acknowledged once they all are."""
    wanted = None if monitors is None else set(monitors)
    chosen = [
        incident
        for incident in find_incidents(reader.database)
        if active in (None, any(alarm.active for alarm in incident.alarms))
        and acknowledged in (None, all(alarm.acknowledged for alarm in incident.alarms))
        and (wanted is None or any(alarm.monitor in wanted for alarm in incident.alarms))
    ][offset:][:limit]
    listed = reader.alarms(ids=[alarm.id for incident in chosen for alarm in incident.alarms])
    known = {alarm["id"]: alarm for alarm in with_current_sizes(listed, reader.monitors())}
    # An alarm may have expired between the two queries.
    return [_document(each, known) for each in chosen if all(alarm.id in known for alarm in each.alarms)]


def _document(incident: Incident, known: Mapping[str, Document]) -> Document:
    alarms = [known[alarm.id] for alarm in incident.alarms]
    return {
        "id": incident.id,
        "area": incident.area,
        **{key: alarms[0][key] for key in ("type", "time", "index")},
        "first_out": alarms[0]["monitor"],
        "severity": max((alarm["severity"] for alarm in alarms), key=get_args(Severity).index),
        "active": sum(alarm["active"] for alarm in alarms),
        "unacknowledged": sum(not alarm["acknowledged"] for alarm in alarms),
        "alarms": alarms,
    }
