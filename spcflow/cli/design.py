"""`spcflow design`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import click
import yaml

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.cli.designing import (
    RUN_HEADERS,
    Document,
    MonitorSelection,
    catch_cell,
    monitor_option,
    run_cells,
    say,
    say_notes,
    show_table,
)
from spcflow.cli.histogram import histogram_lines
from spcflow.cli.progress import activity
from spcflow.core.errors import InputError
from spcflow.design.parallel import design_all
from spcflow.design.wording import describe, describe_block, describe_delay, describe_shift, figure

MOST_IN_FULL = 6


@click.command()
@spec_argument
@monitor_option
@json_option
def command(spec_path: Path, patterns: tuple[str, ...], as_json: bool) -> None:
    """Fit the models and design the limits. What the spec gives is kept, and only evaluated."""
    selection, designs = MonitorSelection(spec_path, patterns), {}
    requests = selection.requests
    with activity() as doing:
        for done, (request, design) in enumerate(zip(requests, design_all(requests), strict=True), 1):
            doing(f"Designed {done:,} of {len(requests):,}")
            if isinstance(design, InputError):
                selection.errors[request.name] = design
            else:
                designs[request.name] = design.to_json()
    if as_json:
        print_json({"monitors": designs})
    elif len(designs) > MOST_IN_FULL:
        _show_overview(designs, {request.name: request.spec.unit for request in requests})
    else:
        for request in requests:
            if request.name in designs:
                _show(request.name, designs[request.name], request.spec.unit)
    selection.finish()


def _show(name: str, design: Document, unit: str) -> None:
    say(name, "bold")
    say(f"  Model   {describe_block(design['model'])}")
    say(f"  Chart   {describe_block(design['chart'])}")
    for member, own in design.get("member_limits", {}).items():
        say(f"  Limits  {member}: {_limits(own)} {unit}".rstrip())
    if (limits := design.get("limits")) and "member_limits" not in design:
        say(f"  Limits  {_limits(limits)} {unit}".rstrip())
    promised, exact = design["promised_arl"], design["in_control"]
    rows = [["In control", exact["engine"], *run_cells(exact)]]
    if promised != exact["arl"]:
        rows = [["In control, at least", "", figure(promised), "", "", ""]]
    runs = [(describe_shift(entry, "" if design["transform"] else unit), entry) for entry in design["shifts"]]
    for label, run in runs + [("By weight", design["shifted"])] * (len(runs) > 1):
        delay = describe_delay(run["arl"], run["median"], 2 * promised)
        absurd = promised != exact["arl"] and delay != figure(run["arl"])
        cells = [delay, "", "", f"{run['p10']:.3g}"] if absurd else run_cells(run)
        rows.append([label[0].upper() + label[1:], run["engine"], *cells])
    show_table((f"From a {design['start']} start", "Engine", *RUN_HEADERS), rows, texts=2)
    say(describe(design, unit))
    for note in design["notes"]:
        say(note, "yellow" if note.startswith("Warning") else None)
    for line in histogram_lines(design.get("capability", {})):
        say(line)
    _show_blocks(design)
    say()


def _show_blocks(design: Document) -> None:
    if "fitted" in design["model"] or "fitted" in design["chart"]:
        say("To keep this design, copy 'model' and 'chart' from --json into the monitor's spec.")
        return
    say("To keep this design, paste these lines into the monitor's spec, in place of any of its own:")
    for key in ("model", "chart"):
        block = yaml.safe_dump(
            design[key], default_flow_style=True, sort_keys=False, width=math.inf, allow_unicode=True
        )
        say(f"    {key}: {block.strip()}")


def _limits(limits: Mapping[str, float | None]) -> str:
    """With enough digits to tell them apart."""
    given = {key: value for key, value in limits.items() if value is not None}
    sizes = [abs(value) for value in given.values() if math.isfinite(value)]
    span = max(sizes, default=0) - min(sizes, default=0)
    digits = 4 + (max(0, math.ceil(math.log10(max(sizes) / span))) if span else 0)
    return ", ".join(f"{key.replace('_', ' ')} {value:.{min(digits, 15)}g}" for key, value in given.items())


def _show_overview(designs: Mapping[str, Document], units: Mapping[str, str]) -> None:
    show_table(
        ("Monitor", "Model", "Chart", "Promise", "Catches"),
        (
            (
                name,
                describe_block(d["model"]),
                describe_block(d["chart"]),
                figure(d["promised_arl"]),
                catch_cell(d["catches"], units[name]),
            )
            for name, d in designs.items()
        ),
        texts=3,
    )
    say_notes(designs)
    say(
        "Promise is the points to a false alarm. Catches is the smallest step that signals within 10 "
        "points, 9 times in 10. '--monitor NAME' shows a design in full."
    )
