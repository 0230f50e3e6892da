"""`spcflow ack`."""

from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.listing import counted
from spcflow.cli.state import actions, note_option, opened, state_arguments
from spcflow.core.event import AlarmVerdict
from spcflow.core.names import printable


@click.command()
@state_arguments("ALARM_OR_MONITOR...")
@click.option(
    "--verdict",
    type=click.Choice(["real", "false"]),
    help="What the alarm was. An adapting monitor neither learns a real one nor counts it as a false alarm.",
)
@click.option("--cause", metavar="TEXT", help="The alarm's cause: one of the spec's 'causes'.")
@click.option("--action", metavar="TEXT", help="What was done about it: one of the spec's 'actions'.")
@note_option
@json_option
def command(
    words: tuple[str, ...],
    state: Path | None,
    verdict: AlarmVerdict | None,
    cause: str | None,
    action: str | None,
    note: str,
    as_json: bool,
) -> None:
    """Acknowledge alarms by their ids, or all those of an incident or a monitor.

    A verdict, a cause or an action can also be given, or corrected, later.
    """
    from spcflow.spec.causes import choices_in

    with opened(words, state, needs="an alarm's id or a monitor") as (reader, targets):
        # The spec may list a cause that a stopped daemon has not seen yet.
        has_spec = len(targets) < len(words) and Path(words[0]).is_file()
        choices = choices_in(Path(words[0])) if has_spec and (cause or action) else None
        done = actions(reader, choices).acknowledge(targets, note, verdict, cause, action)
    if as_json:
        print_json({"acknowledged": done})
        return
    said = [f"Acknowledged {counted(len(done), 'alarm')}."] if done else []
    for kind, text in {"verdict": verdict, "cause": cause, "action": action}.items():
        if text is not None:
            said.append(f"The {kind} is noted: {text}." if text.strip() else f"The {kind} is taken back.")
    click.echo(printable(" ".join(said)) or "No alarm there was unacknowledged.")
