"""`spcflow dead-letters`."""

from pathlib import Path
from typing import Any

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.listing import counted, print_table
from spcflow.cli.state import actions, opened, state_arguments
from spcflow.core.errors import InputError, did_you_mean


@click.command()
@state_arguments("[EVENT_ID]...")
@click.option("--sink", help="Only those of this sink.")
@click.option("--retry", is_flag=True, help="Put them at the back of their sink's queue.")
@click.option("--discard", is_flag=True, help="Give them up.")
@json_option
def command(
    words: tuple[str, ...], state: Path | None, sink: str | None, retry: bool, discard: bool, as_json: bool
) -> None:
    """List the events that a sink refused for good, or retry or discard them: all, or those named."""
    if retry and discard:
        raise click.UsageError("Give --retry or --discard, not both.")
    with opened(words, state) as (reader, events):
        if sink is not None and sink not in (sinks := reader.status()["sinks"]):
            raise InputError(f"there is no sink '{sink}'", cure=did_you_mean(sink, sinks))
        if not retry and not discard:
            letters = [
                each for each in reader.dead_letters(sink) if not events or each["event"]["id"] in events
            ]
            return _show(letters, as_json)
        count = (actions(reader).retry if retry else actions(reader).discard)(sink, events)
    done = "queued" if retry else "discarded"
    return print_json({done: count}) if as_json else click.echo(f"{done.title()} {counted(count, 'event')}.")


def _show(letters: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json({"dead_letters": letters})
    elif letters:
        print_table(
            [
                {key: letter["event"][key] for key in ("id", "monitor", "type")}
                | {key: letter[key] for key in ("sink", "refused", "reason")}
                for letter in letters
            ]
        )
    else:
        click.echo("No dead letters.")
