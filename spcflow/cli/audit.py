"""`spcflow audit`."""

from pathlib import Path
from typing import Any

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.listing import print_table
from spcflow.cli.state import DEFAULT_LIMIT, limit_option, mention_older, opened, state_arguments

COLUMNS = ("at", "action", "monitor", "user")


@click.command()
@state_arguments("[MONITOR]...")
@limit_option
@json_option
def command(words: tuple[str, ...], state: Path | None, limit: int | None, as_json: bool) -> None:
    """Show the log of designs, reloads and operators' actions, oldest first."""
    with opened(words, state) as (reader, wanted):
        most = limit or (None if as_json else DEFAULT_LIMIT)
        lines = reader.audit(reader.find(wanted) if wanted else None, most)[::-1]
    if as_json:
        print_json({"audit": lines})
    elif lines:
        print_table([{key: line[key] for key in COLUMNS} | {"details": _details(line)} for line in lines])
        mention_older(len(lines), limit)
    else:
        click.echo("The audit log is empty.")


def _details(line: dict[str, Any]) -> str:
    from spcflow.design.wording import describe_block

    if "sample_time" in line:
        return str(line["note"])  # An adapting monitor's note has all the rest in words.
    facts = [
        f"{key.replace('_', ' ')} {describe_block(value) if isinstance(value, dict) else value}"
        for key, value in line.items()
        if key not in (*COLUMNS, "note") and value is not None
    ]
    return "; ".join(filter(None, [*facts, line["note"]]))
