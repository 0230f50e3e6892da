"""`spcflow compare`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.cli.designing import (
    Document,
    MonitorSelection,
    arl_cell,
    monitor_option,
    say,
    show_table,
)
from spcflow.cli.progress import activity
from spcflow.design.pipeline import DesignContext
from spcflow.design.wording import describe, describe_block, describe_shift

FIELDS = ("chart", "engine", "in_control", "shifted", "limits")


@click.command()
@spec_argument
@monitor_option
@json_option
def command(spec_path: Path, patterns: tuple[str, ...], as_json: bool) -> None:
    """Tune every installed chart that fits, and rank them at the monitor's false-alarm rate."""
    selection = MonitorSelection(spec_path, patterns)
    with activity() as doing:
        rankings = selection.each(
            lambda r: _ranking(
                DesignContext.of(r.spec, r.baseline), lambda chart: doing(f"{r.name}: tuning {chart}")
            )
        )
    if as_json:
        print_json({"monitors": rankings})
    else:
        for name, ranking in rankings.items():
            _show(name, ranking)
    selection.finish()


def _ranking(context: DesignContext, progress: Callable[[str], None]) -> Document:
    comparison = context.compare(progress)
    designs = [(context.report(entry.assessment).to_json(), entry) for entry in comparison.entries]
    first = designs[0][0]
    chart = comparison.chosen.assessment.chart.model_copy(update={"limit": None})
    progress("the limit")
    finished = context.with_limit(chart, comparison.chosen.assessment).to_json()
    return {
        **{key: first[key] for key in ("model", "target", "start")},
        "shifts": [{key: entry[key] for key in ("shift", "height")} for entry in first["shifts"]],
        "charts": [
            {**{key: design[key] for key in FIELDS if key in design}, "chosen": entry is comparison.chosen}
            for design, entry in designs
        ],
        "left_out": comparison.left_out,
        "design": finished,
    }


def _show(name: str, ranking: Document) -> None:
    say(name, "bold")
    say(f"  Model   {describe_block(ranking['model'])}")
    say(f"  Shift   {', and '.join(map(describe_shift, ranking['shifts']))}, from a {ranking['start']} start")
    within = ranking["charts"][0]["shifted"].get("within", 10)
    rows = [
        (
            f"{rank}{' *' if entry['chosen'] else ''}",
            describe_block(entry["chart"]),
            entry["shifted"]["engine"],
            arl_cell(entry["in_control"]),
            arl_cell(entry["shifted"]),
            f"{entry['shifted'].get('probability', entry['shifted']['p10']):.3g}",
        )
        for rank, entry in enumerate(ranking["charts"], 1)
    ]
    show_table(("", "Chart", "Engine", "In control", "Shifted", f"P({within})"), rows, texts=3)
    say("* is the choice of 'chart: auto'. In a near tie it takes the simpler chart, and exact figures.")
    finished = ranking["design"]
    if finished["chart"] != next(entry["chart"] for entry in ranking["charts"] if entry["chosen"]):
        cause = (
            "'adapt'"
            if "adaptation" in finished
            else "the guarantee"
            if "guarantee" in finished
            else "resampling"
        )
        say(
            f"The ranking takes the model as exact and Gaussian. With {cause}, * becomes "
            f"{describe_block(finished['chart'])}."
        )
    say(describe(finished))
    for why in dict.fromkeys(ranking["left_out"].values()):
        say(
            f"Left out: {', '.join(n for n, reason in ranking['left_out'].items() if reason == why)} ({why})."
        )
    say()
