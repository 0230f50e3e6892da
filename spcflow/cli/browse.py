"""`spcflow browse`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.cli.listing import counted, print_table
from spcflow.core.batch import format_time
from spcflow.core.errors import InputError, SpcflowError, SpecError, did_you_mean
from spcflow.core.names import fold, is_pattern, matches, nearest, printable
from spcflow.core.options import describe_duration, parse_duration
from spcflow.core.source import Source
from spcflow.runtime.browse import Findings, browse
from spcflow.sources.network.opcua.options import OpcUaOptions
from spcflow.spec.derived import derived_of
from spcflow.spec.loader import load_sources, load_spec
from spcflow.spec.monitor import MonitorSpec

_UNTIL_KNOWN = {"opcua": {"nodes": {"server time": "i=2258"}}}
"""Keys that a source needs, but that a person may be browsing to find."""


def _seconds(text: str) -> float:
    seconds = parse_duration(text)
    if not (isinstance(seconds, float) and seconds > 0):
        raise ValueError("write a duration such as 10s or 5m")
    return seconds


@click.command()
@spec_argument
@click.option("--source", "chosen", multiple=True, metavar="NAME", help="Only this source. May be repeated.")
@click.option(
    "--for", "seconds", type=_seconds, default="10s", metavar="DURATION", help="How long to listen."
)
@click.option("--match", default="*", metavar="PATTERN", help="Only the names that fit, such as '*flow*'.")
@click.option("--node", metavar="ID", help="Where an OPC UA tree begins. Default: the Objects folder.")
@click.option("--max-nodes", type=click.IntRange(1), default=1000, help="The most nodes in an OPC UA tree.")
@json_option
def command(
    spec_path: Path,
    chosen: Sequence[str],
    seconds: float,
    match: str,
    node: str | None,
    max_nodes: int,
    as_json: bool,
) -> None:
    """List what each source of SPEC delivers: names, last values, rates and quality, and OPC UA's nodes.

    SPEC needs only its sources. Nothing is stored or acknowledged, and a running daemon's session is left
    alone. Exits with 1 if a source cannot be read.
    """
    sources = load_sources(spec_path, _UNTIL_KNOWN)
    for name in chosen:
        if name not in sources:
            raise InputError(
                f"there is no source named '{name}'", spec_path, cure=did_you_mean(name, sources)
            )
    sources = {name: source for name, source in sources.items() if name in chosen or not chosen}
    if not as_json and any(source.live for source in sources.values()):
        click.echo(f"Listening for up to {describe_duration(seconds)}. Ctrl-C stops sooner.", err=True)
    monitors, reports = _monitors(spec_path), {}
    for name, findings in browse(sources, seconds, monitors).items():
        watched = {key: _fields_of(key, each) for key, each in monitors.items() if each.source == name}
        reports[name] = _report(sources[name], findings, watched, match)
        if isinstance(source := sources[name], OpcUaOptions) and not findings.error:
            reports[name] |= _tree(source, node, max_nodes)
    if as_json:
        print_json({"sources": reports})
    else:
        for name, report in reports.items():
            _print(name, report)
    if any(report["error"] for report in reports.values()):
        raise click.exceptions.Exit(1)


def _monitors(spec_path: Path) -> dict[str, MonitorSpec]:
    """None, while they are still to be written."""
    with suppress(SpecError):
        return load_spec(spec_path).monitors
    return {}


def _fields_of(name: str, monitor: MonitorSpec) -> list[str]:
    beside = [field for _, field in monitor.number_fields()]
    inputs = [field for each in monitor.derived for field in each.inputs]
    return list(dict.fromkeys([*monitor.watched(name), *beside, *inputs]))


def _report(
    source: Source, findings: Findings, watched: Mapping[str, list[str]], match: str
) -> dict[str, Any]:
    derived = derived_of(source)
    fields = {
        name: {
            "value": tally.value,
            "time": format_time(tally.latest, "counter" if findings.counts_time else "utc"),
            "count": tally.count,
            "missing": tally.missing,
            "interval": tally.interval,
            "quality": tally.quality,
        }
        | ({"derived": derived[name].expression} if name in derived else {})
        for name, tally in sorted(findings.tallies.items())
        if matches(name, [match])
    }
    absent = [
        {"monitor": monitor, "field": field, "nearest": nearest(field, findings.tallies)}
        for monitor, wanted in watched.items()
        for field in wanted
        if not findings.error and not any(_feeds(name, field) for name in findings.tallies)
    ]
    return {
        "type": source.name,
        "fields": fields,
        "absent": absent,
        "notes": findings.notes,
        "error": findings.error,
    }


def _feeds(name: str, field: str) -> bool:
    """A monitor may leave out a name's leading levels, and may spell out its `value`."""
    field = field.removeprefix("$.")
    if is_pattern(field):
        return matches(name, [field, f"*/{field}"])
    return any(f"/{fold(whole)}".endswith(f"/{fold(field)}") for whole in (name, f"{name}/value"))


def _tree(source: OpcUaOptions, root: str | None, most: int) -> dict[str, Any]:
    from spcflow.sources.network.opcua.tree import read_tree

    try:
        nodes, is_cut = read_tree(source, root, most)
    except SpcflowError as error:
        return {"error": str(error)}
    return {"tree": list(map(asdict, nodes)), "tree_is_cut": is_cut}


def _print(name: str, report: Mapping[str, Any]) -> None:
    fields = report["fields"]
    click.echo()
    click.secho(printable(f"{name} ({report['type']}): {counted(len(fields), 'name')}"), bold=True)
    print_table([_field_row(field, facts) for field, facts in fields.items()])
    if "tree" in report:
        click.echo()
        print_table(list(_tree_rows(report["tree"], "")))
    lines = [f"Note: {note}" for note in report["notes"]]
    for each in report["absent"]:
        near = f" The nearest that did: {', '.join(each['nearest'])}." if each["nearest"] else ""
        lines.append(f"Monitor '{each['monitor']}': '{each['field']}' did not come.{near}")
    if report.get("tree_is_cut"):
        lines.append("There are more nodes. Begin lower with --node, or raise --max-nodes.")
    if report["error"]:
        lines.append(f"Error: {report['error']}")
    elif not fields:
        lines.append("Nothing came. Check the source's options, or listen for longer with --for.")
    for line in lines:
        click.echo(printable(line))


def _field_row(name: str, facts: Mapping[str, Any]) -> dict[str, object]:
    value, time, interval = facts["value"], facts["time"], facts["interval"]
    is_dated = isinstance(time, str)
    return {
        "name": name,
        "last value": value[:40] if isinstance(value, str) else value,
        "quality": facts["quality"],
        "time": time[:19].replace("T", " ") if is_dated else time,
        "values": facts["count"],
        "missing": facts["missing"] or None,
        "one every": describe_duration(interval) if interval and is_dated else interval,
        "derived from": facts.get("derived"),
    }


def _tree_rows(nodes: Sequence[Mapping[str, Any]], indent: str) -> Iterator[dict[str, object]]:
    for node in nodes:
        yield {"node": indent + node["name"], "id": node["node"]} | {
            key: node[key] for key in ("type", "value", "quality")
        }
        yield from _tree_rows(node["children"], f"{indent}  ")
