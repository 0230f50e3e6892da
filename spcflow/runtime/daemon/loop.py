"""The loop of a run that keeps state: take batches, feed the monitors, commit, and only then acknowledge.

One thread owns the monitors, but lends a source's to another for slow work, such as a reload. Sources, sinks
and designs each have their own, and if one dies the daemon stops with an error rather than run on half deaf.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from spcflow.core.errors import SpcflowError
from spcflow.registry import Registry, default_registry
from spcflow.runtime.controls import Controls, Watch
from spcflow.runtime.daemon.changes import Change, summary_of
from spcflow.runtime.daemon.health import DaemonHealth
from spcflow.runtime.daemon.meanwhile import Done, meanwhile
from spcflow.runtime.daemon.orders import carry_out_orders
from spcflow.runtime.daemon.source_loop import Services, SourceLoop
from spcflow.runtime.daemon.staging import Staged, fits, stage, stays_connected
from spcflow.runtime.daemon.status import StatusPublisher
from spcflow.runtime.logs import log
from spcflow.runtime.observer import Observer, Result
from spcflow.runtime.routing import orphans_endings, router, watched_sources
from spcflow.runtime.store.database import Database, StoreError
from spcflow.runtime.store.lock import UnwritableSign
from spcflow.runtime.store.reader import StoreReader
from spcflow.runtime.store.upkeep import owned_store, put_back
from spcflow.runtime.store.writer import Checkpoint, StoreWriter
from spcflow.runtime.workers.design import DesignPool, InlineDesigner
from spcflow.runtime.workers.sink import SinkPool, drain
from spcflow.runtime.workers.worker import GRACE, TICK, explain, halt
from spcflow.spec.loader import load_spec
from spcflow.spec.root import Spec

Written = TypeVar("Written")

MANY_MONITORS = 2000
"""From so many on, a source's summaries take too long for the other sources to wait."""


@contextmanager
def open_daemon(
    spec: Spec,
    folder: Path,
    observer: Observer,
    controls: Controls,
    registry: Registry | None = None,
    *,
    inline: bool = False,
) -> Iterator["Daemon"]:
    """Lock the state folder, and open it, for a daemon that is ready to run.

    With `inline` the loop waits for each design, which suits a run that nobody watches.
    """
    with owned_store(folder, lambda: controls.stop) as database:
        daemon = Daemon(spec, database, observer, controls, registry or default_registry(), inline=inline)
        try:
            yield daemon
        finally:
            daemon.close()


class Daemon:
    def __init__(
        self,
        spec: Spec,
        database: Database,
        observer: Observer,
        controls: Controls,
        registry: Registry,
        *,
        inline: bool = False,
    ) -> None:
        self.spec, self.health = spec, DaemonHealth()
        self.loops: dict[str, SourceLoop] = {}
        self._controls = controls
        self._route = router(spec)
        self._news = threading.Event()
        self._writer = StoreWriter(database)
        self._unwritable = UnwritableSign(database.folder)
        self._checkpoint = Checkpoint()
        self._status = StatusPublisher(self._writer)
        identity = database.fact("identity")
        self._sinks = SinkPool(database, identity)
        self._design_pool = InlineDesigner(registry, controls) if inline else DesignPool(self._news.set)
        self._services = Services(
            self._writer,
            StoreReader(database.folder),
            self._design_pool,
            observer,
            registry,
            identity,
            self._news.set,
            self._interval,
        )
        self._looked = self._expired = 0.0
        self._logs_failures = True
        self._is_apart = self._must_reconcile = False

    def run(
        self, *, watch: bool = False, stay: bool = False, check: Callable[[], None] | None = None
    ) -> Result:
        """Run until told to stop or, unless it is to `stay`, until the sources end. `check` may raise."""
        spec_file = Watch(self.spec.path) if watch and self.spec.path else None
        self._logs_failures = stay or any(source.live for source in self.spec.sources.values())
        self.start()
        while not self._controls.stop and (stay or not self._done()):
            self._news.wait(TICK)
            if self._controls.reload or (spec_file and spec_file.changed()):
                self.reload()
            if check:
                check()
            self.turn()
        return self._wind_down()

    def start(self) -> None:
        staged = stage(self.spec, self._services, {}, (), self._logs_failures)
        for loop in staged.loops.values():
            loop.source_worker.start()
        self._enforce(self.spec, staged)
        changes = staged.changes
        fates = {change.fate for change in changes.values()}
        if fates - {"kept"} and fates != {"new"}:
            log.info("the spec has changed since the last run: %s", summary_of(changes))
        self.health.enter("running")

    def turn(self) -> None:
        """Do all that is ready to be done."""
        self._news.clear()
        for task in (*(loop.source_worker for loop in self.loops.values()), *self._design_pool.workers):
            task.check()
        if looking := time.monotonic() >= self._looked + TICK:
            self._looked = time.monotonic()
            if not self._writer.database.is_in_place():
                raise put_back(self._writer.database)
            carry_out_orders(self._writer, self.spec, self.loops, self._checkpoint)
        for loop in [loop for loop in self.loops.values() if loop.is_settling]:
            part = Checkpoint()
            self._apart(partial(loop.step, part), [loop]).result()
            _add(part, self._checkpoint)
            self._commit()
            loop.source_worker.acknowledge()
        self._step([loop for loop in self.loops.values() if not loop.is_settling])
        self._persist(lambda: self._writer.compact(self.spec.retention))
        if looking:
            self._sinks.tend()
            self._persist(self._expire)
        if self._status.due:
            self._publish()

    def close(self) -> None:
        self._design_pool.close()
        halt([*(loop.source_worker for loop in self.loops.values()), *self._sinks.sink_workers.values()], 1)
        self._unwritable.close()
        self._services.reader.database.close()

    def _interval(self, source: str) -> float | None:
        loop = self.loops.get(source)
        return loop.monitor_set.interval() if loop else None

    def _done(self) -> bool:
        return all(loop.done for loop in self.loops.values())

    def _step(self, loops: Collection[SourceLoop], *, closing: bool = False) -> None:
        for loop in loops:
            loop.step(self._checkpoint, closing=closing)
        self._commit()
        for loop in loops:
            loop.source_worker.acknowledge()

    def _apart(self, work: Callable[[], Done], resting: Collection[SourceLoop]) -> Future[Done]:
        """Do work that may be slow, while all the loops but the `resting` ones carry on."""
        others = [loop for loop in self.loops.values() if loop not in resting]
        self._is_apart = True
        future = meanwhile(work, partial(self._step, others), self._news)
        self._is_apart = False
        return future

    def _commit(self) -> None:
        self.health.beat()
        if checkpoint := self._checkpoint:
            known = self._persist(lambda: self._writer.commit(checkpoint, self._route))
            self._checkpoint = Checkpoint()
            if checkpoint.events:
                self._sinks.wake()
            self._must_reconcile |= bool(known)
        # It looks at every monitor, so none may be in another thread's hands.
        if self._must_reconcile and not self._is_apart:
            self._reconcile()

    def _reconcile(self) -> None:
        """End the alarms that no monitor holds, and raise again those that only a monitor holds."""
        self._must_reconcile = False
        open_alarms, loops = self._writer.open_alarms(), self.loops.values()
        self._checkpoint.events += orphans_endings(open_alarms, (loop.monitor_set for loop in loops))
        on_record = {alarm.id for alarm in open_alarms}
        for loop in loops:
            if missing := loop.monitor_set.open_events().keys() - on_record:
                loop.raise_again(
                    dict.fromkeys(missing) | self._writer.ended_alarms(missing), self._checkpoint
                )
        self._commit()

    def _persist(self, write: Callable[[], Written]) -> Written:
        """Write, waiting for as long as the disk is full. Meanwhile nothing is taken or acknowledged."""
        while True:
            try:
                written = write()
            except StoreError as error:
                if self._controls.stop:
                    raise SpcflowError(f"{error}. What could not be saved was not acknowledged.") from error
                self._unwritable.show(True)
                self.health.set_store_error(str(error))
                with suppress(StoreError):
                    self._writer.expire(self.spec.retention)
                time.sleep(0.5)
            else:
                self._unwritable.show(False)
                self.health.set_store_error(None)
                return written

    def _publish(self) -> None:
        for loop in self.loops.values():
            if loop.changed and len(self.loops) > 1 and len(loop.monitor_set.names) >= MANY_MONITORS:
                self._apart(partial(self._status.prepare, loop), [loop]).result()
        self._persist(lambda: self._status.publish(self.spec, self.loops, self._sinks.sink_workers))

    def _expire(self) -> None:
        self._writer.unshelve(self._route)
        due = time.monotonic() >= self._expired + min(self.spec.retention / 20, 60)
        if due and not self._writer.expire(self.spec.retention):
            self._expired = time.monotonic()

    def reload(self) -> None:
        """The sources that the new spec leaves alone are served throughout."""
        self._controls.reload = False
        self.health.enter("reloading")
        path, registry = self.spec.path or "", self._services.registry
        load = partial(load_spec, path, registry, on_unreadable=lambda _: None, running=self.spec)
        loaded = self._apart(load, ())
        if error := loaded.exception() or self._change_to(loaded.result()):
            for fault in explain(error).splitlines():
                log.error("%s", fault)
            log.error("the spec was not reloaded, and the old one is still running")
            self._checkpoint.add_audit("reload failed", explain(error))
        self.health.enter("running")

    def _change_to(self, spec: Spec) -> BaseException | None:
        """Leave alone what it does not change. Returns why that could not be done, with all as it was."""
        leaving = {name: loop for name, loop in self.loops.items() if not fits(loop, spec)}
        kept = {name: loop for name, loop in self.loops.items() if name not in leaving}
        # Before the new loops are built, as it moves the state and the cursor on.
        self._disconnect(
            gone := [loop for loop in leaving.values() if not stays_connected(loop, spec)], kept.values()
        )
        work = partial(stage, spec, self._services, leaving, kept, self._logs_failures)
        if error := (future := self._apart(work, leaving.values())).exception():
            for loop in gone:
                loop.connect_again()
            self.health.sources = [loop.source_worker for loop in self.loops.values()]
            return error
        staged = future.result()
        if (spec.state, spec.http) != (self.spec.state, self.spec.http):
            log.warning("a change to 'state' or 'http' takes a restart")
        for name, loop in leaving.items():
            loop.runner.retired = True
            if loop not in gone:
                staged.loops[name].source_worker = loop.source_worker
        for name, loop in staged.loops.items():
            loop.is_settling = True
            if name not in leaving or leaving[name] in gone:
                loop.source_worker.start()
        self._checkpoint.add_audit("reload")
        self._enforce(spec, staged)
        untouched = {name: Change("kept") for loop in kept.values() for name in loop.monitor_set.names}
        log.info("reloaded %s: %s", spec.path, summary_of(untouched | staged.changes))
        return None

    def _enforce(self, spec: Spec, staged: Staged) -> None:
        self._sinks.configure(spec.sinks)
        loops = self.loops | staged.loops
        self.spec, self.loops = spec, {name: loops[name] for name in watched_sources(spec)}
        self._route, self.health.sources = router(spec), [loop.source_worker for loop in self.loops.values()]
        _add(staged.checkpoint, self._checkpoint)
        self._commit()
        self._reconcile()
        self._publish()

    def _disconnect(self, loops: Collection[SourceLoop], others: Collection[SourceLoop] = ()) -> None:
        """Stop sources, having committed and acknowledged all that they had read. The `others` carry on."""
        if not loops:
            return
        for loop in loops:
            loop.source_worker.pause()
        self._step(loops, closing=True)
        for loop in loops:
            loop.source_worker.stop()
        deadline = time.monotonic() + GRACE
        while not all(loop.source_worker.join(0.01) for loop in loops) and time.monotonic() < deadline:
            self._step(loops, closing=True)
            self._step(others)

    def _in_a_hurry(self) -> bool:
        self.health.beat()
        return self._controls.stop

    def _wind_down(self) -> Result:
        stopped, loops = not self._done(), self.loops.values()
        self.health.enter("stopping")
        self._disconnect(loops)
        deadline = time.monotonic() + GRACE
        while any(loop.runner.designing for loop in loops) and time.monotonic() < deadline:
            time.sleep(0.02)
            self._step(loops, closing=True)
        self._design_pool.close()
        self._publish()
        drain(self._sinks.sink_workers.values(), self._in_a_hurry)
        self._publish()
        for name, count in self._writer.backlogs().items():
            log.warning(
                "%s events wait for sink '%s' until the next run", f"{count:,}", name, extra={"sink": name}
            )
        summaries = {
            name: summary for loop in loops for name, summary in loop.monitor_set.summaries().items()
        }
        return Result(
            summaries, [loop.source_worker.error for loop in loops if loop.source_worker.error], stopped
        )


def _add(part: Checkpoint, checkpoint: Checkpoint) -> None:
    """Add what has come later to a checkpoint."""
    for key, item in vars(part).items():
        if isinstance(item, dict):
            getattr(checkpoint, key).update(item)
        elif isinstance(item, list):
            getattr(checkpoint, key).extend(item)
        elif item is not None:
            setattr(checkpoint, key, item)
