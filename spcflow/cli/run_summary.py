"""What `spcflow run` says as it ends."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import click

from spcflow.cli.common import print_json
from spcflow.cli.listing import counted, print_table
from spcflow.cli.monitored import capability_lines
from spcflow.cli.run_progress import Progress
from spcflow.core.errors import InputError
from spcflow.core.event import Event
from spcflow.core.names import printable
from spcflow.monitor.counts import CURES
from spcflow.monitor.outcome import Summary
from spcflow.runtime.logs import log
from spcflow.runtime.observer import Result
from spcflow.spec.root import Spec

MOST_ROWS = 20
MOST_REMARKS = 5


def close(spec: Spec, result: Result, tally: Progress, *, as_json: bool, as_log: bool) -> int:
    """Print the summary and the faults, and return the exit code that they call for."""
    summaries = result.summaries
    if as_json:
        monitors = {name: asdict(summary) for name, summary in summaries.items()}
        for name, study in tally.monitored.studies().items():
            monitors[name]["capability"] = study
        print_json({"monitors": monitors})
    if as_log:
        for line in (*_set_aside(summaries), _accounts(summaries), _totals(result, tally)):
            log.info("%s", line)
    elif not as_json and (any(summary.read for summary in summaries.values()) or result.stopped):
        _print_summary(spec, result, tally)
    faults = _faults(spec, result)
    for fault in [*_first(faults, MOST_ROWS, "fault"), *map(str, result.errors)]:
        if as_log:
            log.error("%s", fault)
        else:
            click.echo(printable(fault), err=True)
    return max([2 if faults else 0, *(error.exit_code for error in result.errors)])


def _faults(spec: Spec, result: Result) -> list[str]:
    """Each failed monitor at its line. Those of one entry that failed alike are told together."""
    alike = defaultdict(list)
    for name, summary in result.summaries.items():
        alike[spec.entry_of(name), summary.error].append(name)
    if not result.stopped and not result.errors:
        started = {entry for entry, _ in alike}
        for entry, monitor in spec.monitors.items():
            if monitor.source and entry not in started:
                alike[entry, "nothing was monitored. 'spcflow validate' checks the fields' names."] = [entry]
    return [
        f"{spec.locate(names[0], InputError(error))}{_likewise(names)}"
        for (_, error), names in alike.items()
        if error
    ]


def _print_summary(spec: Spec, result: Result, tally: Progress) -> None:
    # Events on standard output may be piped to a program, which must not be given a table.
    stderr = any(sink.owns_stdout for sink in spec.sinks.values())
    summaries, firsts = result.summaries, tally.first_alarms

    def urgency(name: str) -> tuple[bool, int, int]:
        summary = summaries[name]
        return summary.error is None, -summary.signals, firsts[name].index if name in firsts else 0

    names = sorted(summaries, key=urgency) if len(summaries) > MOST_ROWS else list(summaries)
    shown, rest = names[:MOST_ROWS], names[MOST_ROWS:]
    click.echo(err=stderr)
    print_table([_row(name, summaries[name], tally) for name in shown], stderr=stderr)
    lines = [_rest([summaries[name] for name in rest])] if rest else []
    if remarks := list(_remarks(spec, summaries, tally)):
        lines += ["", *_first(remarks, MOST_REMARKS, "note")]
    if capability := list(capability_lines(tally.monitored.studies())):
        lines += ["", *capability]
    lines += ["", *_set_aside(summaries), _accounts(summaries), _totals(result, tally)]
    if not tally.rows.total() and not result.stopped:
        lines.append("All of that is from earlier runs: the state had already seen every sample.")
    for line in lines:
        click.echo(printable(line), err=stderr)


def _row(name: str, summary: Summary, tally: Progress) -> dict[str, object]:
    # The counts go back to the monitor's start, so after a restart its first alarm is not known here.
    first = tally.first_alarms.get(name) if tally.raised[name] == summary.alarms else None
    return {
        "monitor": name,
        "status": f"stale ({summary.stale_reason})" if summary.status == "stale" else summary.status,
        "samples": summary.read,
        "baseline": summary.baseline or None,
        "charted": summary.charted_samples,
        "missing": summary.missing,
        "paused": summary.paused or None,
        "waiting": summary.waiting or None,
        "set aside": sum(summary.set_aside.values()) or None,
        "signals": summary.signals,
        "alarms": summary.alarms,
        "out of tolerance": summary.out_of_tolerance or None,
        "first alarm": first and _when_and_where(first),
    }


def _set_aside(summaries: Mapping[str, Summary]) -> Iterator[str]:
    """For each reason: how many samples, the first of them, and the cure."""
    counts: Counter[str] = Counter()
    for summary in summaries.values():
        counts.update(summary.set_aside)
    for reason, count in (+counts).most_common():
        names = [name for name, summary in summaries.items() if summary.set_aside.get(reason)]
        place = summaries[names[0]].first_set_aside.get(reason)
        others = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
        first = f", first at {place}" if place else ""
        samples = f"{counted(count, 'sample')} of {names[0]}{others}"
        yield f"{samples} set aside ({reason}){first}. {CURES[reason]}"


def _accounts(summaries: Mapping[str, Summary]) -> str:
    """What became of every sample that was read."""
    each = summaries.values()
    parts = {
        "baseline": sum(summary.baseline for summary in each),
        "charted": sum(summary.charted_samples for summary in each),
        "missing": sum(summary.missing for summary in each),
        "paused": sum(summary.paused for summary in each),
        "waiting": sum(summary.waiting for summary in each),
        "set aside": sum(sum(summary.set_aside.values()) for summary in each),
    }
    terms = " + ".join(f"{count:,} {name}" for name, count in parts.items() if count or name == "charted")
    outside = sum(summary.out_of_tolerance for summary in each)
    tolerance = f" Out of tolerance: {outside:,}." if outside else ""
    return f"{sum(summary.read for summary in each):,} read = {terms}.{tolerance}"


def _when_and_where(alarm: Event) -> str:
    when = f"sample {alarm.index}" if alarm.time is None else str(alarm.time).replace("T", " ")
    return f"{when} {alarm.direction or ''}".strip()


def _rest(summaries: list[Summary]) -> str:
    alarmed = sum(summary.alarms > 0 for summary in summaries)
    return f"... and {len(summaries):,} quieter ones, {alarmed:,} with alarms. --json lists all."


def _totals(result: Result, tally: Progress) -> str:
    summaries = result.summaries

    def total(key: str) -> int:
        return sum(getattr(summary, key) for summary in summaries.values())

    odd = f" ({total('missing'):,} missing)" if total("missing") else ""
    real = sum("max_keys" not in summary.set_aside for summary in summaries.values())
    outside = total("tolerance_alarms")
    tolerance = f", and {counted(outside, 'tolerance alarm')}" if outside else ""
    past = total("range_alarms")
    tolerance += f", and {counted(past, 'alarm')} of readings past the range" if past else ""
    text = (
        f"{'Stopped. ' if result.stopped else ''}{counted(real, 'monitor')}, "
        f"{counted(total('read'), 'sample')}{odd}: "
        f"{counted(total('alarms') - outside - past, 'alarm')} from {counted(total('signals'), 'signal')}"
        f"{tolerance}."
    )
    charted = {name: summary.charted for name, summary in summaries.items() if summary.charted}
    if not charted or charted.keys() - tally.promises.keys():
        return text
    chance = sum(count / tally.promises[name] for name, count in charted.items())
    expected = f"about {chance:,.{0 if chance >= 10 else 1}f}" if chance >= 0.1 else "under 0.1"
    return f"{text} Chance alone would give {expected} signals."


def _remarks(spec: Spec, summaries: Mapping[str, Summary], tally: Progress) -> Iterator[str]:
    learning = {
        name: "its last stage is all baseline, so it is not monitored. 'spcflow report' draws each stage "
        "against its own limits"
        if spec.monitors[spec.entry_of(name)].stages
        else "no sample was charted, as the baseline is not complete"
        for name, summary in summaries.items()
        if summary.status == "learning"
    }
    warnings = {name: summary.warning for name, summary in summaries.items() if summary.warning}
    remarks = [(text, names) for each in (learning, warnings) for text, names in _by_text(each).items()]
    alike: dict[str, list[str]] = defaultdict(list)
    for name, notes in tally.notes.items():
        for note in notes:
            alike[note].append(name)
    for text, names in [*remarks, *sorted(alike.items(), key=lambda item: not item[0].startswith("Warning"))]:
        yield f"{names[0]}: {text}{_likewise(names)}"


def _by_text(texts: Mapping[str, str]) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name, text in texts.items():
        names[text].append(name)
    return names


def _likewise(names: list[str]) -> str:
    if len(names) == 1:
        return ""
    more = f" and {len(names) - 4:,} more" if len(names) > 4 else ""
    return f" (Likewise {', '.join(names[1:4])}{more}.)"


def _first(lines: list[str], most: int, noun: str) -> list[str]:
    return (
        lines
        if len(lines) <= most + 1
        else [*lines[:most], f"... and {counted(len(lines) - most, 'more ' + noun)}."]
    )
