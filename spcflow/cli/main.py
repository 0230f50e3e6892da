"""The `spcflow` command. A subcommand's module is imported only when it is used, so `--help` is quick."""

import importlib
import os
import sys
from typing import Any

import click

from spcflow.core.errors import SpcflowError, did_you_mean
from spcflow.core.machine import keep_freed_memory

COMMANDS = {
    "init": "Write a spec for a data file.",
    "validate": "Check a spec, and report every fault.",
    "browse": "List what each source delivers.",
    "certificate": "Make the certificate of an OPC UA client.",
    "fit": "Fit a model to a data file, with diagnostics.",
    "design": "Fit the models and design the limits.",
    "run": "Monitor until the sources end or it is stopped.",
    "arl": "Show run lengths against the size of the shift.",
    "compare": "Rank every chart that fits, at one false-alarm rate.",
    "backtest": "Compare observed with promised signals on history.",
    "test": "Check that a spec's tests hold on recorded data.",
    "report": "Write a report, as HTML or PDF.",
    "plot": "Draw one monitor's control chart as PNG or SVG.",
    "capability": "Show capability indices, ppm and histograms.",
    "simulate": "Write simulated data.",
    "status": "Show the monitors, sources and sinks of a daemon or a cluster.",
    "alarms": "List the alarms of a daemon or a cluster.",
    "incidents": "List the alarms that began together, by area.",
    "ack": "Acknowledge an alarm or an incident.",
    "accept": "Take a monitor's new level as normal.",
    "shelve": "Silence a monitor for a time.",
    "rebaseline": "Fit a monitor to a new baseline.",
    "audit": "Show the log of designs and operators' actions.",
    "dead-letters": "List or retry the events that a sink refused.",
    "backup": "Copy a daemon's state to a file.",
    "restore": "Put a backup in the place of a daemon's state.",
    "cluster": "Run a spec as one worker of a Kafka cluster.",
    "forward": "Send a spec's samples to the cluster's topic.",
    "dashboard": "Serve a cluster's dashboard and metrics.",
    "plugins": "List the installed plugins.",
    "schema": "Print the spec's JSON Schema, for editors.",
}


def _remember_debug(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.meta["debug"] = context.meta.get("debug", False) or value


def _debug_option() -> click.Option:
    return click.Option(
        ["--debug"], is_flag=True, expose_value=False, callback=_remember_debug, help="Show tracebacks."
    )


class LazyGroup(click.Group):
    """Loads `command` from `spcflow.cli.<name>`, and turns errors into messages and exit codes."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if ctx.resilient_parsing or cmd_name.startswith("-"):
                return None
            ctx.fail(f"There is no command '{cmd_name}'. {did_you_mean(cmd_name, COMMANDS)}")
        command: click.Command = importlib.import_module(f"spcflow.cli.{cmd_name.replace('-', '_')}").command
        command.name = cmd_name
        if not any(parameter.name == "debug" for parameter in command.params):
            command.params.append(_debug_option())
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if ctx.meta.get("debug"):
                raise
            known = isinstance(error, SpcflowError | OSError)
            text = str(error) if known else f"{type(error).__name__}: {error} (--debug shows the traceback)"
            click.echo(text, err=True)
            ctx.exit(error.exit_code if isinstance(error, SpcflowError) else 1)


@click.group(
    cls=LazyGroup, params=[_debug_option()], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="spcflow")
def cli() -> None:
    """Statistical process control for autocorrelated plant data."""


def main() -> None:
    # Our matrices are small, so BLAS threads only fight the workers that use the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    keep_freed_memory()
    cli(prog_name="spcflow")
