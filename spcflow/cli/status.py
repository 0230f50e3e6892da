"""`spcflow status`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.listing import counted, print_table
from spcflow.cli.state import opened, state_arguments

MOST_ROWS = 60
URGENCY = ("failed", "alarm", "stale", "shelved", "learning", "paused")


@click.command()
@state_arguments("[MONITOR]...")
@json_option
def command(words: tuple[str, ...], state: Path | None, as_json: bool) -> None:
    """Show the monitors, sources and sinks of a daemon, running or stopped."""
    with opened(words, state) as (reader, wanted):
        status, monitors = reader.status(), reader.monitors()
        if wanted:
            monitors = {name: monitors[name] for name in reader.find(wanted) if name in monitors}
    if as_json:
        return print_json({**status, "monitors": monitors})
    running = f"Running since {status.get('started')} as process {status['pid']}"
    click.echo(
        f"{running if status['running'] else 'Not running'}. Last news: {status.get('updated', 'none')}."
    )
    for kind, counts in (("source", ()), ("sink", ("backlog", "dead_letters"))):
        click.echo()
        keys = ("type", "state", "since", *counts, "error")
        print_table([_row(kind, name, task, keys) for name, task in status[f"{kind}s"].items()])
    click.echo()
    return _print_monitors(monitors, len(monitors) if wanted else MOST_ROWS)


def _print_monitors(monitors: dict[str, Any], most: int) -> None:
    def urgency(name: str) -> int:
        return (*URGENCY, status := monitors[name]["status"]).index(status)

    keys = (
        "status",
        "samples",
        "missing",
        "signals",
        "alarms",
        "value",
        "time",
        "shelved_until",
        "warning",
        "error",
    )
    names = sorted(monitors, key=urgency)
    print_table([_row("monitor", name, monitors[name], keys) for name in names[:most]])
    counts = Counter(monitors[name]["status"] for name in names)
    text = (
        f"{counted(len(names), 'monitor')}: {', '.join(f'{n:,} {status}' for status, n in counts.items())}."
    )
    click.echo(f"{text} Name monitors or patterns to see the others." if len(names) > most else text)


def _row(kind: str, name: str, document: dict[str, Any], keys: tuple[str, ...]) -> dict[str, object]:
    return {kind: name} | {key.replace("_", " "): document[key] for key in keys}
