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
    """List a daemon's alarms, oldest first."""
    with opened(words, state) as (reader, wanted):
        alarms = reader.alarms(
            reader.find(wanted) if wanted else None,
            active=active or None,
            acknowledged=False if unacknowledged else None,
            limit=limit or (None if as_json else DEFAULT_LIMIT),
        )[::-1]
    if as_json:
        print_json({"alarms": alarms})
    elif alarms:
        print_table([_row(alarm) for alarm in alarms])
        mention_older(len(alarms), limit)
    else:
        click.echo("No alarms.")


def _row(alarm: dict[str, Any]) -> dict[str, object]:
    ack = alarm["acknowledged"]
    return {
        "id": alarm["id"],
        "monitor": alarm["monitor"],
        "time": alarm["time"],
        "sample": alarm["index"],
        "what": alarm["direction"] or alarm["type"],
        "size": alarm["size"],
        "state": ("active" if alarm["active"] else alarm["ended"]["type"]) + ", shelved" * alarm["shelved"],
        "acknowledged": ack and f"{ack['user']}: {ack['note']}".removesuffix(": "),
    }
