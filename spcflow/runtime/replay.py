"""A run of finite sources that keeps nothing, and gives the same events in the same order each time."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from spcflow.core.baseline import Baseline
from spcflow.core.batch import coalesced
from spcflow.core.errors import InputError, SpcflowError
from spcflow.core.event import Event
from spcflow.core.machine import cores
from spcflow.core.sink import SinkContext
from spcflow.core.source import SourceContext
from spcflow.design.plan import Plan
from spcflow.design.result import Design
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import DesignRequest, Outcome, Summary, Trace
from spcflow.registry import Registry, default_registry
from spcflow.runtime.controls import Controls
from spcflow.runtime.observer import Observer, Result
from spcflow.runtime.routing import router, watched_sources
from spcflow.runtime.runner import DesignJob, Runner
from spcflow.runtime.workers.design import InlineDesigner
from spcflow.runtime.workers.sink import PATIENCE, MemoryQueue, SinkWorker, drain
from spcflow.runtime.workers.source import SourceWorker
from spcflow.spec.root import Spec

MOST_UNSENT = 2000
AHEAD = 4
"""For each core: the designs to keep queued, and the most sources to open early for that."""
MOST_STEPS_AHEAD = 16
"""Of a source that is opened early, whose results wait in memory."""


@dataclass
class Replay(Observer):
    """All that happened in a run, in memory."""

    designs: dict[str, Design] = field(default_factory=dict)
    baselines: dict[str, Baseline | None] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    summaries: dict[str, Summary] = field(default_factory=dict)
    """A monitor that failed has its `error` here, and perhaps no design."""
    plans: dict[str, Plan | None] = field(default_factory=dict)
    """As they were at the end, which for an adapting monitor is not as designed."""

    def designed(self, request: DesignRequest, design: Design | SpcflowError) -> None:
        self.baselines[request.name] = request.baseline
        if isinstance(design, Design):
            self.designs[request.name] = design

    def charted(self, outcome: Outcome) -> None:
        self.events += outcome.events
        self.traces += outcome.traces


def replay(
    spec: Spec, registry: Registry | None = None, prepare: Callable[[MonitorSet], None] | None = None
) -> Replay:
    """Run a finite spec with no sinks. Raises the error of a source that cannot be read.

    `prepare` is given each source's monitors before their first sample.
    """
    for name, source in watched_sources(spec).items():
        if source.live:
            raise InputError(f"source '{name}' never ends", spec.path, cure="Point it at recorded data.")
    record = Replay()
    player = _Player(spec, registry, record, Controls(), lambda events: None, prepare)
    result = player.play()
    if result.errors:
        raise result.errors[0]
    record.summaries, record.plans = result.summaries, player.plans
    return record


def run_once(spec: Spec, observer: Observer, controls: Controls, registry: Registry | None = None) -> Result:
    """Run a finite spec into its sinks."""
    queues = {name: MemoryQueue() for name in spec.sinks}
    sink_workers = {
        name: SinkWorker(sink, SinkContext(name), queues[name]) for name, sink in spec.sinks.items()
    }

    route = router(spec)

    def send(events: list[Event]) -> None:
        for name, sink_worker in sink_workers.items():
            waiting = queues[name].events
            while len(waiting) > MOST_UNSENT and sink_worker.health.state != "down" and not controls.stop:
                sink_worker.check()
                time.sleep(0.005)
            waiting += [event for event in events if name in route(event)]
            sink_worker.wake()

    for sink_worker in sink_workers.values():
        sink_worker.start()
    try:
        result = _Player(spec, registry, observer, controls, send).play()
    finally:
        drain(sink_workers.values(), lambda: controls.stop)
    for name, queue in queues.items():
        if lost := len(queue.events) + queue.refused:
            why = sink_workers[name].health.error or (
                "it refused them" if queue.refused else "the run was stopped"
            )
            cure = "With --state DIR, events wait on disk until a sink can take them."
            result.errors.append(SpcflowError(f"sink '{name}' missed {lost:,} of its events: {why}. {cure}"))
    return result


class _Player:
    """Gives out the sources' events one source after another, and waits for each design, so nothing races.

    While it waits, it reads later sources as far as their first designs, so that every core has work.
    """

    def __init__(
        self,
        spec: Spec,
        registry: Registry | None,
        observer: Observer,
        controls: Controls,
        send: Callable[[list[Event]], None],
        prepare: Callable[[MonitorSet], None] | None = None,
    ) -> None:
        self._spec, self._observer, self._controls, self._send = spec, observer, controls, send
        self._registry, self._prepare = registry or default_registry(), prepare
        self._designer = InlineDesigner(self._registry, controls)
        self._unopened = deque(watched_sources(spec).items())
        self._opened: deque[_Playback] = deque()
        self.plans: dict[str, Plan | None] = {}

    def play(self) -> Result:
        result = Result()
        try:
            while self._opened or self._unopened:
                self._play(self._opened[0] if self._opened else self._open(), result)
                self._opened.popleft().worker.stop()
        finally:
            self._designer.close()
            for playback in self._opened:
                playback.worker.stop()
        result.stopped = self._controls.stop
        return result

    def _open(self) -> "_Playback":
        name, source = self._unopened.popleft()
        monitor_set = MonitorSet(self._spec.monitors_of(name), self._registry, source.zone())
        if self._prepare:
            self._prepare(monitor_set)
        playback = _Playback(name, self._spec, monitor_set, self._designer, self._observer, self._controls)
        self._opened.append(playback)
        return playback

    def _play(self, playback: "_Playback", result: Result) -> None:
        while playback.has_results or playback.step():
            while playback.waits and self._may_open_early():
                self._open().read_ahead()
            self._send(playback.events())
        monitor_set = playback.runner.monitor_set
        result.summaries |= (summaries := monitor_set.summaries())
        self.plans |= {name: monitor_set.plan(name) for name, summary in summaries.items() if summary.charted}
        result.errors += [playback.worker.error] if playback.worker.error else []

    def _may_open_early(self) -> bool:
        has_room = max(len(self._opened), len(self._designer.queue)) < AHEAD * cores()
        return has_room and bool(self._unopened) and not self._controls.stop


class _Playback:
    """One source and its monitors. A step only asks for designs, and `events` then waits for them."""

    blocking = True
    """As the runner's designer, it answers in the runner's thread."""

    def __init__(
        self,
        name: str,
        spec: Spec,
        monitor_set: MonitorSet,
        designer: InlineDesigner,
        observer: Observer,
        controls: Controls,
    ) -> None:
        self._designer, self._controls = designer, controls
        self.runner = Runner(monitor_set, self, name, spec, observer)
        self.runner.logs_failures = False
        self.has_results = False
        self._answers: list[Callable[[], None]] = []
        self._news = threading.Event()
        context = SourceContext(name, monitor_set.wanted)
        self.worker = SourceWorker(spec.sources[name], context, self._news.set, PATIENCE)
        self.worker.start()
        self._steps = self._outcomes()

    @property
    def waits(self) -> bool:
        return bool(self._answers)

    def submit(self, job: DesignJob) -> None:
        self._answers.append(self._designer.begin(job))

    def step(self) -> Outcome | None:
        """None once the source has ended."""
        if (outcome := next(self._steps, None)) is not None:
            self.runner.apply(outcome)
            self.runner.design()
            self.has_results = True
        return outcome

    def read_ahead(self) -> None:
        """Up to the first designs or events. Events of two steps could come out in another order."""
        for _ in range(MOST_STEPS_AHEAD):
            if (outcome := self.step()) is None or outcome.events or self.waits:
                return

    def events(self) -> list[Event]:
        while self._answers:
            self._answers.pop(0)()
            self.runner.design()
        self.has_results = False
        return self.runner.drain().events

    def _outcomes(self) -> Iterator[Outcome]:
        runner, worker = self.runner, self.worker
        while not worker.exhausted and not self._controls.stop:
            self._news.wait(0.2)
            self._news.clear()
            worker.check()
            runner.heed(batches := worker.pop_batches())
            for batch in coalesced(batches):
                yield runner.monitor_set.feed(batch)
                while runner.monitor_set.is_behind and not self._controls.stop:
                    yield runner.monitor_set.catch_up()
            worker.acknowledge()
        if worker.error is not None:
            yield runner.monitor_set.source_stopped(worker.stoppage())
        elif not self._controls.stop:
            yield runner.monitor_set.finish()
