"""The `--data` option, by which a file stands in for a source."""

from collections.abc import Sequence
from pathlib import Path

import click
from pydantic import ValidationError

from spcflow.cli.common import yaml_block
from spcflow.core.errors import InputError
from spcflow.runtime.recordings import with_recordings
from spcflow.runtime.routing import watched_sources
from spcflow.spec.root import Spec
from spcflow.spec.testing import Recording


def _recording(text: str) -> Recording:
    source, _, path = text.partition("=")
    if Path(text).exists():
        block: object = {"path": text}
    elif text.startswith("{"):
        block = yaml_block(text)
    else:
        block = {"source": source, "path": path} if path else {"path": text}
    try:
        return Recording.model_validate(block)
    except ValidationError:
        raise click.BadParameter("write FILE, SOURCE=FILE or '{path: FILE, date_order: dmy}'") from None


data_option = click.option(
    "--data",
    "recordings",
    metavar="[SOURCE=]FILE",
    multiple=True,
    callback=lambda context, parameter, texts: tuple(map(_recording, texts)),
    help="Read this file in the place of the live sources, or of the one named. May be repeated.",
)


def recorded(spec: Spec, recordings: Sequence[Recording]) -> Spec:
    """The spec with the files of `--data` for sources. Raises `InputError` if a source is still live."""
    spec = with_recordings(spec, recordings)
    sources = watched_sources(spec)
    for name, source in sources.items():
        if source.live:
            flag = f"--data {name}=FILE" if len(sources) > 1 else "--data FILE"
            cure = f"Give recorded data to stand in for it, with {flag}."
            raise InputError(f"source '{name}' never ends", spec.path, cure=cure)
    return spec
