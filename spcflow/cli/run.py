"""`spcflow run`."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spcflow.cli.common import json_option, listener_of, log_option, spec_argument
from spcflow.core.errors import SpcflowError
from spcflow.runtime.controls import Controls, signals

if TYPE_CHECKING:
    from spcflow.cli.run_progress import Progress
    from spcflow.connectors.listener import Listener
    from spcflow.runtime.observer import Result
    from spcflow.spec.root import Spec


@click.command()
@spec_argument
@click.option(
    "--state", type=click.Path(file_okay=False, path_type=Path), help="Keep the state in this folder."
)
@click.option(
    "--http",
    metavar="ADDRESS",
    help="Serve the dashboard, metrics and health on a port or host:port, until stopped. Off loopback it "
    "needs a token, from the spec or SPCFLOW_TOKEN.",
)
@click.option("--watch", is_flag=True, help="Reload the spec whenever it changes, until stopped.")
@click.option(
    "--points",
    "points_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write each charted point to this CSV file. A run that carries on from a state adds to it.",
)
@log_option
@json_option
@click.pass_context
def command(
    context: click.Context,
    spec_path: Path,
    state: Path | None,
    http: str | None,
    watch: bool,
    points_path: Path | None,
    log_format: str,
    as_json: bool,
) -> None:
    """Monitor until the sources end or it is stopped.

    With a live source, or with a state folder, it carries on from where it left off. With `http` in the
    spec, it serves until stopped. SIGTERM stops it cleanly, and SIGHUP reloads the spec.
    """
    # Signals are caught before the slow imports, so that an early one is obeyed rather than fatal.
    with signals() as controls, ExitStack() as stack:
        from spcflow.cli import run_summary
        from spcflow.cli.run_points import PointsFile
        from spcflow.cli.run_progress import Progress
        from spcflow.runtime.logs import log, logging_to_stderr
        from spcflow.runtime.replay import run_once
        from spcflow.runtime.routing import watched_sources
        from spcflow.runtime.store.database import FILE_NAME
        from spcflow.spec.loader import load_spec
        from spcflow.spec.service import default_state

        if log_format == "json":
            stack.enter_context(_errors_logged(context))
        spec = load_spec(spec_path)
        live = any(source.live for source in watched_sources(spec).values())
        listener = spec.http if http is None else listener_of(spec, http)
        # A program that asks for the closing JSON is waiting for the end.
        stay = watch or http is not None or (listener is not None and not live and not as_json)
        level = (
            logging.DEBUG if context.meta.get("debug") else logging.INFO if live or stay else logging.WARNING
        )
        stack.enter_context(logging_to_stderr(level, as_json=log_format == "json"))
        folder = state or spec.state or (default_state(spec_path) if live else None)
        if folder is None and (stay or listener):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spcflow-")))
        if listener and not (live or stay):
            log.warning(
                "with --json, 'http' is served only until the sources end. --http serves until stopped."
            )
        points = None
        if points_path is not None:
            carries_on = folder is not None and (folder / FILE_NAME).exists()
            points = stack.enter_context(closing(PointsFile(points_path, spec, carries_on=carries_on)))
        with (
            redirect_stdout(sys.stderr if as_json else sys.stdout),
            Progress(ends=not (live or stay), as_text=log_format == "text", points=points) as progress,
        ):
            if folder is None:
                progress.begin()
                result = run_once(spec, progress, controls)
            else:
                spec, result = _run_daemon(spec, folder, listener, progress, controls, watch, stay)
        if points and points.error:
            result.errors.append(points.error)
        code = run_summary.close(spec, result, progress, as_json=as_json, as_log=log_format == "json")
    context.exit(0 if result.stopped and (live or stay) else code)


@contextmanager
def _errors_logged(context: click.Context) -> Iterator[None]:
    """The last line of a JSON log is the one that matters most, so it must be JSON too."""
    from spcflow.runtime.logs import log, logging_to_stderr
    from spcflow.runtime.workers.worker import explain

    try:
        yield
    except Exception as error:
        with logging_to_stderr(logging.ERROR, as_json=True):
            log.critical("%s", explain(error), exc_info=context.meta.get("debug"))
        context.exit(error.exit_code if isinstance(error, SpcflowError) else 1)


def _run_daemon(
    spec: Spec,
    folder: Path,
    listener: Listener | None,
    progress: Progress,
    controls: Controls,
    watch: bool,
    stay: bool,
) -> tuple[Spec, Result]:
    from spcflow.runtime.daemon.loop import open_daemon
    from spcflow.runtime.logs import log

    with open_daemon(spec, folder, progress, controls) as daemon, ExitStack() as stack:
        progress.begin()
        check = None
        if listener is not None:
            from spcflow.web.server import serving

            check = stack.enter_context(serving(folder, daemon.health, listener))
            log.info("serving %s://%s", "https" if listener.tls else "http", listener.listen)
        log.info("running %s, with its state in %s", spec.path, folder)
        result = daemon.run(watch=watch, stay=stay, check=check)
        return daemon.spec, result
