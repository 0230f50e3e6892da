"""The text of a first spec."""

import re
from collections.abc import Iterator

from spcflow.cli.init_plan import Proposal, ProposedMonitor
from spcflow.cli.settings import Settings
from spcflow.core.names import printable
from spcflow.sources.files.reading.rates import rate_name
from spcflow.sources.files.survey.data import ADDED_TO

_BARE = re.compile(
    r"(?!(null|true|false|yes|no|on|off)$)([a-z_/][\w./-]*|\d+[dy]$)", re.IGNORECASE | re.ASCII
)
_COMMENTS_AT = 34
_TOLD_ONCE = ("model", "adapt", "chart", "design")
_AIMS = {
    "false_alarm_every": "on average",
    "arl0": "points between false alarms",
    "across_fields": "that is for all the monitors together, not for each",
    "guarantee": "the chance that this holds, though the model is only estimated",
    "shift": "a step worth catching, in standard deviations",
}


def _value(value: object) -> str:
    """YAML in which a name from the data can be neither structure nor a variable."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_value(key)}: {_value(item)}" for key, item in value.items()) + "}"
    if not isinstance(value, str):
        return str(value).lower()
    if _BARE.fullmatch(value):
        return value
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("${", "$${")
    return f'"{printable(escaped)}"'


def _line(text: str, comment: str | None) -> str:
    return f"{text:<{_COMMENTS_AT}}  # {printable(comment)}" if comment else text


def write_spec(given: Settings, proposal: Proposal) -> str:
    lines = [
        "# Written by 'spcflow init'. Save it, then:",
        "#   spcflow design SPEC     shows each model, its limits and what they promise",
        "#   spcflow run SPEC        monitors the file",
        "version: 1",
        "",
        "sources:",
        f"  {_value(proposal.name)}:",
        *_source(proposal, given),
        "",
        "monitors:",
        *(line for monitor in proposal.monitors for line in _monitor(proposal, monitor)),
        *_joint(proposal),
        "",
        "# Alarms go to the console. To keep them:",
        "# sinks:",
        "#   log: {type: jsonl, path: alarms.jsonl}",
    ]
    return "\n".join(lines) + "\n"


def _joint(proposal: Proposal) -> Iterator[str]:
    if (monitor := proposal.joint) is None:
        return
    yield ""
    yield "  # Or watch them together: an upset gives one alarm that names its tags, not one for each."
    yield f"  # {_value(monitor.name)}:"
    for key, value in {"source": proposal.name, **monitor.block()}.items():
        yield f"  #   {key}: {_value(value)}"


def _source(proposal: Proposal, given: Settings) -> Iterator[str]:
    source, layout = proposal.data.source, proposal.data.layout
    yield f"    type: {source.name}"
    yield f"    path: {_value(str(source.path.resolve()))}"
    settings = layout.settings | {key: value for key, value in given.items() if key not in ADDED_TO}
    for key, value in (given | settings).items():
        written = _as_numbers(value) if key.startswith("missing") else value
        yield _line(f"    {key}: {_value(written)}", layout.reasons.get(key))
    if proposal.dated and not source.timezone:
        yield _line("    # timezone: Europe/Oslo", "for times with no offset; needed across summer time")
    if not source.missing:
        yield _line("    # missing: [-9999]", "numbers that stand for no value")
    if proposal.totals:
        yield _line(f"    # rates: {_value(proposal.totals)}", "running totals, whose rates can be watched")
    if source.name in ("csv", "jsonl") and not source.sort:
        yield _line("    # follow: true", "keep reading as the file grows")


def _as_numbers(marks: object) -> object:
    """Whole numbers need no quotes."""
    if isinstance(marks, dict):
        return {name: _as_numbers(own) for name, own in marks.items()}
    if isinstance(marks, list):
        return [_as_numbers(mark) for mark in marks]
    return int(str(marks)) if re.fullmatch(r"0|-?[1-9][0-9]{0,15}", str(marks)) else marks


def _monitor(proposal: Proposal, monitor: ProposedMonitor) -> Iterator[str]:
    yield f"  {_value(monitor.name)}:"
    yield f"    source: {_value(proposal.name)}"
    if monitor.fields:
        yield _line("    fields:", "a monitor each; 'catches' means within 10 points, 9 times in 10")
    elif remark := monitor.remarks.get(""):
        yield (
            f"    # It {printable(remark)}."
            if remark.startswith("catches")
            else f"    # {printable(remark)}."
        )
    for field in monitor.fields:
        yield _line(f"      - {_value(field)}", monitor.remarks.get(field))
    if monitor is next((each for each in proposal.monitors if each.fields), proposal.monitors[0]):
        for total in proposal.totals:
            meaning = f"its rise in {'an hour' if proposal.dated else 'a row'}; needs the source's 'rates'"
            yield _line(f"      # - {_value(rate_name(total))}", meaning)
        for field, reason in proposal.left_out.items():
            yield _line(f"      # - {_value(field)}", f"left out: {reason}")
    for key, (value, comment) in monitor.keys.items():
        if key in _TOLD_ONCE and monitor is not proposal.monitors[0]:
            yield f"    {key}: {_value(value)}"
        elif key == "design":
            yield "    design:"
            yield from (_line(f"      {aim}: {_value(wanted)}", _AIMS[aim]) for aim, wanted in value.items())
        else:
            yield _line(f"    {key}: {_value(value)}", comment)
