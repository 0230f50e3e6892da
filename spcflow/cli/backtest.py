"""`spcflow backtest`."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.cli.designing import Document, catch_cell, say, say_notes, show_table
from spcflow.cli.listing import counted
from spcflow.cli.progress import activity
from spcflow.cli.recordings import data_option, recorded
from spcflow.core.errors import DataError, SpecError
from spcflow.design.wording import describe_delay, figure
from spcflow.runtime.backtest import backtest
from spcflow.runtime.replay import replay
from spcflow.spec.loader import load_spec
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.root import Spec
from spcflow.spec.testing import Recording

HEADERS = (
    "Monitor",
    "Promise",
    "Points",
    "Promised",
    "Signals",
    "Alarms",
    "Individuals",
    "Catches",
    "Delay",
    "Designed",
)


@click.command()
@spec_argument
@data_option
@json_option
def command(spec_path: Path, recordings: tuple[Recording, ...], as_json: bool) -> None:
    """Run SPEC on its recorded data, and compare the signals with the number that its design promised.

    An ordinary individuals chart runs beside each monitor, and the design's shifts are injected into the
    history to measure the delay. No sink is told, and nothing is kept.
    """
    spec = load_spec(spec_path)
    if not spec.sources and not recordings:
        cure = "Add one, or give --data FILE."
        raise DataError("the spec has no source, so there is no history to test on", spec_path, cure=cure)
    spec = recorded(spec, recordings)
    with activity("Replaying the history"):
        record = replay(spec)
        results = backtest(record)
    total = {
        key: sum(result[key] or 0 for result in results.values())
        for key in ("charted", "promised", "signals", "alarms", "individuals")
    }
    if as_json:
        print_json({"monitors": results, "total": total})
    elif results:
        _show(results, total, spec)
    if errors := {name: summary.error for name, summary in record.summaries.items() if summary.error}:
        raise SpecError(spec.locate(name, DataError(error)) for name, error in errors.items())
    if not total["charted"]:
        cure = "Check the monitors' fields, and leave samples after the baseline."
        raise DataError("nothing was charted, so there is nothing to test", spec_path, cure=cure)


def _show(results: Mapping[str, Document], total: Document, spec: Spec) -> None:
    monitors = {name: spec.monitors[spec.entry_of(name)] for name in results}
    rows = [
        (
            name,
            "untested" if not result["charted"] else "kept" if result["kept"] else "BROKEN",
            *_counts(result),
            catch_cell(result["catches"], monitors[name].unit),
            *_delays(result),
        )
        for name, result in results.items()
    ]
    show_table(HEADERS, rows + [("All", "", *_counts(total), "", "", "")] * (len(rows) > 1), texts=2)
    say(
        f"{counted(total['signals'], 'signal')} came, where chance alone would give "
        f"{figure(total['promised'])}. An ordinary individuals chart gives {total['individuals']:,}."
    )
    say("Catches is the smallest step that the design signals within 10 points, 9 times in 10.")
    say("Delay is the mean number of points to a signal when the design's shift is added to this history.")
    if any(monitor.adapt for monitor in monitors.values()):
        say("For a monitor that adapts, the last three columns are of its chart as it was at the end.")
    if any(monitor.stages for monitor in monitors.values()):
        say("For a monitor with stages, the last three columns are of its last stage.")
    if broken := [monitors[name] for name, result in results.items() if not result["kept"]]:
        cures = dict.fromkeys(cure for monitor in broken for cure in _cures(monitor))
        advice = f" If the history had none, try {' or '.join(cures)}." if cures else ""
        said = "signalled more often than chance explains. Real upsets have that effect."
        say(f"{counted(len(broken), 'monitor')} {said}{advice}", "yellow")
    say_notes(results)


def _cures(monitor: MonitorSpec) -> Iterator[str]:
    """Only those that the monitor does not have already."""
    if not (monitor.adapt or monitor.adjust or monitor.intervals or monitor.costs):
        yield "'adapt: true'"
    if not (monitor.adapt or monitor.design.guarantee or monitor.model.given or monitor.costs):
        yield "'design.guarantee: 0.9'"
    if monitor.baseline:
        yield "a longer baseline"


def _counts(result: Document) -> list[str]:
    whole = (
        "" if result[key] is None else f"{result[key]:,}" for key in ("signals", "alarms", "individuals")
    )
    return [f"{result['charted']:,}", figure(result["promised"]), *whole]


def _delays(result: Document) -> list[str]:
    def measured(delay: Document) -> str:
        if delay["mean"] is None:
            return "-"
        text = describe_delay(delay["mean"], delay["median"], result["promised_arl"])
        if not delay["missed"] or not text[0].isdigit():
            return text
        return (
            "missed"
            if delay["missed"] > 0.5
            else f"{text} ({delay['missed']:.0%} missed)".replace("(0%", "(under 1%")
        )

    def designed(delay: Document) -> str:
        return describe_delay(delay["promised"], delay["promised_median"], result["promised_arl"])

    return [", ".join(map(cell, result["delays"])) for cell in (measured, designed)]
