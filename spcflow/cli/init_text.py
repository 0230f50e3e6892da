"""The text of a first spec."""

import re
from collections.abc import Iterator

from spcflow.cli.init_plan import Proposal
from spcflow.cli.settings import Settings
from spcflow.core.names import printable
from spcflow.sources.files.plugins import FileSource

_BARE = re.compile(r"(?!(null|true|false|yes|no|on|off)$)[a-z_/][\w./-]*", re.IGNORECASE | re.ASCII)
_COMMENTS_AT = 34


def _value(value: str | list[str]) -> str:
    """YAML in which a name from the data can be neither structure nor a variable."""
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if _BARE.fullmatch(value):
        return value
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("${", "$${")
    return f'"{printable(escaped)}"'


def _line(text: str, comment: str) -> str:
    return f"{text:<{_COMMENTS_AT}}  # {printable(comment)}"


def write_spec(source: FileSource, given: Settings, proposal: Proposal) -> str:
    name = re.sub(r"\W+", "_", source.path.name.split(".")[0]).strip("_") or "data"
    lines = [
        "# Written by 'spcflow init'. Save it, then:",
        "#   spcflow design SPEC     shows each model, its limits and what they promise",
        "#   spcflow run SPEC        monitors the file",
        "version: 1",
        "",
        "sources:",
        f"  {_value(name)}:",
        *_source(source, proposal.settings | given, proposal.dated),
        "",
        "monitors:",
        f"  {_value(name)}:",
        f"    source: {_value(name)}",
        *_monitor(proposal),
        "",
        "# Alarms go to the console. To keep them:",
        "# sinks:",
        "#   log: {type: jsonl, path: alarms.jsonl}",
    ]
    return "\n".join(lines) + "\n"


def _source(source: FileSource, settings: Settings, dated: bool) -> Iterator[str]:
    yield f"    type: {source.name}"
    yield f"    path: {_value(str(source.path.resolve()))}"
    for key, value in settings.items():
        yield f"    {key}: {_value(value)}"
    if dated and "timezone" not in settings:
        yield _line("    # timezone: Europe/Oslo", "for times with no offset; needed across summer time")
    if "missing" not in settings:
        yield _line("    # missing: [-9999]", "numbers that stand for no value")
    if source.name in ("csv", "jsonl"):
        yield _line("    # follow: true", "keep reading as the file grows")


def _monitor(proposal: Proposal) -> Iterator[str]:
    yield _line("    fields:", "one monitor for each")
    for field in proposal.fields:
        yield f"      - {_value(field)}"
    for field, reason in proposal.left_out.items():
        yield _line(f"      # - {_value(field)}", f"left out: {reason}")
    yield "    # The baseline is taken as normal running. Check that it was."
    if proposal.flag:
        yield f"    baseline: {{where: {{{_value(proposal.flag)}: true}}}}"
    else:
        yield f"    baseline: {{first: {proposal.first}}}"
    yield _line("    model: {type: auto}", "how the signal wanders, fitted to the baseline")
    yield _line("    chart: {type: cusum}", "'spcflow compare SPEC' ranks the others")
    yield "    design:"
    instead = "; or false_alarm_every: 30d" if proposal.dated else ""
    yield _line("      arl0: 370", f"samples between false alarms, for each field{instead}")
    yield _line("      guarantee: 0.9", "the chance that this holds, though the model is only estimated")
