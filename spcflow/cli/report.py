"""`spcflow report`."""

from collections.abc import Sequence
from pathlib import Path

import click

from spcflow.cli.designing import monitor_option
from spcflow.cli.histories import Kept, format_of, history_options, noting_missing_letters, opened
from spcflow.cli.listing import counted
from spcflow.cli.state import span_of
from spcflow.core.errors import DataError
from spcflow.runtime.store.reader import Document
from spcflow.spec.testing import Recording
from spcflow.web.report.contents import MOST_IN_FULL, contents, gather
from spcflow.web.report.page import page


@click.command()
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    default="report.html",
    show_default=True,
    help="The file to write: .html or .pdf.",
)
@history_options
@monitor_option
def command(
    spec_path: Path | None,
    output: Path,
    state: Path | None,
    recordings: tuple[Recording, ...],
    start: str | None,
    end: str | None,
    patterns: tuple[str, ...],
) -> None:
    """Write a report: one HTML file that needs no network, or a PDF.

    Recorded data is run through SPEC, with no sink told and nothing kept. With --state, or if a source of
    SPEC is live and --data gives no file for it, the report is of the history that its daemon has kept.
    """
    span, ending = span_of(start, end), format_of(output, ("html", "pdf"))
    with opened(spec_path, state, recordings, patterns) as kept:
        names = kept.reader.find(patterns) if patterns else list(kept.reader.monitors())
        monitors = gather(kept.reader, names, span, lambda name: kept.doing(f"Reporting on {name}"))
        if filled := any(monitor["samples"] for monitor in monitors):
            report = contents(kept.title, monitors, kept.zone(names[0]), recorded=kept.replayed is None)
            _write(report, output, ending, kept)
        faults = kept.faults(names)
    if filled:
        _announce(output, monitors)
    if faults:
        raise faults
    if not filled:
        cure = "Check --from and --to." if span else "Check the monitors' fields."
        raise DataError("there are no samples to report on", state or spec_path, cure=cure)


def _write(report: Document, output: Path, ending: str, kept: Kept) -> None:
    if ending == "html":
        output.write_text(page(report), "utf-8", "backslashreplace")
        return
    from spcflow.web.paper.report import write_pdf

    with noting_missing_letters():
        write_pdf(report, output, lambda name: kept.doing(f"Drawing {name}"))


def _announce(output: Path, monitors: Sequence[Document]) -> None:
    alarms = counted(sum(monitor["alarms"] for monitor in monitors), "alarm")
    size = f"{max(output.stat().st_size / 1e6, 0.1):.1f} MB"
    click.echo(f"Wrote {output} ({size}): {counted(len(monitors), 'monitor')}, {alarms}.", err=True)
    if len(monitors) > MOST_IN_FULL:
        click.echo(
            f"The {MOST_IN_FULL} with the most serious alarms have charts; --monitor picks others.", err=True
        )
