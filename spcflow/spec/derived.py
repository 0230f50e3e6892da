"""Checks a source's derived fields, and tells each monitor how those that it reads are worked out."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

from spcflow.core.derived import Derivation, DerivedField, needed_for
from spcflow.core.errors import did_you_mean
from spcflow.core.names import fold, is_pattern, matches
from spcflow.core.source import Source
from spcflow.sources.derived.expression import ExpressionError, parse
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.root import Spec
from spcflow.spec.wording import Complaint

MOST_DERIVED = 1000


def derived_of(source: Source) -> Mapping[str, DerivedField]:
    """A plugin that has an option of its own called `derived` keeps it."""
    is_ours = type(source).model_fields["derived"].description == Source.model_fields["derived"].description
    return (source.derived or {}) if is_ours else {}


def check_derived(name: str, source: Source) -> Iterator[Complaint]:
    """The faults that need no look at the data."""
    fields, place = derived_of(source), ("sources", name, "derived")
    if len(fields) > MOST_DERIVED:
        yield Complaint(place, f"has more than the limit of {MOST_DERIVED:,} fields", "Use several sources.")
        return
    spellings: dict[str, str] = {}
    sound = {}
    for key, derived in fields.items():
        if not key.strip() or is_pattern(key):
            yield Complaint((*place, key), "needs a name with no '*' or '?'", "Rename it.")
        elif (first := spellings.setdefault(fold(key), key)) != key:
            yield Complaint((*place, key), f"differs from '{first}' only in case or spaces", "Rename one.")
        try:
            parse(derived.expression)
            sound[key] = derived
        except ExpressionError as error:
            yield _complaint(name, key, error)
    try:
        _in_order(_declared(sound))
    except CycleError as error:
        cycle = [spellings[key] for key in reversed(error.args[1])]
        cure = "A derived field needs a name of its own." if len(cycle) == 2 else "Break the circle."
        yield Complaint((*place, cycle[0]), f"it is derived from itself: {' reads '.join(cycle)}", cure)


def check_inputs(
    name: str, source: Source, own: Sequence[str], excused: Iterable[str]
) -> Iterator[Complaint]:
    """Against the source's `own` fields. Those that are `excused` may be lacking."""
    fields, taken = derived_of(source), set(map(fold, own))
    available = [*own, *fields]
    known = set(map(fold, [*available, *excused]))
    for key, derived in fields.items():
        place = ("sources", name, "derived", key)
        if fold(key) in taken:
            yield Complaint(place, "the source has a field of this name already", "Rename the derived one.")
        for by in (by for by in derived.by or () if fold(by) not in known):
            yield Complaint((*place, "by"), f"the source has no field '{by}'", did_you_mean(by, available))
        try:
            inputs = parse(text := derived.expression).inputs
        except ExpressionError:
            continue
        for field_name, at in inputs.items():
            if fold(field_name) in known:
                continue
            # `FT-101` reads as a difference.
            whole = max(
                (each for each in available if fold(text[at:]).startswith(fold(each))), key=len, default=""
            )
            others = [each for each in available if each != key]
            is_cut = len(whole) > len(field_name)
            cure = f"Put braces around the name: {{{whole}}}." if is_cut else did_you_mean(field_name, others)
            yield _complaint(
                name, key, ExpressionError(text, at, f"the source has no field '{field_name}'", cure)
            )
            if is_cut:
                break


def _complaint(source: str, key: str, error: ExpressionError) -> Complaint:
    return Complaint(("sources", source, "derived", key), error.message, error.cure)


def with_derivations(spec: Spec) -> Spec:
    """With each monitor told of the derived fields that it reads. They must have passed `check_derived`."""
    monitors = dict(spec.monitors)
    for name, source in spec.sources.items():
        if not derived_of(source):
            continue
        own = spec.monitors_of(name)
        derivations = derivations_of(source, own)
        names = {fold(each.name) for each in derivations}
        for key, monitor in own.items():
            watched, beside = _read_by(key, monitor, names)
            if needed := needed_for(watched | beside, derivations):
                monitors[key] = monitor.with_derived(needed)
    return spec.model_copy(update={"monitors": monitors})


@dataclass
class _Use:
    """What the readers of a derived field ask of it."""

    by: set[str] = field(default_factory=set)
    is_read: bool = False
    is_beside: bool = False
    is_sampled: bool = False
    """Whether some reader takes its values as samples, and does not just hold the last."""
    keeps_same_time: bool = False
    most_series: int = Derivation.most_series

    def include(self, other: "_Use") -> None:
        self.by |= other.by
        self.is_read |= other.is_read
        self.is_sampled |= other.is_sampled
        self.keeps_same_time |= other.keeps_same_time
        self.most_series = max(self.most_series, other.most_series)


def derivations_of(source: Source, monitors: Mapping[str, MonitorSpec]) -> tuple[Derivation, ...]:
    """All the source's derived fields, each after those that it reads."""
    fields = derived_of(source)
    declared = _in_order(_declared(fields))
    uses = _uses(monitors, {fold(each.name) for each in declared})
    # A field that tells series apart is worked out first, so it is not parted by derived fields itself.
    keys = [name for each in declared for name in (*each.by, *uses[fold(each.name)].by)]
    first = {fold(each.name) for each in needed_for(keys, declared)}
    bound = []
    for each in reversed(declared):
        use, expression = uses[fold(each.name)], parse(each.expression)
        if fields[each.name].by is not None:
            use.by = set(each.by)
        elif fold(each.name) in first:
            use.by = {name for name in use.by if fold(name) not in uses}
        use.is_sampled |= expression.slots > 0
        for name in each.inputs if use.is_read else ():
            uses.get(fold(name), _Use()).include(use)
        by = tuple(sorted({fold(name): name for name in sorted(use.by)}.values(), key=fold))
        meaning = [fold(each.name), expression.canonical(), list(map(fold, by)) if expression.slots else []]
        bound.append(
            replace(
                each,
                meaning=json.dumps(meaning),
                by=by,
                is_beside=use.is_beside,
                on_change=use.is_read and not use.is_sampled,
                keeps_same_time=use.keeps_same_time,
                most_series=use.most_series,
            )
        )
    return _in_order(bound[::-1])


def _uses(monitors: Mapping[str, MonitorSpec], derived: set[str]) -> dict[str, _Use]:
    uses = {name: _Use() for name in derived}
    for key, monitor in monitors.items():
        watched, beside = _read_by(key, monitor, derived)
        for name in watched | beside:
            use = _Use(
                by={monitor.by} if monitor.by else set(),
                is_read=True,
                is_sampled=name in watched and monitor.resample != "hold",
                keeps_same_time=monitor.same_time == "keep" or monitor.subgroup is not None,
                most_series=monitor.max_keys,
            )
            uses[name].include(use)
            uses[name].is_beside |= name in beside
    return uses


def _read_by(name: str, monitor: MonitorSpec, derived: set[str]) -> tuple[set[str], set[str]]:
    """Of these folded names, those that an entry watches, and those that it reads beside them."""
    beside = derived & {fold(each) for _, each in monitor.label_fields() + monitor.number_fields()}
    watched = derived & set(map(fold, monitor.watched(name)))
    if patterns := list(filter(is_pattern, monitor.watched(name))):
        watched |= {each for each in derived - beside if matches(each, patterns)}
    return watched, beside


def _declared(fields: Mapping[str, DerivedField]) -> list[Derivation]:
    return [
        Derivation(
            name, each.expression, tuple(parse(each.expression).inputs), "", each.by or (), each.max_age
        )
        for name, each in fields.items()
    ]


def _in_order(derivations: Sequence[Derivation]) -> tuple[Derivation, ...]:
    """Raises `CycleError`."""
    named = {fold(each.name): each for each in derivations}
    reads = {key: [fold(name) for name in each.inputs + each.by] for key, each in named.items()}
    return tuple(named[key] for key in TopologicalSorter(reads).static_order() if key in named)
