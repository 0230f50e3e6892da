"""`spcflow arl`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.cli.designing import (
    RUN_HEADERS,
    Document,
    MonitorSelection,
    monitor_option,
    run_cells,
    say,
    show_table,
)
from spcflow.cli.drawing import Table, as_page, as_text
from spcflow.cli.progress import activity
from spcflow.design.analysis.plots import Plot, plots_of, size_label
from spcflow.design.analysis.profile import Profile
from spcflow.design.pipeline import DesignContext, design_with_advice
from spcflow.design.wording import describe, describe_block, figure


def _sizes(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float]:
    try:
        sizes = [float(part) for part in text.split(",")] if text else []
    except ValueError:
        sizes = [math.nan]
    if not all(map(math.isfinite, sizes)):
        raise click.BadParameter("write numbers with commas between them, such as 0.5,1,2")
    return sizes


@click.command()
@spec_argument
@monitor_option
@click.option("--sizes", callback=_sizes, metavar="A,B,...", help="Sizes of the shift, in its own unit.")
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write an HTML page with the plots.",
)
@json_option
def command(
    spec_path: Path, patterns: tuple[str, ...], sizes: list[float], output: Path | None, as_json: bool
) -> None:
    """Show each chart's run lengths: against the size of the shift, over time, and if the model is off."""
    selection = MonitorSelection(spec_path, patterns)
    with activity():
        profiles = selection.each(
            lambda request: _profile(DesignContext.of(request.spec, request.baseline), sizes)
        )
    sections = {name: (_paragraphs(p), _plots(p), list(_tables(p))) for name, p in profiles.items()}
    if output and sections:
        output.write_text(as_page(sections), encoding="utf-8")
        click.echo(f"Wrote {output}", err=True)
    if as_json:
        print_json({"monitors": profiles})
    elif not output:
        for name, section in sections.items():
            _show(name, *section)
    selection.finish()


def _profile(context: DesignContext, sizes: Sequence[float]) -> Document:
    design, criteria = design_with_advice(context), context.criteria
    shift = max(criteria.shifts, key=lambda shift: shift.weight)
    profile = Profile(design.plan, shift, criteria.solver, criteria.start, design.shocks)
    return {**design.to_json(), **profile.to_json(sizes)}


def _plots(profile: Document) -> list[Plot]:
    return plots_of(profile, profile["chart"]["limit"])


def _paragraphs(profile: Document) -> list[str]:
    texts = [f"Model: {describe_block(profile['model'])}", f"Chart: {describe_block(profile['chart'])}"]
    texts += [describe(profile), *profile["notes"]]
    if profile["promised_arl"] != profile["in_control"]["arl"]:
        texts.append(
            "The run lengths below take the fitted model as exactly right. The promise does not, so in "
            "control they are longer than it."
        )
    if "adaptation" in profile:
        texts.append("They are of the first design, with normal residuals, before any adapting.")
    if ratios := profile.get("ratios"):
        texts.append(
            f"Signal-to-noise ratios for a step of that height: {ratios['transient']:.3g} at its first point "
            f"(transient), and {ratios['steady']:.3g} in the end (steady)."
        )
    if indices := profile.get("detection_indices"):
        first, second = indices["points"][:2]
        texts.append(
            f"Detection indices of the residuals: {first:.3g} at a step's first sample, {second:.3g} at its "
            f"second, and {indices['steady']:.3g} in the end. Above 1, a residual shows more than a sample."
        )
    return texts


def _tables(profile: Document) -> Iterator[Table]:
    failed = ["not computed", "", "", ""]
    rows = [[f"{row['size']:g}", *(run_cells(row) if row["arl"] else failed)] for row in profile["curve"]]
    yield f"Run lengths against the {size_label(profile['shift'])}", ("Size", *RUN_HEADERS), rows
    parts = profile["distribution"]
    shares = [f"{float(share):.0%}" for share in parts["shifted"]["quantiles"]]
    rows = [
        [key.replace("_", " "), *(f"{n:,}" for n in part["quantiles"].values())]
        for key, part in parts.items()
    ]
    yield "Points within which this share of runs signal", ("", *shares), rows
    if cases := profile["misestimation"]:
        modelled = {"true": "as modelled", "in_control": profile["in_control"]["arl"]}
        modelled["shifted"] = next(s["arl"] for s in profile["shifts"] if s["shift"] == profile["shift"])
        rows = [[c["true"], figure(c["in_control"]), figure(c["shifted"])] for c in (modelled, *cases)]
        yield "ARLs if the model is wrong", ("The true process", "In control", "Shifted"), rows


def _show(name: str, paragraphs: Sequence[str], plots: Sequence[Plot], tables: Sequence[Table]) -> None:
    say(name, "bold")
    for text in (*paragraphs, ""):
        say(text)
    for caption, headers, rows in tables:
        say(caption, "bold")
        show_table(headers, rows)
    for plot in plots:
        for line in (*as_text(plot), ""):
            say(line)
