"""`spcflow validate`."""

from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.core.errors import Fault, SpecError
from spcflow.registry import default_registry
from spcflow.spec.loader import load_spec


@click.command()
@spec_argument
@json_option
def command(spec_path: Path, as_json: bool) -> None:
    """Check SPEC, and report every fault with its line and a cure.

    Fields are looked up in the data files that are there. Nothing is fitted, and no server is contacted.
    """
    for origin, why in default_registry().failures.items():
        click.echo(f"warning: the plugin {origin} failed to load: {why}", err=True)
    try:
        spec = load_spec(spec_path, on_unreadable=lambda fault: click.echo(f"warning: {fault}", err=True))
    except SpecError as error:
        if as_json:
            print_json({"valid": False, "faults": [_as_json(fault) for fault in error.faults]})
        raise
    if as_json:
        print_json({"valid": True, "faults": []})
    else:
        sections = {"source": len(spec.sources), "monitor": len(spec.monitors), "sink": len(spec.sinks)}
        counts = (f"{count} {word}{'s' * (count != 1)}" for word, count in sections.items())
        click.echo(f"{spec_path} is valid: {', '.join(counts)}.")


def _as_json(fault: Fault) -> dict[str, object]:
    return vars(fault) | {"file": str(fault.file)}
