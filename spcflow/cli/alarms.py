"""`spcflow alarms`."""

from pathlib import Path
from typing import Any

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.listing import print_table
from spcflow.cli.state import DEFAULT_LIMIT, limit_option, mention_older, opened, state_arguments


@click.command()
@state_arguments("[MONITOR]...")
@click.option("--active", is_flag=True, help="Only alarms that have not ended.")
@click.option("--unacknowledged", is_flag=True, help="Only alarms that nobody has acknowledged.")
@limit_option
@json_option
def command(
    words: tuple[str, ...],
    state: Path | None,
    active: bool,
    unacknowledged: bool,
    limit: int | None,
    as_json: bool,
) -> None:
    """List the alarms of a daemon or a cluster, oldest first."""
    from spcflow.runtime.store.alarm_views import with_current_sizes

    with opened(words, state) as (reader, wanted):
        alarms = reader.alarms(
            reader.find(wanted) if wanted else None,
            active=active or None,
            acknowledged=False if unacknowledged else None,
            limit=limit or (None if as_json else DEFAULT_LIMIT),
        )[::-1]
        alarms = with_current_sizes(alarms, reader.monitors())
    if as_json:
        print_json({"alarms": alarms})
    elif alarms:
        print_table([alarm_row(alarm) for alarm in alarms])
        mention_older(len(alarms), limit)
    else:
        click.echo("No alarms.")


def alarm_row(alarm: dict[str, Any]) -> dict[str, object]:
    ack, ended = alarm["acknowledged"], alarm["ended"]
    ending = ended and ", ".join(filter(None, (ended["type"], ended.get("reason"))))
    return {
        "id": alarm["id"],
        "monitor": alarm["monitor"],
        "time": alarm["time"],
        "sample": alarm["index"],
        "since": alarm["since"],
        "what": _what(alarm),
        "value": alarm["value"],
        "usual": alarm.get("usual"),
        "size": alarm["size"] if alarm["current_size"] is None else alarm["current_size"],
        "peak": ended and ended.get("peak"),
        "unit": alarm.get("unit"),
        "state": (ending or "active") + (", shelved" if alarm["shelved"] else ""),
        "acknowledged": ack and f"{ack['user']}: {ack['note']}".removesuffix(": "),
        **{key: alarm.get(key) for key in ("verdict", "cause", "action")},
    }


def _what(alarm: dict[str, Any]) -> str:
    if alarm["type"] == "stale":
        return f"stale, {alarm.get('reason', 'silent')}"
    if alarm["chart"] == "instrument_range":
        return f"{alarm['direction']}, past the range"
    return (
        f"{alarm['direction']}, out of tolerance"
        if alarm["chart"] == "tolerance"
        else str(alarm["direction"])
    )
