"""What to watch in a data file, and which samples to take as the baseline."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spcflow.cli import init_design
from spcflow.cli.init_check import try_monitors
from spcflow.cli.init_fields import FLAG, TOTAL, why_unfit
from spcflow.core.batch import Batch
from spcflow.core.errors import DataError
from spcflow.core.names import fold
from spcflow.design.result import Design
from spcflow.sources.files.plugins import FileSource
from spcflow.sources.files.reading.rates import rate_name
from spcflow.sources.files.schema.find_series import LOT_NAME
from spcflow.sources.files.survey.data import Series, Survey, survey
from spcflow.sources.files.survey.subgroups import find_subgroup_columns, summary_of
from spcflow.spec.adapt import ACCEPT_AFTER
from spcflow.spec.condition import as_number

USUAL_BASELINE, LONGEST_BASELINE = 500, 2000
FEWEST_SAMPLES = 20
"""In a baseline. It takes as many subgroups too, where the file has them."""
MOST_JOINED, ROWS_PER_JOINED = 500, 8
"""Fields in a joint monitor, and the rows that its baseline needs for each."""

_BASELINE_FLAGS = ("trial", "baseline")
_KINDS = {
    "text": "text",
    "empty": "no values",
    "number": "not the value column",
    "quantity": "not the value column",
}


class Setting(NamedTuple):
    value: Any
    comment: str = ""


@dataclass
class ProposedMonitor:
    """One entry of `monitors`."""

    name: str
    fields: list[str]
    """Empty where its subgroup's columns are what it watches."""
    keys: dict[str, Setting]
    """The rest of its block, in the order of writing. What is put here is both tried and written."""
    remarks: dict[str, str] = field(default_factory=dict)
    """What each field's chart can catch."""

    def block(self) -> dict[str, Any]:
        return {"fields": self.fields} | {key: setting.value for key, setting in self.keys.items()}


@dataclass
class Proposal:
    name: str
    data: Survey
    dated: bool
    monitors: list[ProposedMonitor] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason, for each column."""
    totals: list[str] = field(default_factory=list)
    """Running totals, whose rates a person may want to add."""
    joint: ProposedMonitor | None = None
    """One monitor of many fields together, which a person may want to add."""


def propose(
    source: FileSource, by: tuple[str, ...] | None = None, doing: Callable[[str], None] = lambda text: None
) -> Proposal:
    """Raises `DataError` if nothing in the file can be watched, or some of it would be lost."""
    flags = tuple(name for name in source.fields() or () if fold(name) in _BASELINE_FLAGS)
    data = survey(source, flags, by)
    flag = next((name for name in flags if _marks_a_baseline(data.batches, name)), None)
    name = init_design.short_name(source.path.name.split(".")[0])
    dated = any(batch.times is not None and batch.clock != "counter" for batch in data.batches)
    proposal = Proposal(name, data, dated)
    fields = _measurements(proposal, flag)
    across = _subgroups_across(proposal, fields)
    for stem, columns in across.items():
        rows = _length(fields[columns[0]])
        subgroup = Setting({"columns": columns}, "each row is a subgroup")
        keys = _keys(proposal, columns, flag, _baseline_size(rows * len(columns), len(columns)), subgroup)
        proposal.monitors.append(ProposedMonitor(f"{name}_{stem}" if len(across) > 1 else name, [], keys))
        fields = {other: series for other, series in fields.items() if other not in columns}
    switched = [] if flag or across else _switched_monitors(proposal, fields)
    if fields or not switched:
        _add_monitors(proposal, fields, flag)
    proposal.monitors += switched
    _share_target(proposal)
    designs = _leave_out_faulty(proposal, doing)
    for monitor in proposal.monitors:
        _describe(proposal, monitor, designs)
    if data.source.tag and (tags := [s.field for s in data.series if s.field in proposal.left_out]):
        names = ", ".join(map(repr, list(dict.fromkeys(tags))[:8]))
        data.findings.append(f"the rows of some tags are not watched, and the spec says why: {names}")
    if not proposal.monitors:
        reasons = "; ".join(f"{name!r}: {fault}" for name, fault in list(proposal.left_out.items())[:8])
        raise DataError(f"no column can be monitored ({reasons})", source.path)
    proposal.joint = _joint_monitor(proposal)
    return proposal


def _measurements(proposal: Proposal, flag: str | None) -> dict[str, list[Series]]:
    """The fields that are worth watching. The others are left out, and a total's rate is offered."""
    data, layout = proposal.data, proposal.data.layout
    fields = _by_field(data)
    others = {n: _KINDS.get(kind, "dates or times") for n, kind in layout.kinds.items() if n not in fields}
    if not fields:
        names = ", ".join(map(repr, list(others)[:8]))
        cure = "Set 'separator', 'header' or 'missing' if need be."
        raise DataError(f"no column holds numbers; there are only {names}", data.given.path, cure=cure)
    for name in (flag, layout.by, layout.lot):
        fields.pop(name or "", None)
        others.pop(name or "", None)
    faults = {name: [why_unfit(name, series.values) for series in each] for name, each in fields.items()}
    unfit = {name: found[0] for name, found in faults.items() if all(found) and found[0]}
    proposal.left_out = unfit | others
    fields = {name: each for name, each in fields.items() if name not in unfit}
    totals = [name for name, fault in unfit.items() if fault == TOTAL and name not in data.given.rates]
    if fields:
        proposal.totals = totals
    elif totals:
        data.set("rates", [*data.given.rates, *totals], "running totals, whose rates are watched")
        data.read()
        fields = {name: each for name, each in _by_field(data).items() if name in map(rate_name, totals)}
    return fields


def _by_field(data: Survey) -> dict[str, list[Series]]:
    fields = defaultdict(list)
    for series in data.series:
        fields[series.field].append(series)
    return dict(fields)


def _subgroups_across(proposal: Proposal, fields: dict[str, list[Series]]) -> dict[str, list[str]]:
    """The columns of each subgroup that is written in a row. Their means and ranges leave `fields`."""
    data = proposal.data
    if data.source.tag or data.source.time_of or data.layout.lot:
        return {}
    columns = {name: np.concatenate([series.values for series in each]) for name, each in fields.items()}
    times = next((series.times for series in data.series if series.times is not None), None)
    is_by_hand = times is None or len(times) < 2 or bool(np.nanmedian(np.diff(times)) >= 900)
    has_lots = is_by_hand or any(map(LOT_NAME.search, data.layout.kinds))
    groups = find_subgroup_columns(columns, has_lots=has_lots)
    members = {name for names in groups.values() for name in names}
    for names in groups.values():
        for name in [name for name in fields if name not in members]:
            if statistic := summary_of(columns[name], [columns[member] for member in names]):
                proposal.left_out[name] = f"the subgroup's {statistic}"
                del fields[name]
    return groups


def _length(each: list[Series]) -> int:
    """That of a field's shortest series, among any that are long enough to watch."""
    lengths = [len(series.values) for series in each]
    return min((length for length in lengths if length >= 2 * FEWEST_SAMPLES), default=max(lengths))


def _baseline_size(samples: int, subgroup: int = 1) -> int:
    """Half of a short file or a third of a long one, in whole subgroups."""
    count = samples // subgroup
    usual = FEWEST_SAMPLES if subgroup > 1 and count >= FEWEST_SAMPLES + 5 else 0
    longest = max(USUAL_BASELINE, min(samples // 300 * 100, LONGEST_BASELINE))
    return subgroup * max(usual, min(count // 2, longest // subgroup))


def _add_monitors(proposal: Proposal, fields: dict[str, list[Series]], flag: str | None) -> None:
    """One entry; and more for the fields that have too few samples for its baseline."""
    data, lengths = proposal.data, {name: _length(each) for name, each in fields.items()}
    short = {name: count for name, count in lengths.items() if count < 2 * FEWEST_SAMPLES and not flag}
    rows = max((len(series.values) for series in data.series), default=0)
    across = max((len(each.keys["subgroup"].value["columns"]) for each in proposal.monitors), default=0)
    samples = max(rows * across, max(lengths.values(), default=rows))
    if samples < 2 * FEWEST_SAMPLES and not flag:
        parted = data.layout.by or data.source.tag
        each = f" for each {parted!r}" if parted else ""
        raise DataError(
            f"the file is too short: it has {samples} samples{each}, and a "
            f"baseline and something to watch take at least {2 * FEWEST_SAMPLES}",
            data.given.path,
            cure="Collect more, or write a spec that gives the model's parameters.",
        )
    proposal.left_out |= {name: f"only {count} samples" for name, count in short.items()}
    lengths = {name: count for name, count in lengths.items() if name not in short}
    subgroup, size = None, 1
    if lot := data.layout.lot:
        subgroup, size = Setting({"by": lot}, "its rows with one label are a subgroup"), data.layout.lot_size
    while lengths:
        usual = sorted(lengths.values())[len(lengths) // 2]
        first = _baseline_size(usual, size)
        names = [name for name, count in lengths.items() if flag or count >= min(usual, 1.5 * first)]
        number = len(proposal.monitors) + 1
        keys = _keys(proposal, names, flag, first, subgroup)
        proposal.monitors.append(ProposedMonitor(proposal.name + f"_{number}" * (number > 1), names, keys))
        lengths = {name: count for name, count in lengths.items() if name not in names}


def _switched_monitors(proposal: Proposal, fields: dict[str, list[Series]]) -> list[ProposedMonitor]:
    """An entry for each pump or the like, with the fields that stop with it. Those leave `fields`."""
    switches = [name for name, why in proposal.left_out.items() if why in (FLAG, _KINDS["text"])]
    monitors: list[ProposedMonitor] = []
    for (switch, state), rows in init_design.find_switches(proposal.data, list(fields), switches).items():
        for name in rows:
            del fields[name]
        if (count := min(rows.values())) < 2 * FEWEST_SAMPLES:
            proposal.left_out |= dict.fromkeys(rows, f"it runs for only {count} samples")
            continue
        when = Setting(
            {switch: 1 if as_number(state) == 1 else state}, "they stop when it does, so pause then"
        )
        keys = {"when": when} | _keys(proposal, list(rows), None, _baseline_size(count), None)
        name = re.sub(r"\W+", "_", switch).strip("_") or "running"
        while name in (proposal.name, *(each.name for each in monitors)):
            name += "_"
        monitors.append(ProposedMonitor(name, list(rows), keys))
    return monitors


def _joint_monitor(proposal: Proposal) -> ProposedMonitor | None:
    """Of the first entry's fields, if they share their rows and the file is long enough for so many."""
    data, entry = proposal.data, proposal.monitors[0]
    fields, keys = entry.fields, entry.keys
    if data.source.tag or data.source.time_of or "subgroup" in keys or not 3 <= len(fields) <= MOST_JOINED:
        return None
    baseline, least = keys["baseline"].value, ROWS_PER_JOINED * len(fields)
    rows = min(_length(each) for name, each in _by_field(data).items() if name in fields)
    if "first" in baseline:
        baseline = {"first": max(baseline["first"], least)}
    if max(baseline.get("first", 0), least) + FEWEST_SAMPLES > rows:
        return None
    target = {
        aim: value for aim, value in keys["design"].value.items() if aim not in ("across_fields", "shift")
    }
    shared = {key: Setting(keys[key].value) for key in ("by", "max_keys", "same_time", "when") if key in keys}
    own = {"joint": True, "baseline": baseline, "adapt": True, "design": target}
    name = f"{proposal.name}_joint"
    while name in (each.name for each in proposal.monitors):
        name += "_"
    return ProposedMonitor(name, fields, shared | {key: Setting(value) for key, value in own.items()})


def _share_target(proposal: Proposal) -> None:
    """`true` counts one entry's monitors, so several entries, or series that come in turn, need a number."""
    data = proposal.data
    series = len({each.key for each in data.series})
    count = series * sum(len(monitor.fields) or 1 for monitor in proposal.monitors)
    if count > 1 and (len(proposal.monitors) > 1 or data.layout.by):
        for monitor in proposal.monitors:
            monitor.keys["design"].value["across_fields"] = count


def _describe(proposal: Proposal, monitor: ProposedMonitor, designs: dict[str, Design]) -> None:
    own: list[Design] = []
    for name in monitor.fields or [""]:
        stem = f"{monitor.name}/{name}" if name else monitor.name
        keys = {series.key for series in proposal.data.series}
        found = [
            designs[each]
            for each in (stem if key is None else f"{stem}/{key}" for key in keys)
            if each in designs
        ]
        if found:
            monitor.remarks[name] = init_design.remark(found, proposal.data.units.get(name, ""))
        own += found
    # The chart's parameters are all given, so this changes what is reported and not the limits.
    monitor.keys["design"].value["shift"] = {"size": init_design.worth_catching(own)}


def _keys(
    proposal: Proposal, fields: list[str], flag: str | None, first: int, subgroup: Setting | None
) -> dict[str, Setting]:
    data, keys = proposal.data, {}
    units = {data.units.get(name) for name in fields}
    if len(units) == 1 and (unit := units.pop()):
        keys["unit"] = Setting(unit)
    if by := data.layout.by:
        keys["by"] = Setting(by, "its rows are of several series: one monitor for each")
        if (count := len({series.key for series in data.series})) > 100:
            keys["max_keys"] = Setting(2 * count)
    if subgroup:
        keys["subgroup"] = subgroup
    elif data.shares_times:
        keys["same_time"] = Setting("keep", "rows that share a time are separate samples")
    # Subgroups may be taken at long intervals that the spacing of their rows does not show.
    seconds = init_design.spacing_of(data) if proposal.dated and not subgroup else None
    aims = init_design.target(seconds) | {"across_fields": True, "guarantee": 0.9}
    return keys | {
        "baseline": Setting(
            {"where": {flag: True}} if flag else {"first": first},
            "taken as normal running: check that it was",
        ),
        "model": Setting({"type": "auto"}, "how each tag wanders, fitted to the baseline"),
        "adapt": Setting(True, init_design.adapting(seconds, ACCEPT_AFTER)),
        "chart": Setting(
            {"type": "xbar"} if subgroup else {"type": "cusum_shewhart", "k": 1},
            "'spcflow compare SPEC' ranks the others",
        ),
        "design": Setting(aims),
    }


def _marks_a_baseline(batches: list[Batch], name: str) -> bool:
    """Whether a column is true for a first run of rows, and false after it."""
    marks = np.array([as_number(text or "") for batch in batches for text in batch.labels.get(name, ())])
    run = int(np.sum(marks == 1))
    return FEWEST_SAMPLES <= run < len(marks) and bool(np.all(marks[:run] == 1) and np.all(marks[run:] == 0))


def _leave_out_faulty(proposal: Proposal, doing: Callable[[str], None]) -> dict[str, Design]:
    """Leave out what `spcflow run` could not fit. Under `by`, that is only a field with no sound series."""
    data = proposal.data
    blocks = {monitor.name: monitor.block() for monitor in proposal.monitors}
    designs, results = try_monitors(data, blocks, doing)
    faults = {}
    for monitor in list(proposal.monitors):
        for name in list(monitor.fields) or [""]:
            stem = f"{monitor.name}/{name}" if name else monitor.name
            keys = {series.key for series in data.series if series.field == name or not name}
            own = {key: results.get(stem if key is None else f"{stem}/{key}") for key in keys}
            failed = {key: fault for key, fault in own.items() if fault}
            if len(failed) < len(own):
                data.findings += [f"'{stem}/{key}' cannot be monitored: {why}" for key, why in failed.items()]
                continue
            faults[name or monitor.name] = next(iter(failed.values()))
            monitor.fields = [other for other in monitor.fields if other != name]
            if not monitor.fields:
                proposal.monitors.remove(monitor)
    # Columns of text and dates come last, as nobody misses them.
    reasons = proposal.left_out | faults
    numeric = {series.field for series in data.series}
    proposal.left_out = dict(sorted(reasons.items(), key=lambda item: item[0] not in numeric))
    return designs
