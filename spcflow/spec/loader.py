"""Loads a spec, and reports all its faults at once."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from spcflow.core.errors import Fault, InputError, SpecError
from spcflow.core.names import fold
from spcflow.core.options import ByType, Options
from spcflow.core.source import Source
from spcflow.registry import Registry, default_registry
from spcflow.spec.checks import blocks, check_client_ids, check_fields, check_monitor, check_references
from spcflow.spec.derived import check_derived, check_inputs, derived_of, with_derivations
from spcflow.spec.document import Document, Location, read_document
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.root import Spec
from spcflow.spec.testing import check_tests
from spcflow.spec.variables import Variables
from spcflow.spec.wording import Complaint, complaints

_RIVALS = ({"field", "fields"}, {"arl0", "false_alarm", "false_alarm_every"})
Block = TypeVar("Block", bound=Options)


def load_spec(
    path: str | Path,
    registry: Registry | None = None,
    *,
    on_unreadable: Callable[[Fault], None] | None = None,
    running: Spec | None = None,
) -> Spec:
    """Raises `SpecError` with every fault.

    With `on_unreadable`, the monitors' fields are also looked up in the data; it is told of each source
    that cannot be read, which is no fault of the spec's. Nor is the lack of a field that the `running` spec
    reads too: a column that has dropped out of one file must not hold up every edit.
    """
    registry = registry or default_registry()
    document = read_document(Path(path))
    if not isinstance(document.data, dict):
        cure = "Start with 'monitors:', or let 'spcflow init DATA' write a spec."
        raise SpecError(
            [*document.odd_spaces, Fault("this is not a spec, which is a block of keys", path, 1, cure)]
        )
    variables = Variables(document, os.environ)
    data = _expanded(variables.fill(document.data))
    context = {"registry": registry, "folder": Path(path).absolute().parent, "document": document}
    found = [*check_references(data), *check_client_ids(data)]
    spec = None
    try:
        spec = Spec.model_validate(data, context=context)
    except ValidationError as error:
        found += complaints(error, Spec, data, registry)
    monitors = spec.monitors if spec else _sound(data, "monitors", MonitorSpec.model_validate, context)
    for name, monitor in monitors.items():
        found += check_monitor(name, monitor)
    found += check_tests(spec.tests, spec.monitors, spec.sources) if spec else ()
    sources = spec.sources if spec else _sound(data, "sources", partial(registry.validate, Source), context)
    for name, source in sources.items():
        found += check_derived(name, source)
    if on_unreadable:
        found += _check_data(sources, monitors, on_unreadable, running)
    faults = document.faults + list(_placed(found, document, variables))
    if spec is None or faults:
        raise SpecError(
            sorted(dict.fromkeys(document.odd_spaces + faults), key=lambda fault: fault.line or 0)
        )
    return with_derivations(spec)


class _SourcesOnly(Options):
    sources: dict[str, Annotated[Source, ByType()]] = Field(min_length=1)


def load_sources(path: Path, fallbacks: Mapping[str, Mapping[str, Any]]) -> dict[str, Source]:
    """The sources of a spec whose other parts may be unfinished. `fallbacks` has keys for each type."""
    registry, document = default_registry(), read_document(path)
    variables = Variables(document, os.environ)
    written = blocks(document.data if isinstance(document.data, dict) else {}, "sources")
    data = variables.fill({"sources": written} if written else {})
    for block in data.get("sources", {}).values():
        for key, value in fallbacks.get(str(block.get("type")), {}).items():
            block[key] = block.get(key) or value
    sources, found = {}, []
    try:
        context = {"registry": registry, "folder": path.absolute().parent}
        sources = _SourcesOnly.model_validate(data, context=context).sources
    except ValidationError as error:
        found += complaints(error, _SourcesOnly, data, registry)
    found += [complaint for name, source in sources.items() for complaint in check_derived(name, source)]
    if faults := document.faults + list(_placed(found, document, variables)):
        raise SpecError(faults)
    return sources


def monitor_spec(block: Mapping[str, Any], registry: Registry | None = None) -> MonitorSpec:
    """One monitor from Python data, with the keys of a spec. Raises `SpecError`."""
    registry, data = registry or default_registry(), dict(block)
    try:
        return MonitorSpec.model_validate(data, context={"registry": registry})
    except ValidationError as error:
        found = complaints(error, MonitorSpec, data, registry)
        raise SpecError(Document().fault(*complaint) for complaint in found) from None


def _expanded(data: dict[str, Any]) -> dict[str, Any]:
    """With the defaults, and an only source, written into each monitor."""
    data = {key: value for key, value in data.items() if not key.startswith("x-")}
    sources = list(blocks(data, "sources"))
    defaults = {"source": sources[0]} if len(sources) == 1 else {}
    defaults |= data["defaults"] if isinstance(data.get("defaults"), dict) else {}
    for section in ("sources", "monitors", "sinks"):
        if isinstance(data.get(section), dict):
            data[section] = {name: {} if block is None else block for name, block in data[section].items()}
    if isinstance(monitors := data.get("monitors"), dict):
        for name, block in monitors.items():
            monitors[name] = with_defaults(block, defaults) if isinstance(block, dict) else block
    return data


def _sound(
    data: Mapping[str, Any], section: str, validate: Callable[..., Block], context: Mapping[str, Any]
) -> dict[str, Block]:
    """The blocks of a section that have no fault of their own."""
    sound = {}
    for name in blocks(data, section):
        try:
            sound[name] = validate(data[section][name], context=context)
        except ValidationError:
            continue
    return sound


def _check_data(
    sources: Mapping[str, Source],
    monitors: Mapping[str, MonitorSpec],
    on_unreadable: Callable[[Fault], None],
    running: Spec | None,
) -> Iterator[Complaint]:
    for source_name, source in sources.items():
        try:
            available = source.fields()
        except InputError as error:
            on_unreadable(error.fault)
            continue
        if available is None:
            continue
        excused = list(_fields_read(running, source)) if running else []
        yield from check_inputs(source_name, source, available, excused)
        known = [*available, *derived_of(source), *excused]
        for name, monitor in monitors.items():
            if monitor.source == source_name:
                yield from check_fields(name, monitor, known)


def _fields_read(spec: Spec, source: Source) -> Iterator[str]:
    """Those of its own that a spec reads from this source, whatever it derives from them."""
    plain = source.model_copy(update={"derived": None})
    same = {name for name, each in spec.sources.items() if each.model_copy(update={"derived": None}) == plain}
    for name, monitor in spec.monitors.items():
        if monitor.source in same:
            fields = [
                *monitor.watched(name),
                *(field for each in monitor.derived for field in each.inputs + each.by),
            ]
            fields += [field for _, field in (*monitor.number_fields(), *monitor.label_fields())]
            derived = {fold(each.name) for each in monitor.derived}
            yield from (field for field in fields if fold(field) not in derived)


def _placed(found: list[Complaint], document: Document, variables: Variables) -> Iterator[Fault]:
    for location, message, cure in found:
        written = _as_written(location, document)
        if (
            not any(unfilled[: len(written)] == written for unfilled in variables.unfilled)
            or "key" in message
        ):
            yield document.fault(written, variables.conceal(message, written), cure)


def _as_written(location: Location, document: Document) -> Location:
    """A monitor's key may have been written under `defaults`."""
    if location[:1] != ("monitors",) or len(location) < 3 or location in document.lines:
        return location
    inherited = ("defaults", *location[2:])
    whole_block = inherited[:2] in document.lines and location[:3] not in document.lines
    return inherited if whole_block or inherited in document.lines else location


def with_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """The monitor's keys win. `design` merges key by key, as do a `model` and a `chart` of the same type."""
    merged = _overlay(own, defaults)
    for key in ("design", "model", "chart"):
        ours, theirs = own.get(key), defaults.get(key)
        if isinstance(theirs, str):
            theirs = {"type": theirs}
        if not isinstance(ours, dict) or not isinstance(theirs, dict):
            continue
        if "type" not in theirs or ours.get("type", theirs["type"]) == theirs["type"]:
            merged[key] = _overlay(ours, theirs)
    return merged


def _overlay(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    displaced = {key for rivals in _RIVALS if rivals & own.keys() for key in rivals}
    return {key: value for key, value in defaults.items() if key not in displaced} | own
