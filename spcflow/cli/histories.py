"""What `report` and `plot` share: the history that they draw, and the file that they write."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import click

from spcflow.cli.progress import activity
from spcflow.cli.recordings import data_option, recorded
from spcflow.core.errors import DataError, InputError, SpecError
from spcflow.core.extras import require
from spcflow.core.names import lineage, matches
from spcflow.runtime.controls import Controls
from spcflow.runtime.daemon.loop import open_daemon
from spcflow.runtime.logs import logging_to_stderr
from spcflow.runtime.observer import Observer
from spcflow.runtime.routing import watched_sources
from spcflow.runtime.store.reader import StoreReader
from spcflow.spec.loader import load_spec
from spcflow.spec.root import Spec
from spcflow.spec.service import default_state
from spcflow.spec.testing import Recording

FOR_EVER = 1e9

Command = TypeVar("Command", bound=Callable[..., Any])


def history_options(command: Command) -> Command:
    """Gives it `spec_path`, `state`, `recordings`, `start` and `end`."""
    for option in (
        click.option("--to", "end", metavar="MOMENT", help="End at this time or sample number."),
        click.option("--from", "start", metavar="MOMENT", help="Start at this time or sample number."),
        data_option,
        click.option(
            "--state", type=click.Path(path_type=Path), help="Take the history in this state folder."
        ),
        click.argument("spec_path", metavar="SPEC", required=False, type=click.Path(path_type=Path)),
    ):
        command = option(command)
    return command


def format_of(output: Path, endings: Collection[str]) -> str:
    """The ending of a file that is about to be written. Raises `InputError` if it could not be."""
    ending = "html" if output.suffix.lower() == ".htm" else output.suffix.lower().removeprefix(".")
    if ending not in endings:
        fault = f"'{output.suffix}' is no format that this command writes" if ending else "it has no ending"
        raise InputError(
            fault, output, cure=f"End its name in {' or '.join(f'.{each}' for each in endings)}."
        )
    if not output.absolute().parent.is_dir():
        raise InputError("there is no such folder", output.parent, cure="Make it, or give another --output.")
    if ending != "html":
        require("matplotlib", "plot")
    return ending


@contextmanager
def noting_missing_letters() -> Iterator[None]:
    """One line in place of matplotlib's warning for each letter that no font has."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        yield
    if any("Glyph" in str(warning.message) for warning in caught):
        click.echo(
            "Some letters are in no installed font, so they show as boxes. Install Noto Sans CJK.", err=True
        )


@dataclass(frozen=True)
class Kept:
    """A history that is open for reading."""

    reader: StoreReader
    title: str
    replayed: Spec | None
    """The spec whose recorded data it is; None for a daemon's history."""
    doing: Callable[[str], None]

    def zone(self, monitor: str) -> str:
        return self.reader.entry(monitor).get("timezone") or "UTC"

    def faults(self, names: Sequence[str]) -> SpecError | None:
        """The error for those of these monitors that failed on recorded data."""
        if (spec := self.replayed) is None:
            return None
        summaries = self.reader.monitors()
        failed = [
            spec.locate(name, DataError(error)) for name in names if (error := summaries[name]["error"])
        ]
        return SpecError(failed) if failed else None


@contextmanager
def opened(
    spec_path: Path | None, state: Path | None, recordings: Sequence[Recording], patterns: Sequence[str]
) -> Iterator[Kept]:
    """The history in `state` or of a live spec's daemon; or else that of a replay of the spec."""
    spec = None
    if state is not None and recordings:
        raise click.UsageError("Give --data or --state, not both.")
    if state is None:
        if spec_path is None:
            raise click.UsageError("Give the SPEC, or --state DIR.")
        spec = load_spec(spec_path)
        spec = recorded(spec, recordings) if recordings else spec
        if any(source.live for source in watched_sources(spec).values()):
            state, spec = spec.state or default_state(spec_path), None
    with ExitStack() as stack:
        doing = stack.enter_context(activity())
        folder = state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spcflow-")))
        if spec is not None:
            doing("Replaying the history")
            _replay(spec, folder, patterns)
        yield Kept(
            stack.enter_context(StoreReader(folder)), (spec_path or folder.absolute()).stem, spec, doing
        )


def _replay(spec: Spec, folder: Path, patterns: Sequence[str]) -> None:
    """Run a spec into a state of its own, so that recorded data is read just as a daemon's history is."""
    monitors = {name: each.model_copy(update={"sinks": None}) for name, each in spec.monitors.items()}
    # Where each name belongs to an entry of the spec, the other entries need no design.
    entries = [next((name for name in lineage(each) if name in monitors), None) for each in patterns]
    if entries and None not in entries:
        monitors = {
            name: each for name, each in monitors.items() if name in entries or matches(name, patterns)
        }
    silent = spec.model_copy(update={"monitors": monitors, "sinks": {}, "retention": FOR_EVER})
    with (
        logging_to_stderr(logging.WARNING, as_json=False),
        open_daemon(silent, folder, Observer(), Controls(), inline=True) as daemon,
    ):
        errors = daemon.run().errors
    if errors:
        raise errors[0]
