"""`spcflow init`."""

from pathlib import Path

import click

from spcflow.cli.progress import activity
from spcflow.cli.settings import Settings, data_source, pop_by, set_option
from spcflow.core.errors import DataError
from spcflow.core.names import printable


@click.command()
@click.argument("data", type=click.Path(path_type=Path))
@set_option
def command(data: Path, settings: Settings) -> None:
    """Write a commented spec for a data file, on standard output.

    It finds the time, the series and the columns worth watching, and tries the spec on the whole file. The
    spec runs as it is, wherever it is saved:

    \b
        spcflow init reactor.csv > reactor.yaml
        spcflow run reactor.yaml
    """
    from spcflow.cli.init_plan import propose
    from spcflow.cli.init_text import write_spec

    by = pop_by(settings)
    source = data_source(data, settings)
    try:
        with activity(f"Reading {data}") as doing:
            proposal = propose(source, by, doing)
    except DataError as error:
        fault = error.fault
        cure = fault.cure.replace("Paths are relative to the spec.", "")
        cure += " Here, write --set KEY=VALUE." if cure.startswith(("Set ", "List ")) else ""
        raise DataError(fault.message, fault.file, fault.line, cure) from None
    for note in (*proposal.data.notes, *(f"{data}: {finding}" for finding in proposal.data.findings)):
        click.echo(printable(note), err=True)
    # Bytes, since a spec is UTF-8 whatever the terminal's encoding.
    click.echo(write_spec(settings, proposal).encode(errors="surrogateescape"), nl=False)
