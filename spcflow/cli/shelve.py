"""`spcflow shelve`."""

from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.state import actions, named, note_option, opened, state_arguments
from spcflow.core.options import describe_duration, parse_duration


@click.command()
@state_arguments("MONITOR...")
@click.option(
    "--for", "seconds", metavar="DURATION", type=parse_duration, required=True, help="Such as 2h; 0 ends it."
)
@note_option
@json_option
def command(words: tuple[str, ...], state: Path | None, seconds: float, note: str, as_json: bool) -> None:
    """Keep a monitor's new alarms from the sinks for a time.

    They are still recorded, and one that is active when the time is up is sent then.
    """
    with opened(words, state, needs="a monitor") as (reader, wanted):
        names = actions(reader).shelve(wanted, seconds, note)
    if as_json:
        print_json({"shelved" if seconds else "unshelved": names})
    else:
        click.echo(
            f"Shelved {named(names)} for {describe_duration(seconds)}."
            if seconds
            else f"Unshelved {named(names)}."
        )
