"""`spcflow plot`."""

from pathlib import Path

import click

from spcflow.cli.histories import Kept, format_of, history_options, noting_missing_letters, opened
from spcflow.cli.listing import counted
from spcflow.cli.state import span_of
from spcflow.core.errors import DataError, InputError, did_you_mean
from spcflow.spec.testing import Recording
from spcflow.web.chart.timeline import Timeline

POINTS, ALARMS = 4000, 500
DOTS_AN_INCH = 150


@click.command()
@click.option("--monitor", "-m", "pattern", metavar="NAME", help="The monitor, if there are several.")
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    default="chart.png",
    show_default=True,
    help="The file to write: .png, .svg or .pdf.",
)
@history_options
@click.option("--baseline", is_flag=True, help="Chart the baseline alone (Phase I), wherever it came from.")
def command(
    spec_path: Path | None,
    pattern: str | None,
    output: Path,
    state: Path | None,
    recordings: tuple[Recording, ...],
    start: str | None,
    end: str | None,
    baseline: bool,
) -> None:
    """Draw one monitor's control chart to a file, with no browser.

    It takes its samples as `spcflow report` does: from recorded data, or from a daemon's history.
    """
    span, ending = span_of(start, end), format_of(output, ("png", "svg", "pdf"))
    if span and baseline:
        raise click.UsageError("Give --baseline, or --from and --to, not both.")
    with opened(spec_path, state, recordings, [pattern] if pattern else []) as kept:
        name = _the_monitor(kept, pattern)
        summary, zone, faults = kept.reader.monitors()[name], kept.zone(name), kept.faults([name])
        timeline = Timeline.of(kept.reader, name, kept.reader.history(name, span))
        timeline = timeline.phase_one() if baseline else timeline
        chart = timeline.chart(POINTS, ALARMS, summary["unit"])
    if not len(timeline.x):
        cure = (
            "Check --from and --to." if span else "Give it a 'baseline'." if baseline else "Check its field."
        )
        raise faults or DataError(f"'{name}' has no samples to draw", state or spec_path, cure=cure)
    from spcflow.web.paper.chart import chart_figure
    from spcflow.web.paper.style import styled

    title = ": ".join(filter(None, (name, summary["description"])))
    with noting_missing_letters(), styled():
        figure = chart_figure(chart, title, zone)
        figure.savefig(output, format=ending, dpi=DOTS_AN_INCH)
    alarms = counted(sum(alarm["type"] == "raised" for alarm in timeline.alarms), "alarm")
    click.echo(f"Wrote {output}: {counted(len(timeline.x), 'sample')} of {name}, {alarms}.", err=True)
    if faults:
        raise faults


def _the_monitor(kept: Kept, pattern: str | None) -> str:
    names = kept.reader.find([pattern]) if pattern else list(kept.reader.monitors())
    if not names:
        raise InputError("there is no monitor to draw", cure="Check the monitors' fields against the data.")
    if len(names) > 1:
        cure = f"Name one with --monitor. {did_you_mean('', names)}"
        raise InputError(f"a plot is of one monitor, and there are {len(names):,}", cure=cure)
    return names[0]
