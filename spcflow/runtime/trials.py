"""Runs a spec's `tests`: replays their data, with their shifts added, and judges what they expect."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from spcflow.core.errors import DataError, InputError, did_you_mean
from spcflow.core.event import Event
from spcflow.core.names import counted, lineage, matches
from spcflow.core.options import describe_duration
from spcflow.runtime.backtest import by_monitor
from spcflow.runtime.recordings import with_recordings
from spcflow.runtime.replay import Replay, replay
from spcflow.runtime.routing import watched_sources
from spcflow.runtime.shifting import Change, History, Shifter, changes
from spcflow.spec.root import Spec
from spcflow.spec.testing import AddedShift, Expectation, Recording, SpecTest, entries_for

MOST_LISTED = 5


@dataclass(frozen=True)
class Check:
    """An expectation, and what happened."""

    monitor: str
    expected: str
    found: str
    passed: bool


@dataclass(frozen=True)
class _Run:
    """What one monitor did."""

    history: History
    events: Sequence[Event]
    error: str | None

    def alarms(self, span: slice, direction: str | None) -> tuple[list[Event], list[Event]]:
        """Those that stood when the span began, and those raised in it."""
        if not len(index := self.history.index[span]):
            return [], []
        ended = {event.ends for event in self.events if event.index <= index[0]}
        raised = [e for e in self.events if e.type == "raised" and direction in (None, e.direction)]
        return (
            [alarm for alarm in raised if alarm.index < index[0] and alarm.id not in ended],
            [alarm for alarm in raised if index[0] <= alarm.index <= index[-1]],
        )

    def charted(self, span: slice) -> int:
        return int(np.count_nonzero(~np.isnan(self.history.statistic[span])))

    @property
    def fault(self) -> str | None:
        """Why its silence would prove nothing."""
        if self.error:
            return f"'{self.history.name}' failed: {self.error}"
        return None if self.charted(slice(None)) else f"'{self.history.name}' charted nothing"


class Trials:
    """Runs tests one by one. Those with the same data and monitors share a replay."""

    def __init__(self, spec: Spec, recordings: Sequence[Recording] = ()) -> None:
        self._spec, self._recordings = spec, recordings
        self._last: tuple[Spec, Replay] | None = None

    def run(self, test: SpecTest) -> list[Check]:
        """Raises `InputError` or `SpecError` if the test cannot be run."""
        patterns = [pattern for each in test.expect for pattern in test.patterns_of(each)]
        patterns += [pattern for shift in test.shift for pattern in shift.monitor]
        spec = with_recordings(_only(self._spec, patterns), test.data or self._recordings)
        for name, source in watched_sources(spec).items():
            if source.live:
                raise InputError(f"source '{name}' never ends", cure="Give the test 'data', or use --data.")
        if self._last is None or self._last[0] != spec:
            self._last = spec, replay(spec)
        runs = _runs(self._last[1])
        if test.shift:
            runs |= _runs(_shifted(spec, self._last[1], runs, test.shift))
        return [check for each in test.expect for check in _checks(spec, test, each, runs)]


def _only(spec: Spec, patterns: Sequence[str]) -> Spec:
    """With only the entries that these names and patterns concern."""
    kept = {entry for pattern in patterns for entry in entries_for(pattern, spec.monitors)}
    monitors = {name: monitor for name, monitor in spec.monitors.items() if name in kept}
    return spec.model_copy(update={"monitors": monitors})


def _fits(name: str, patterns: Sequence[str]) -> bool:
    return not patterns or any(matches(each, patterns) for each in lineage(name))


def _runs(record: Replay) -> dict[str, _Run]:
    columns = by_monitor(record.traces, "index", "time", "value", "expected", "statistic", "limit")
    traces = {trace.names[lane]: trace for trace in record.traces for lane in np.unique(trace.lane).tolist()}
    events: dict[str, list[Event]] = {name: [] for name in record.summaries}
    for event in record.events:
        events.setdefault(event.monitor, []).append(event)
    runs = {}
    for name, summary in record.summaries.items():
        clock, zone = (traces[name].clock, traces[name].zone) if name in traces else ("counter", UTC)
        history = History(name, clock, zone, *columns.get(name, np.empty((6, 0))))
        runs[name] = _Run(history, events[name], summary.error)
    return runs


def _shifted(spec: Spec, plain: Replay, runs: Mapping[str, _Run], shifts: Sequence[AddedShift]) -> Replay:
    """A replay of the entries that are shifted."""
    added: dict[str, list[Change]] = {}
    for shift in shifts:
        for pattern in shift.monitor:
            if not any(_fits(name, [pattern]) for name in runs):
                raise DataError(f"the data gives no monitor '{pattern}'", cure=did_you_mean(pattern, runs))
        for name, run in runs.items():
            if _fits(name, shift.monitor) and not run.fault:
                staged = spec.monitors[spec.entry_of(name)].stages
                change = changes(
                    run.history, plain.designs[name].plan, shift, plain.baselines[name] if staged else None
                )
                added.setdefault(name, []).append(Change(shift.field, run.history.index, change))
    if not added:
        return plain
    shifter = Shifter(added, {name: plain.designs[name].plan for name in added})
    return replay(_only(spec, list(added)), prepare=lambda monitor_set: monitor_set.alter_samples(shifter))


def _checks(
    spec: Spec, test: SpecTest, expectation: Expectation, runs: Mapping[str, _Run]
) -> Iterator[Check]:
    patterns = test.patterns_of(expectation)
    chosen = {name: run for name, run in runs.items() if _fits(name, patterns)}
    # A pattern of fields, or `by`, gives no monitor at all where the data has nothing for it.
    wanted = [*patterns, *(entry for entry in spec.monitors if _fits(entry, patterns))]
    absent = next((each for each in wanted if not any(_fits(name, [each]) for name in chosen)), None)
    blank = Check(
        "all monitors" if patterns == ("*",) else ", ".join(patterns), _wording(expectation), "", False
    )
    if absent is not None:
        yield replace(blank, found=f"the data gives no monitor '{absent}'")
    elif expectation.alarm_within is None:
        found, passed = _count(expectation, list(chosen.values()))
        yield replace(blank, found=found, passed=passed)
    else:
        for name, run in chosen.items():
            own = [shift.at for shift in test.shift if _fits(name, shift.monitor)]
            start = (own or [test.shift[0].at])[0] if expectation.start is None else expectation.start
            found, passed = _delay(expectation, run, start)
            yield replace(blank, monitor=name, found=found, passed=passed)


def _count(expectation: Expectation, runs: Sequence[_Run]) -> tuple[str, bool]:
    if fault := next((run.fault for run in runs if run.fault), None):
        return fault, False
    standing, raised, charted = list[Event](), list[Event](), 0
    for run in runs:
        span = run.history.between(expectation.start, expectation.end)
        before, inside = run.alarms(span, expectation.direction)
        standing, raised, charted = standing + before, raised + inside, charted + run.charted(span)
    if not charted:
        return "nothing was charted in that stretch", False
    said = f"{counted(len(raised), 'alarm')} in {counted(charted, 'point')}"
    said += f", at {_listed(raised, len(runs) > 1)}" if raised else ""
    said += (
        f"; and {len(standing):,} still standing from {_listed(standing, len(runs) > 1)}" if standing else ""
    )
    few_enough = expectation.max_alarms is None or len(raised) + len(standing) <= expectation.max_alarms
    return said, few_enough and len(raised) >= (expectation.min_alarms or 0)


def _delay(expectation: Expectation, run: _Run, start: float | datetime) -> tuple[str, bool]:
    """The first sample counts as 1, as in a run length."""
    if run.fault:
        return run.fault, False
    history, within = run.history, expectation.alarm_within
    span = history.between(start, None)
    if not isinstance(within, int) and not history.is_dated:
        raise DataError(
            f"the samples of '{history.name}' have no dates", cure="Count 'alarm_within' in samples."
        )
    standing, raised = run.alarms(span, expectation.direction)
    earlier = f"; that of {_listed(standing, False)} was still standing at the start" if standing else ""
    if not raised:
        return f"no alarm in the {counted(run.charted(span), 'point')} from there on{earlier}", False
    assert within is not None
    place = int(np.searchsorted(history.index, raised[0].index))
    if isinstance(within, int):
        delay: float = raised[0].index - int(history.index[span.start]) + 1
        took = counted(int(delay), "sample")
    else:
        began = history.seconds(start) if isinstance(start, datetime) else history.time[span.start]
        took = describe_duration(delay := max(float(history.time[place] - began), 0.0))
    return f"an alarm after {took}, at {_listed(raised[:1], False)}{earlier}", delay <= within


def _wording(expectation: Expectation) -> str:
    alarm = {"up": "upward alarm", "down": "downward alarm", None: "alarm"}[expectation.direction]
    start, end = (f"{m:.15g}" if isinstance(m, float) else m for m in (expectation.start, expectation.end))
    if (within := expectation.alarm_within) is not None:
        time = counted(within, "sample") if isinstance(within, int) else describe_duration(within)
        return f"{'a' if alarm[0] == 'd' else 'an'} {alarm} within {time} of {start or 'the shift'}"
    bounds = {"at least": expectation.min_alarms, "at most": expectation.max_alarms}
    said = " and ".join(f"{words} {counted(n, alarm)}" for words, n in bounds.items() if n is not None)
    said = f"no {alarm}" if expectation.max_alarms == 0 else said
    return said + f" from {start}" * (start is not None) + f" to {end}" * (end is not None)


def _listed(alarms: Sequence[Event], named: bool) -> str:
    places = [
        f"sample {alarm.index}"
        + f" of {alarm.monitor}" * named
        + f" ({str(alarm.time).replace('T', ' ')})" * (alarm.time not in (None, alarm.index))
        for alarm in alarms[:MOST_LISTED]
    ]
    return ", ".join(places) + f" and {len(alarms) - MOST_LISTED:,} more" * (len(alarms) > MOST_LISTED)
