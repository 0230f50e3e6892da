"""What `spcflow cluster` and `spcflow forward` share."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spcflow.runtime.controls import Controls, signals

if TYPE_CHECKING:
    from spcflow.spec.root import Spec

state_option = click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep local state in this folder. Two processes of one kind cannot share it.",
)


@contextmanager
def service(
    spec_path: Path, state: Path | None, log_format: str, role: str
) -> Iterator[tuple[Spec, Path, Controls]]:
    """The spec, a state folder for this role in its cluster, and the signals, with logging on."""
    with signals() as controls:
        from spcflow.cluster.topics import cluster_of
        from spcflow.runtime.logs import logging_to_stderr
        from spcflow.spec.loader import load_spec
        from spcflow.spec.service import default_state

        spec = load_spec(spec_path)
        folder = (state or spec.state or default_state(spec_path)) / f"{cluster_of(spec).name}-{role}"
        level = logging.DEBUG if click.get_current_context().meta.get("debug") else logging.INFO
        with logging_to_stderr(level, as_json=log_format == "json"):
            yield spec, folder, controls
