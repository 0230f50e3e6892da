"""`spcflow schema`."""

import click

from spcflow.cli.common import json_option, print_json
from spcflow.registry import default_registry
from spcflow.spec.schema import spec_schema


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Print the JSON Schema of a spec, with every installed plugin's options.

    Save it beside a spec, and start the spec with `# yaml-language-server: $schema=spcflow.schema.json`.
    """
    print_json(spec_schema(default_registry()))
