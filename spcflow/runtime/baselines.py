"""Reads baselines out of sources and files, for monitors that are to be designed."""

import math
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import replace

from spcflow.core.baseline import Baseline
from spcflow.core.batch import Batch
from spcflow.core.errors import DataError, InputError, SpecError, did_you_mean
from spcflow.core.names import fold
from spcflow.core.source import Source, SourceContext, Wanted
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import DesignRequest
from spcflow.monitor.phase1.baseline import LONGEST_BASELINE
from spcflow.registry import default_registry
from spcflow.sources.derived.reading import read_source
from spcflow.sources.files import source_for
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.root import Spec


def _read(source: Source, name: str, wanted: Wanted) -> Generator[Batch]:
    if (past := source.past()) is None:
        cure = "Give a 'baseline: {path: ...}' or the whole model, or let 'spcflow run' learn it."
        raise DataError(f"the source '{name}' is live, so it has no history to read", cure=cure)
    yield from read_source(past, SourceContext(name, wanted))


def baselines(spec: Spec) -> list[DesignRequest]:
    """A request for each monitor, in the spec's order, reading no more data than that takes."""
    requests: list[DesignRequest] = []
    faults = []
    for source in dict.fromkeys(monitor.source for monitor in spec.monitors.values()):
        entries = {name: monitor for name, monitor in spec.monitors.items() if monitor.source == source}
        found, errors = _requests(spec, source, entries)
        requests += found
        faults += [spec.locate(name, DataError(message)) for name, message in errors.items()]
    if faults:
        raise SpecError(faults)
    order = {name: position for position, name in enumerate(spec.monitors)}
    return complete(spec, sorted(requests, key=lambda request: order[spec.entry_of(request.name)]))


def _requests(
    spec: Spec, name: str | None, entries: Mapping[str, MonitorSpec]
) -> tuple[list[DesignRequest], dict[str, str]]:
    """Monitors whose names and baselines need no look at the source are asked for without one."""
    source = spec.sources[name] if name else None
    requests, unread = [], {}
    errors: dict[str, str] = {}
    for entry, monitor in entries.items():
        in_file = monitor.baseline is not None and monitor.baseline.path is not None
        if in_file and (source is None or source.live) and (monitor.separate_fields or monitor.by):
            found, failed = _from_file(spec, entry, monitor)
            requests += [
                DesignRequest(key, monitor.among(len(found)), baseline) for key, baseline in found.items()
            ]
            errors |= failed
        elif source is None or (
            (in_file or not monitor.baseline)
            and (source.live or not (monitor.separate_fields or monitor.by or monitor.stages))
        ):
            named = [f"{entry}/{field}" for field in monitor.separate_fields] or [entry]
            requests += [DesignRequest(key, monitor, None) for key in named]
        else:
            unread[entry] = monitor
    if source is not None and unread:
        found_requests, failed = collect_baselines(source, name or "", unread)
        requests, errors = requests + found_requests, errors | failed
    return requests, errors


def collect_baselines(
    source: Source,
    name: str,
    entries: Mapping[str, MonitorSpec],
    on_note: Callable[[str], None] = lambda note: None,
) -> tuple[list[DesignRequest], dict[str, str]]:
    """Each monitor's request, with the baseline that a run would give it; and why any monitor has none."""
    monitor_set = MonitorSet(entries, default_registry(), source.zone())
    requests: list[DesignRequest] = []

    def gather() -> None:
        while due := monitor_set.pop_requests():
            for request in due:
                requests.append(request)
                monitor_set.fail(request.name, "")  # So that its later samples are not kept.

    with closing(_read(source, name, monitor_set.wanted)) as batches:
        for batch in batches:
            for note in batch.notes:
                on_note(note)
            monitor_set.feed(batch)
            gather()
            open_ended = any(each.by or each.stages for each in entries.values())
            all_known = batch.rows and batch.tags is None and not open_ended
            if all_known and all(summary.status == "failed" for summary in monitor_set.summaries().values()):
                break
    monitor_set.finish()
    gather()
    summaries = monitor_set.summaries()
    errors = {key: summary.error for key, summary in summaries.items() if summary.error}
    for entry, monitor in entries.items():
        if not any(key == entry or key.startswith(f"{entry}/") for key in summaries):
            errors[entry] = (
                f"no field of numbers fits {', '.join(monitor.watched(entry))}. Check the spelling."
            )
    order = {key: position for position, key in enumerate(summaries)}
    return [_named(each) for each in sorted(requests, key=lambda request: order[request.name])], errors


def _named(request: DesignRequest) -> DesignRequest:
    """A later stage is designed as a monitor of its own, `name/stage 2`."""
    stage = request.baseline_version + 1
    return replace(request, name=f"{request.name}/stage {stage}") if stage > 1 else request


def _from_file(
    spec: Spec, entry: str, monitor: MonitorSpec
) -> tuple[dict[str, Baseline | None], dict[str, str]]:
    """The baselines in a monitor's file, picked out by the rules that apply to its live samples."""
    assert monitor.baseline is not None
    assert monitor.baseline.path is not None
    path, own = monitor.baseline.path, spec.sources.get(monitor.source or "")
    source = (own.at_path(path) if own else None) or source_for(path)
    whole_file = {"path": None, "end": math.inf if monitor.baseline.end is None else monitor.baseline.end}
    checkpoint = {
        "baseline": monitor.baseline.model_copy(update=whole_file),
        "stale_after": None,
        "stages": None,
        "max_keys": LONGEST_BASELINE,
    }
    requests, errors = collect_baselines(source, str(path), {entry: monitor.model_copy(update=checkpoint)})
    return {request.name: request.baseline for request in requests}, {
        key: f"{path}: {text}" for key, text in errors.items()
    }


def complete(spec: Spec, requests: Iterable[DesignRequest]) -> list[DesignRequest]:
    """The requests, with the baselines that are in files. Raises `SpecError` if one cannot be had."""
    done = complete_each(spec, requests)
    if faults := [spec.locate(request.name, error) for request, error in done if error]:
        raise SpecError(dict.fromkeys(faults))
    return [request for request, _ in done]


def complete_each(
    spec: Spec, requests: Iterable[DesignRequest]
) -> list[tuple[DesignRequest, InputError | None]]:
    """Each request with its baseline, or with the reason why it has none. Each file is read once."""
    loaded: dict[str, tuple[dict[str, Baseline | None], dict[str, str]] | InputError] = {}
    done: list[tuple[DesignRequest, InputError | None]] = []
    for request in requests:
        chosen, entry = request.spec.baseline, spec.entry_of(request.name)
        if request.baseline is not None or chosen is None or chosen.path is None:
            done.append((request, None))
            continue
        if entry not in loaded:
            try:
                found, errors = _from_file(spec, entry, request.spec)
                loaded[entry] = {fold(name): baseline for name, baseline in found.items()}, errors
            except InputError as error:
                loaded[entry] = error
        if isinstance(outcome := loaded[entry], InputError):
            done.append((request, outcome))
        elif fold(request.name) in outcome[0]:
            done.append((replace(request, baseline=outcome[0][fold(request.name)]), None))
        else:
            absent = DataError(
                "this file has no samples of it", chosen.path, cure=did_you_mean(request.name, outcome[0])
            )
            done.append(
                (request, DataError(outcome[1][request.name]) if request.name in outcome[1] else absent)
            )
    return done
