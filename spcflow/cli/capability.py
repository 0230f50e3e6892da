"""`spcflow capability`."""

from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json
from spcflow.cli.designing import monitor_option, say, show_table
from spcflow.cli.histogram import histogram_lines
from spcflow.cli.histories import history_options, opened
from spcflow.cli.state import span_of
from spcflow.core.errors import DataError
from spcflow.runtime.store.reader import Document
from spcflow.spec.testing import Recording
from spcflow.web.capability import in_words, studies


@click.command()
@history_options
@monitor_option
@json_option
def command(
    spec_path: Path | None,
    state: Path | None,
    recordings: tuple[Recording, ...],
    start: str | None,
    end: str | None,
    patterns: tuple[str, ...],
    as_json: bool,
) -> None:
    """Show the capability of each baseline, and of the samples monitored after it.

    It is for monitors with a 'tolerance', and reads their history as 'spcflow report' does. --from and
    --to limit the monitored samples.
    """
    span, found, units = span_of(start, end), {}, {}
    with opened(spec_path, state, recordings, patterns) as kept:
        reader, summaries = kept.reader, kept.reader.monitors()
        names = reader.find(patterns) if patterns else list(summaries)
        limited = [name for name in names if reader.entry(name).get("tolerance")]
        for name in limited:
            kept.doing(f"Studying {name}")
            if study := studies(reader, name, reader.history(name, span)):
                found[name], units[name] = study, summaries[name]["unit"]
        faults = kept.faults(limited)
    if not limited:
        cure = "Give one its specification limits, as in 'tolerance: {lower: 73.95, upper: 74.05}'."
        raise DataError("no monitor here has a 'tolerance'", state or spec_path, cure=cure)
    if as_json:
        print_json({"monitors": found})
    else:
        for name in limited:
            say(name, "bold")
            if name in found:
                _show(found[name], units[name])
            else:
                say("It has no design yet.")
    if faults:
        raise faults


def _show(study: Document, unit: str) -> None:
    words = in_words(study, unit)
    say(words["tolerance"])
    show_table(words["table"][0], words["table"][1:])
    for warning in words["warnings"]:
        say(f"Warning. {warning}", "yellow")
    for note in words["notes"]:
        say(note)
    for period in ("baseline", "monitored"):
        if lines := list(histogram_lines(study[period] or {})):
            for line in ("", period.capitalize(), *lines):
                say(line)
    if words["earlier"]:
        show_table(words["earlier"][0], words["earlier"][1:], texts=2)
    say()
