"""The monitors of one partition."""

import json
import queue
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from spcflow.cluster.parcel import Parcel, partition_of
from spcflow.cluster.topics import cluster_of
from spcflow.core.errors import InputError, SpcflowError
from spcflow.core.event import Event
from spcflow.design.result import Design
from spcflow.design.sentence import describe
from spcflow.monitor.outcome import Outcome, Request, Status
from spcflow.monitor.station import Station
from spcflow.registry import default_registry
from spcflow.runtime.designer import Designer, Job
from spcflow.runtime.line import MOST_BACKLOG
from spcflow.runtime.observer import Notes
from spcflow.runtime.orphans import endings
from spcflow.runtime.sources import watched_sources
from spcflow.runtime.store.outbox import ENDINGS
from spcflow.runtime.tasks import log
from spcflow.spec.root import Spec

LONGEST_STEP = 1.0
"""Seconds that one message may spend on designs: a worker that stops polling is thrown out of its group."""
REPORT_EVERY = 60.0
_RECEIPTS, _ALARMS = "receipts", "alarms"


class Share:
    """A station for each source, which enrols only the monitors that live in this partition.

    Its blobs are the stations', the number of each sender's last parcel, and the open alarms.
    """

    def __init__(self, spec: Spec, partition: int, saved: Mapping[str, bytes], designer: Designer) -> None:
        self.retired = False
        self._spec, self._partition, self._designer = spec, partition, designer
        self._receipts: dict[str, int] = json.loads(saved.get(_RECEIPTS, b"{}"))
        self._alarms: dict[str, dict[str, object]] = json.loads(saved.get(_ALARMS, b"{}"))
        self._answers: queue.SimpleQueue[tuple[Request, Design | SpcflowError]] = queue.SimpleQueue()
        self._designing = 0
        self._announced: Design | None = None
        self._events: list[Event] = []
        self._errors: dict[str, str] = {}
        self._counts: Counter[Status] = Counter()
        self._report_due = 0.0
        by_source: dict[str, dict[str, bytes]] = {}
        for name in saved.keys() - {_RECEIPTS, _ALARMS}:
            source, _, key = name.rpartition("|")
            by_source.setdefault(source, {})[key] = saved[name]
        partitions = cluster_of(spec).partitions
        self.stations = {
            name: Station(
                spec.monitors_of(name),
                default_registry(),
                source.zone(),
                by_source.pop(name, {}),
                live=source.live,
                owns=lambda field, key: partition_of(field, key, partitions) == partition,
            )
            for name, source in watched_sources(spec).items()
        }
        self._notes = {name: Notes(name) for name in self.stations}
        self._unsaved: dict[str, bytes | None] = {
            f"{source}|{key}": None for source, blobs in by_source.items() for key in blobs
        }
        self._emit(list(endings(map(Event.from_json, self._alarms.values()), self.stations.values())))

    def take(self, parcel: Parcel) -> None:
        name, sender = parcel.source, f"{parcel.sender}/{parcel.source}"
        if parcel.number <= self._receipts.get(sender, 0):
            return
        self._receipts[sender] = parcel.number
        self._unsaved[_RECEIPTS] = json.dumps(self._receipts).encode()
        station, now = self.stations[name], time.time() if self._spec.sources[name].live else None
        self._note(name, station.finish() if parcel.batch is None else station.feed(parcel.batch, now))

    def keep_time(self) -> None:
        for name, station in self.stations.items():
            if self._spec.sources[name].live:
                self._note(name, station.advance(time.time()))

    def conclude(self) -> tuple[list[Event], dict[str, bytes | None]]:
        """See to the designs. Returns the events and the changed blobs since the last call."""
        for station in self.stations.values():
            if requests := station.take_requests():
                self._designing += len(requests)
                self._designer.submit(Job(requests, self._answers, lambda: not self.retired, self._spec))
        if self._designing:
            self._adopt()
            if not self._designing:
                self._report()
        if time.monotonic() >= self._report_due:
            self._report()
        events, blobs, self._events, self._unsaved = self._events, self._unsaved, [], {}
        if events:
            blobs[_ALARMS] = json.dumps(self._alarms).encode()
        for name, station in self.stations.items():
            blobs |= {f"{name}|{key}": blob for key, blob in station.save().items()}
        return events, blobs

    def _adopt(self) -> None:
        """With too many samples waiting, wait for designs rather than read on at full speed."""
        deadline = time.monotonic() + LONGEST_STEP
        crowded = sum(station.backlog for station in self.stations.values()) > MOST_BACKLOG
        with suppress(queue.Empty):
            while self._designing and (left := deadline - time.monotonic()) > 0:
                request, design = self._answers.get(crowded, left)
                self._designing -= 1
                name = request.spec.source or ""
                if isinstance(design, Design):
                    self._announce(request, design)
                    self._note(name, self.stations[name].adopt(request, design.plan))
                else:
                    self._note(name, self.stations[name].fail(request.name, str(design)))

    def _announce(self, request: Request, design: Design) -> None:
        """The many monitors of one entry may share a design."""
        if design is not self._announced:
            said = " ".join([describe(design.to_json(), request.spec.unit), *design.notes])
            log.info("designed '%s'. %s", request.name, said, extra={"monitor": request.name})
        self._announced = design

    def _note(self, source: str, outcome: Outcome) -> None:
        self._notes[source].add(outcome.notes)
        self._emit(outcome.events)

    def _emit(self, events: list[Event]) -> None:
        self._events += events
        for event in events:
            if event.type in ENDINGS:
                self._alarms[event.id] = event.to_json()
            elif event.ends:
                self._alarms.pop(event.ends, None)
            elif event.type == "warning":
                log.warning(
                    "monitor '%s': %s", event.monitor, event.message, extra={"monitor": event.monitor}
                )

    def _report(self) -> None:
        """Log the monitors' statuses if they have changed, and why any has failed."""
        self._report_due = time.monotonic() + REPORT_EVERY
        summaries = [item for station in self.stations.values() for item in station.summaries().items()]
        errors = {name: summary.error for name, summary in summaries if summary.error}
        for name, error in errors.items() - self._errors.items():
            log.error("%s", self._spec.locate(name, InputError(error)), extra={"monitor": name})
        counts = Counter(summary.status for _, summary in summaries)
        if counts != self._counts:
            statuses = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
            log.info("partition %d: %s", self._partition, statuses)
        self._errors, self._counts = errors, counts
