"""`spcflow fit`."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from spcflow.cli.common import json_option, print_json, yaml_block
from spcflow.cli.designing import say
from spcflow.cli.listing import print_table
from spcflow.cli.progress import activity
from spcflow.cli.settings import Settings, data_source, pop_by, set_option
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, Fault, InputError, SpecError
from spcflow.core.names import fold, printable
from spcflow.core.source import Source
from spcflow.design.fit.diagnostics import SURPRISING, diagnose
from spcflow.design.fit.fitting import fit_monitor
from spcflow.design.wording import describe_block
from spcflow.runtime.baselines import collect_baselines
from spcflow.sources.files.survey.data import survey
from spcflow.spec.checks import check_fields
from spcflow.spec.loader import monitor_spec
from spcflow.spec.monitor import MonitorSpec

MOST_IN_FULL = 4
SHOWN_LAGS = 12


def _order(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    if text is not None and not re.fullmatch(r"[(\[ ]*\d+[, ]+\d+[, ]+\d+[)\] ]*", text):
        raise click.BadParameter("write p,d,q, such as 1,0,1")
    return re.findall(r"\d+", text) if text else None


@click.command()
@click.argument("data", type=click.Path(path_type=Path))
@click.option("--field", "fields", multiple=True, metavar="NAME", help="A column. May hold * and ?.")
@click.option("--order", metavar="P,D,Q", callback=_order, help="Fit this ARIMA order.")
@click.option("--model", type=yaml_block, help="As in a spec, such as ima or '{type: auto, season: 1d}'.")
@click.option("--first", type=click.IntRange(1), metavar="N", help="Take only the first N samples.")
@click.option("--transform", type=click.Choice(["log", "sqrt", "boxcox"]), help="Model this function.")
@click.option("--outliers/--no-outliers", default=None, help="Set aside all outliers and shifts, or none.")
@set_option
@json_option
def command(
    data: Path,
    fields: tuple[str, ...],
    order: list[str] | None,
    model: Any,
    first: int | None,
    transform: str | None,
    outliers: bool | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Fit a model to each column of a data file, as a monitor would, and say how well it fits."""
    if order:
        model = {
            "type": "arima",
            **({"type": model} if isinstance(model, str) else model or {}),
            "order": order,
        }
    baseline = {"first": first, "to": sys.float_info.max, "outliers": outliers}
    block = {"fields": fields or "*", "model": model, "transform": transform, "baseline": baseline}
    source, keys = _surveyed(data, settings, fields)
    spec = monitor_spec({**block, **keys, "source": data.name})
    documents = {}
    with activity("Fitting"):
        baselines, faults = _read(source, spec)
        for name, history in baselines.items():
            try:
                documents[name] = diagnose(fit_monitor(spec, history))
            except InputError as error:
                faults[name] = str(error)
    if as_json:
        print_json({"monitors": documents})
    elif len(documents) > MOST_IN_FULL:
        _show_overview(documents)
    else:
        for name, document in documents.items():
            _show(name, document)
    failures = SpecError(Fault(printable(f"'{name}': {fault}"), data) for name, fault in faults.items())
    if not documents and not faults:
        raise DataError("there are no numbers to fit", data, cure="Check the file and --field.")
    if faults and (fields or not documents):
        raise failures
    for failure in failures.faults:
        click.echo(f"Left out {failure.message}", err=True)


def _surveyed(data: Path, settings: Settings, fields: tuple[str, ...]) -> tuple[Source, dict[str, Any]]:
    """The source and the monitor's keys with which `init` would read the file."""
    by = pop_by(settings)
    source = data_source(data, settings)
    try:
        found = survey(source, by=by)
        value = found.layout.settings.get("value")
        if value and not source.value and fold(value) in map(fold, fields):
            # The column of values was asked for by name, so its series go under that name.
            found.layout.by = found.layout.by or found.layout.settings["tag"]
            found.layout.settings = {
                k: v for k, v in found.layout.settings.items() if k not in ("tag", "value")
            }
    except DataError:
        # Rows with unclear dates, or from a pipe, can still be fitted. Any other fault comes again.
        return source, {"by": by[0]} if by else {}
    for finding in found.findings:
        click.echo(printable(f"{data}: {finding}"), err=True)
    return found.source, {"by": found.layout.by, "same_time": "keep" if found.shares_times else None}


def _read(source: Source, spec: MonitorSpec) -> tuple[dict[str, Baseline | None], dict[str, str]]:
    """Each field's baseline, gathered as a running monitor gathers it; or why it has none."""
    if (available := source.fields()) is not None:
        for complaint in check_fields("", spec, available):
            raise DataError(complaint.message, cure=complaint.cure)
    requests, errors = collect_baselines(
        source, "fit", {"": spec}, lambda note: click.echo(printable(note), err=True)
    )
    inputs = {f"/{name}" for name in spec.model.input_fields}
    return (
        {request.name[1:]: request.baseline for request in requests if request.name not in inputs},
        {name[1:]: error for name, error in errors.items() if name},
    )


def _show(name: str, document: Mapping[str, Any]) -> None:
    box, shape = document["ljung_box"], document["normality"]
    say(f"{name}: {document['samples']:,} samples", "bold")
    say(f"Model      {describe_block(document['model'])}")
    say(f"Ljung-Box  Q {box['statistic']:.1f} over {box['lags']} lags of the residuals, p {box['p']:.2g}")
    say(
        f"Normality  skewness {shape['skewness']:.2f}, kurtosis {shape['kurtosis']:.2f}, "
        f"Jarque-Bera {shape['statistic']:.1f}, p {shape['p']:.2g}"
    )
    say()
    columns = {"ACF": "acf", "PACF": "pacf", "Residual ACF": "residual_acf"}
    print_table(
        [
            {
                "Lag": lag,
                **{title: _bar(document[key][lag], document["band"]) for title, key in columns.items()},
            }
            for lag in range(1, min(SHOWN_LAGS + 1, len(document["acf"])))
        ]
    )
    say(f"* marks those beyond {document['band']:.2f}, as 1 in 20 is by chance.")
    if candidates := document["candidates"]:
        say()
        print_table(
            [
                {"Candidate order": str(c["order"]), "BIC": round(c["bic"], 1), "Sigma": c["sigma"]}
                for c in candidates
            ]
        )
        say("A lower BIC is better, among orders with the same d.")
    say()
    for sentence in (*document["notes"], document["verdict"]):
        say(sentence)
    say()


def _bar(value: float, band: float) -> str:
    bar = ("-" if value < 0 else "+") * round(10 * abs(value))
    return f"{value:5.2f}{'*' if abs(value) > band else ' '} {bar:10}"


def _show_overview(documents: Mapping[str, Mapping[str, Any]]) -> None:
    def remarks(document: Mapping[str, Any]) -> list[str]:
        found = {
            "residuals autocorrelated": document["ljung_box"]["p"] < SURPRISING,
            f"held for {document['hold']}": document["hold"] > 1,
            f"{len(document['outliers'])} set aside": document["outliers"],
        }
        return [*(remark for remark in found if found[remark]), *document["normality"]["departures"]]

    print_table(
        [
            {
                "Field": name,
                "Order": str(document["order"]),
                "Sigma": document["sigma"],
                "Lag-1 ACF": round(document["acf"][1], 2),
                "Ljung-Box p": round(document["ljung_box"]["p"], 3),
                "Remarks": ", ".join(remarks(document)),
            }
            for name, document in documents.items()
        ]
    )
    say("For a field's ACF, PACF, normality, candidate orders and verdict, name it with --field.")
