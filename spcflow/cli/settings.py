"""`--set`: a source's options, for the commands that take a data file rather than a spec."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spcflow.core.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from spcflow.sources.files.plugins import FileSource

Settings = dict[str, str | list[str]]


def _parse(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> Settings:
    values: dict[str, list[str]] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"write KEY=VALUE, such as date_order=dmy, not '{pair}'")
        values.setdefault(key.strip(), []).append(value)
    return {key: given if len(given) > 1 else given[0] for key, given in values.items()}


set_option = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse,
    help="An option of the file's source, such as date_order=dmy. Repeat it for more, or for a list.",
)


def data_source(path: Path, settings: Settings) -> FileSource:
    """The source that reads a data file with these options."""
    from pydantic import ValidationError

    from spcflow.sources.files import source_for, source_type

    keys = set(source_type(path).model_fields) - {"path", "follow"}
    if unknown := [key for key in settings if key not in keys]:
        raise InputError(f"--set: there is no option '{unknown[0]}'", cure=did_you_mean(unknown[0], keys))
    try:
        return source_for(path, **settings)
    except ValidationError as error:
        fault = error.errors()[0]
        place = " ".join(["--set", *map(str, fault["loc"][:1])])
        raise InputError(f"{place}: {fault['msg'].removeprefix('Value error, ')}") from None
