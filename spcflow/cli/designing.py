"""What `design`, `compare` and `arl` share: choosing monitors, reporting their faults, and tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spcflow.cli.common import console
from spcflow.core.errors import InputError, SpcflowError, SpecError, did_you_mean
from spcflow.core.names import lineage, matches, printable
from spcflow.design.parallel import DesignCrashError
from spcflow.design.wording import describe_catch, figure
from spcflow.runtime.baselines import baselines
from spcflow.spec.loader import load_spec

if TYPE_CHECKING:
    from spcflow.monitor.outcome import DesignRequest

Document = Mapping[str, Any]

monitor_option = click.option(
    "--monitor", "-m", "patterns", multiple=True, metavar="NAME", help="Only this monitor. May hold * and ?."
)


class MonitorSelection:
    """The chosen monitors of a spec, with their baselines, and the faults that they turn out to have."""

    def __init__(self, spec_path: Path, patterns: Sequence[str]) -> None:
        self.spec = load_spec(spec_path)
        everyone = baselines(self.spec)
        self.requests: list[DesignRequest] = [
            request
            for request in everyone
            if not patterns or any(matches(name, patterns) for name in lineage(request.name))
        ]
        if patterns and not self.requests:
            cure = did_you_mean(patterns[0], (request.name for request in everyone))
            raise InputError(f"there is no monitor '{patterns[0]}'", spec_path, cure=cure)
        self.errors: dict[str, InputError] = {}

    def each(self, work: Callable[[DesignRequest], Document]) -> dict[str, Document]:
        """Each monitor's document. A fault in one is kept for `finish`, and stops no other."""
        documents = {}
        for request in self.requests:
            try:
                documents[request.name] = work(request)
            except InputError as error:
                self.errors[request.name] = error
        return documents

    def finish(self) -> None:
        """Raise the faults, once the results of the other monitors are out."""
        faults = SpecError(self.spec.locate(name, error) for name, error in self.errors.items())
        for error in self.errors.values():
            if isinstance(error, DesignCrashError):
                raise SpcflowError(str(faults)) from error
        if self.errors:
            raise faults


def say(text: str = "", style: str | None = None) -> None:
    console().print(printable(text), style=style, soft_wrap=True)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], texts: int = 1) -> None:
    """A table whose first `texts` columns are words, and the rest figures."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table, out = Table(box=box.SIMPLE_HEAD, pad_edge=False), console()
    for place, header in enumerate(headers):
        words = place < texts
        table.add_column(header, justify="left" if words else "right", no_wrap=not words, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    out.width = out.width if out.is_terminal else 160
    out.print(table)


RUN_HEADERS = ("ARL", "SDRL", "Median", "P(10)")


def arl_cell(run: Document) -> str:
    """An ARL, with its error where that shows in its digits."""
    visible = run["error"] > 5e-4 * run["arl"]
    return figure(run["arl"]) + (f" ± {float(format(run['error'], '.2g')):g}" if visible else "")


def say_notes(designs: Mapping[str, Document], most: int = 12) -> None:
    """Many monitors' notes, a line each, with the warnings first."""
    names_by_note = defaultdict(list)
    for name, design in designs.items():
        for note in design["notes"]:
            names_by_note[note].append(name)
    ranked = sorted(
        names_by_note.items(), key=lambda item: (not item[0].startswith("Warning"), -len(item[1]))
    )
    warnings = sum(note.startswith("Warning") for note in names_by_note)
    for note, names in ranked[: max(most, warnings)]:
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        say(f"{', '.join(names[:3])}{more}: {note}", "yellow" if note.startswith("Warning") else None)
    if (rest := len(ranked) - max(most, warnings)) > 0:
        say(f"... and {rest:,} more notes. '--monitor NAME' or '--json' shows all.")


def catch_cell(catches: Document, unit: str = "") -> str:
    change = describe_catch(catches, unit).removeprefix("a step of ").removeprefix("a ") or "nothing"
    return f"{change} (blind)" if catches["blind"] else change


def run_cells(run: Document) -> list[str]:
    median = "never" if run["median"] >= 2**62 else f"{run['median']:,}"
    return [arl_cell(run), figure(run["sdrl"]), median, f"{run['p10']:.3g}"]
