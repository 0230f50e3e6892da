"""The loop of a run that keeps state: take batches, feed the monitors, commit, and only then acknowledge.

One thread owns the monitors. Sources, sinks and designs each have their own, and if one dies the
daemon stops with an error rather than run on half deaf.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from spcflow.core.errors import SpcflowError
from spcflow.registry import Registry, default_registry
from spcflow.runtime.audit import notice_lines
from spcflow.runtime.controls import Controls, Watch
from spcflow.runtime.daemon.changes import Change, changes_of, report_names, source_notices, summary_of
from spcflow.runtime.daemon.health import DaemonHealth
from spcflow.runtime.daemon.orders import carry_out_orders
from spcflow.runtime.daemon.source_loop import Services, SourceLoop
from spcflow.runtime.daemon.status import StatusPublisher
from spcflow.runtime.logs import log, log_notices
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
        changes = self._configure(self.spec, self._new_loops(self.spec))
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
        self._step(self.loops.values())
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

    def _commit(self) -> None:
        self.health.beat()
        if checkpoint := self._checkpoint:
            known = self._persist(lambda: self._writer.commit(checkpoint, self._route))
            self._checkpoint = Checkpoint()
            if checkpoint.events:
                self._sinks.wake()
            if known:
                self._reconcile()

    def _reconcile(self) -> None:
        """End the alarms that no monitor holds, and raise again those that only a monitor holds."""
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
        self._persist(lambda: self._status.publish(self.spec, self.loops, self._sinks.sink_workers))

    def _expire(self) -> None:
        self._writer.unshelve(self._route)
        due = time.monotonic() >= self._expired + min(self.spec.retention / 20, 60)
        if due and not self._writer.expire(self.spec.retention):
            self._expired = time.monotonic()

    def reload(self) -> None:
        self._controls.reload = False
        self.health.enter("reloading")
        try:
            spec = load_spec(
                self.spec.path or "", self._services.registry, on_unreadable=lambda _: None, running=self.spec
            )
            new = self._new_loops(spec)
        except Exception as error:
            for fault in explain(error).splitlines():
                log.error("%s", fault)
            log.error("the spec was not reloaded, and the old one is still running")
            self._checkpoint.add_audit("reload failed", explain(error))
        else:
            if (spec.state, spec.http) != (self.spec.state, self.spec.http):
                log.warning("a change to 'state' or 'http' takes a restart")
            self._checkpoint.add_audit("reload")
            log.info("reloaded %s: %s", spec.path, summary_of(self._configure(spec, new)))
        self.health.enter("running")

    def _new_loops(self, spec: Spec) -> dict[str, SourceLoop]:
        changed = [name for name in watched_sources(spec) if not _fits(self.loops.get(name), spec)]
        return {name: SourceLoop(name, spec, self._services) for name in changed}

    def _configure(self, spec: Spec, new: dict[str, SourceLoop]) -> dict[str, Change]:
        """Make the loops and the sinks' workers those of a spec, and leave alone what it does not change."""
        sources, old = watched_sources(spec), self.loops
        replaced = [
            loop
            for name, loop in old.items()
            if name not in sources or (name in new and not _reads_for(loop, new[name]))
        ]
        self._disconnect(replaced)
        self._sinks.configure(spec.sinks)
        names = self._writer.name_changes(spec)
        # Disconnecting moved the state and the cursor on. A renamed source's are under its old name.
        for name in new.keys() & {*names.sources, *(loop.name for loop in replaced)}:
            new[name] = SourceLoop(name, spec, self._services, names.sources.get(name))
        for name, loop in old.items():
            loop.runner.retired = name in new or name not in sources
        for name, loop in new.items():
            loop.runner.logs_failures = self._logs_failures
            if earlier := old.get(names.sources.get(name, name)):
                loop.monitor_set.take_over_silences(earlier.monitor_set)
            if name in old and old[name] not in replaced:
                loop.source_worker = old[name].source_worker
            else:
                loop.source_worker.start()
        self.spec, self.loops = spec, {name: new.get(name) or old[name] for name in sources}
        self._route, self.health.sources = router(spec), [loop.source_worker for loop in self.loops.values()]
        self._checkpoint.spec = spec
        notices = [notice for loop in new.values() for notice in loop.start(self._checkpoint)]
        report_names(names, spec, self._writer, self._checkpoint)
        monitor_sets = {name: loop.monitor_set for name, loop in self.loops.items()}
        log_notices(of_sources := source_notices(names, self._writer, monitor_sets, self._services.registry))
        self._checkpoint.audit += notice_lines(of_sources)
        self._commit()
        self._reconcile()
        self._publish()
        untouched = (loop for name, loop in self.loops.items() if name not in new)
        kept = {name: Change("kept") for loop in untouched for name in loop.monitor_set.names}
        return kept | changes_of((loop.monitor_set for loop in new.values()), notices + of_sources)

    def _disconnect(self, loops: Collection[SourceLoop]) -> None:
        """Stop sources, having committed and acknowledged all that they had read."""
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


def _fits(loop: SourceLoop | None, spec: Spec) -> bool:
    """Whether a loop can carry on as it is. A reload gives a failed source or monitor another try."""
    return (
        loop is not None
        and loop.source_worker.error is None
        and not loop.monitor_set.has_failures
        and (loop.source, loop.monitors) == (spec.sources[loop.name], spec.monitors_of(loop.name))
    )


def _reads_for(old: SourceLoop, new: SourceLoop) -> bool:
    same = (old.source, old.source_worker.context.wanted) == (new.source, new.monitor_set.wanted)
    return same and old.source_worker.error is None
