"""Gathers the events, traces and notes of one step."""

import math
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, tzinfo
from operator import itemgetter
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.batch import Clock, format_time, format_times
from spcflow.core.event import Event, EventType, event_id
from spcflow.monitor.block import Samples, Traced
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import Fate, Notice, Outcome, Trace

_BLANKS = {"signal": np.False_, "alarm": np.False_, "fate": np.int8(Fate.HELD)}


class ChartResults:
    """What the chart made of a block's samples, filled in as each piece of the block is charted."""

    def __init__(self, samples: Samples) -> None:
        self._size = math.prod(samples.shape)
        self._columns: dict[str, Any] = {}
        self.limits = np.full(len(samples.rows), np.nan)
        self.samples = Traced(**vars(samples), slot=np.arange(self._size).reshape(samples.shape))

    def set_forecasts(self, piece: Traced, expected: Floats, lower: Floats, upper: Floats) -> None:
        self._fill(piece, expected=expected, lower=lower, upper=upper)

    def set_scores(self, piece: Traced, statistic: Floats, signal: Bools) -> None:
        self._fill(piece, statistic=statistic, signal=signal)

    def set_alarms(self, piece: Traced, alarm: Bools) -> None:
        self._fill(piece, alarm=alarm)

    def set_fates(self, piece: Traced, fates: np.ndarray) -> None:
        """A `Fate` for each sample. Those that are given none were held."""
        self._fill(piece, fate=fates)

    @property
    def fates(self) -> np.ndarray:
        return np.asarray(self._column("fate").reshape(self.samples.shape))

    def trace(self, names: tuple[str, ...], clock: Clock, zone: tzinfo, positions: Ints) -> Trace:
        samples = self.samples
        return Trace(
            names,
            clock,
            np.repeat(positions, samples.shape[1]),
            samples.index.ravel(),
            samples.time.ravel(),
            samples.value.ravel(),
            **{
                key: self._column(key)
                for key in ("expected", "lower", "upper", "statistic", "signal", "alarm")
            },
            paused=None if samples.paused is None else samples.paused.ravel(),
            limit=np.repeat(self.limits, samples.shape[1]),
            zone=zone,
        )

    def _fill(self, piece: Traced, **columns: Any) -> None:
        for key, values in columns.items():
            if values.size == self._size:
                self._columns[key] = values.ravel()
            else:
                self._column(key)[piece.slot] = values

    def _column(self, key: str) -> Any:
        if key not in self._columns:
            self._columns[key] = np.full(self._size, _BLANKS.get(key, np.nan))
        return self._columns[key]


class Collector:
    """What the stages of a monitor write to."""

    def __init__(self, clock: Clock, names: Callable[[], tuple[str, ...]], zone: tzinfo = UTC) -> None:
        self.clock, self.zone = clock, zone
        self.file: str | None = None
        """The one that the latest batch was read from."""
        self.changed: set[Monitor] = set()
        """Those whose stored records are out of date."""
        self.notes: list[str] = []
        self.notices: list[Notice] = []
        self._names = names
        self._events: dict[str, list[tuple[int, float, Event]]] = defaultdict(list)
        self._results: list[tuple[Ints, ChartResults]] = []

    def event(
        self, monitor: Monitor, kind: EventType, index: int, time: float, cause: Any, **fields: Any
    ) -> Event:
        """Add an event, whose id comes from its place in the data and from `cause`."""
        identity = event_id(monitor.name, kind, index, time, cause)
        fields.setdefault("severity", monitor.entry.spec.severity)
        fields["details"] = fields.get("details", {}) | monitor.entry.labels
        event = Event(identity, kind, monitor.name, index, self.dated(time), **fields)
        self.events_of(monitor.name).append((index, time, event))
        return event

    def dated(self, time: float) -> str | float | None:
        """A time as events carry it."""
        return format_time(time, self.clock, self.zone)

    def all_dated(self, times: Floats) -> list[str | float | None]:
        return format_times(times, self.clock, self.zone)

    def events_of(self, name: str) -> list[tuple[int, float, Event]]:
        """A monitor's events, each after its index and time, for the caller to add to."""
        return self._events[name]

    def warn(self, monitor: Monitor, index: int, time: float, topic: str, message: str) -> None:
        """A `warning` event, which also stands in the monitor's summary until it is withdrawn."""
        fields = {"message": message, "severity": "warning", "details": {"warning": topic}}
        self.event(monitor, "warning", index, time, topic, **fields)
        monitor.warnings[topic] = message
        self.changed.add(monitor)

    def withdraw_warning(self, monitor: Monitor, topic: str) -> None:
        monitor.warnings.pop(topic, None)
        self.changed.add(monitor)

    def trace(self, positions: Ints, results: ChartResults) -> None:
        """`positions` places the block's lanes among the set's monitors."""
        self._results.append((positions, results))

    def outcome(self) -> Outcome:
        traces = [
            results.trace(self._names(), self.clock, self.zone, positions)
            for positions, results in self._results
        ]
        return Outcome(self._in_order(), traces, self.notes, self.notices)

    def _in_order(self) -> list[Event]:
        """Each monitor's events by index, and different monitors' by time, whatever the batching."""
        if len(self._events) == 1:
            return [row[-1] for events in self._events.values() for row in sorted(events, key=itemgetter(0))]
        keyed = []
        for name, events in self._events.items():
            latest = -math.inf
            for index, time, event in sorted(events, key=itemgetter(0)):
                latest = time if time > latest else latest
                keyed.append((latest, index, name, event))
        return [row[-1] for row in sorted(keyed, key=itemgetter(0, 1, 2))]


def rounded(numbers: Floats, digits: int = 6) -> Floats:
    """To a few digits, which hides the last bits that may differ from one machine to the next."""
    numbers = numbers.clip(-1e300, 1e300)
    decimals = digits - 1 - np.floor(np.log10(np.maximum(np.abs(numbers), 1e-300)))
    # Whole powers of ten are exact, and their reciprocals are not.
    up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
    return np.asarray(np.round(numbers * up / down) * down / up)
