"""The loop of a run that keeps state: take batches, feed the monitors, commit, and only then acknowledge.

One thread owns the monitors. Sources, sinks and designs each have their own, and if one dies the
daemon stops with an error rather than run on half deaf.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spcflow.core.errors import SpcflowError
from spcflow.registry import Registry, default_registry
from spcflow.runtime.bulletin import Bulletin
from spcflow.runtime.controls import Controls, Watch
from spcflow.runtime.courier import drain
from spcflow.runtime.designer import Designer
from spcflow.runtime.dispatch import Dispatch
from spcflow.runtime.line import TICK, Line, Services
from spcflow.runtime.observer import Observer, Result
from spcflow.runtime.orphans import endings
from spcflow.runtime.routing import router
from spcflow.runtime.sources import watched_sources
from spcflow.runtime.store.database import Database, StoreError
from spcflow.runtime.store.ledger import Changes, Ledger
from spcflow.runtime.store.lock import locked
from spcflow.runtime.tasks import GRACE, explain, halt, log
from spcflow.runtime.vitals import Vitals
from spcflow.spec.loader import load_spec
from spcflow.spec.root import Spec


@contextmanager
def open_daemon(
    spec: Spec, folder: Path, observer: Observer, controls: Controls, registry: Registry | None = None
) -> Iterator["Daemon"]:
    """Lock the state folder, and open it, for a daemon that is ready to run."""
    with locked(folder), Database(folder, owner=True) as database:
        daemon = Daemon(spec, database, observer, controls, registry or default_registry())
        try:
            yield daemon
        finally:
            daemon.close()


class Daemon:
    def __init__(
        self, spec: Spec, database: Database, observer: Observer, controls: Controls, registry: Registry
    ) -> None:
        self.spec, self.vitals = spec, Vitals()
        self.lines: dict[str, Line] = {}
        self._controls = controls
        self._route = router(spec)
        self._news = threading.Event()
        self._ledger = Ledger(database)
        self._changes = Changes()
        self._bulletin = Bulletin(self._ledger)
        identity = database.fact("identity")
        self._dispatch = Dispatch(database, identity)
        self._designer = Designer(self._news.set)
        self._services = Services(
            self._ledger, self._designer, observer, registry, identity, self._news.set, self._interval
        )
        self._looked = self._expired = 0.0

    def run(
        self, *, watch: bool = False, stay: bool = False, check: Callable[[], None] | None = None
    ) -> Result:
        """Run until told to stop or, unless it is to `stay`, until the sources end. `check` may raise."""
        spec_file = Watch(self.spec.path) if watch and self.spec.path else None
        self._bulletin.logs_failures = stay or any(source.live for source in self.spec.sources.values())
        self._configure(self.spec, self._new_lines(self.spec))
        self.vitals.enter("running")
        while not self._controls.stop and (stay or not self._done()):
            self._news.wait(TICK)
            if self._controls.reload or (spec_file and spec_file.changed()):
                self._reload()
            if check:
                check()
            self._turn()
        return self._wind_down()

    def _turn(self) -> None:
        """Do all that is ready to be done."""
        self._news.clear()
        for task in (*(line.pump for line in self.lines.values()), *self._designer.workers):
            task.check()
        if looking := time.monotonic() >= self._looked + TICK:
            self._looked = time.monotonic()
            self._obey()
        self._step(self.lines.values())
        self._persist(lambda: self._ledger.compact(self.spec.retention))
        if looking:
            self._dispatch.tend()
            self._persist(self._expire)
        if self._bulletin.due:
            self._publish()

    def close(self) -> None:
        self._designer.close()
        halt([*(line.pump for line in self.lines.values()), *self._dispatch.couriers.values()], 1)

    def _interval(self, source: str) -> float | None:
        line = self.lines.get(source)
        return line.station.interval() if line else None

    def _done(self) -> bool:
        return all(line.done for line in self.lines.values())

    def _step(self, lines: Collection[Line], *, closing: bool = False) -> None:
        for line in lines:
            line.step(self._changes, closing=closing)
        self._commit()
        for line in lines:
            line.pump.acknowledge()

    def _commit(self) -> None:
        self.vitals.beat()
        if changes := self._changes:
            self._persist(lambda: self._ledger.commit(changes, self._route))
            self._changes = Changes()
            if changes.events:
                self._dispatch.wake()

    def _persist(self, write: Callable[[], None]) -> None:
        """Write, waiting for as long as the disk is full. Meanwhile nothing is taken or acknowledged."""
        while True:
            try:
                write()
            except StoreError as error:
                if self._controls.stop:
                    raise SpcflowError(f"{error}. What could not be saved was not acknowledged.") from error
                self.vitals.set_store_error(str(error))
                with suppress(StoreError):
                    self._ledger.expire(self.spec.retention)
                time.sleep(0.5)
            else:
                return self.vitals.set_store_error(None)

    def _publish(self) -> None:
        self._persist(lambda: self._bulletin.publish(self.spec, self.lines, self._dispatch.couriers))

    def _expire(self) -> None:
        self._ledger.unshelve(self._route)
        due = time.monotonic() >= self._expired + min(self.spec.retention / 20, 60)
        if due and not self._ledger.expire(self.spec.retention):
            self._expired = time.monotonic()

    def _obey(self) -> None:
        for order in self._ledger.rebaselines():
            self._changes.obeyed.append(order.id)
            try:
                source = self.spec.monitors[self.spec.entry_of(order.monitor)].source
                self.lines[source or ""].rebaseline(order, self._changes)
            except KeyError:
                self._audit("rebaseline failed", "the monitor is no longer in the spec", order.monitor)

    def _audit(self, action: str, note: str = "", monitor: str | None = None) -> None:
        self._changes.audit.append({"action": action, "monitor": monitor, "note": note})

    def _reload(self) -> None:
        self._controls.reload = False
        self.vitals.enter("reloading")
        try:
            spec = load_spec(self.spec.path or "", self._services.registry, on_unreadable=lambda _: None)
            new = self._new_lines(spec)
        except Exception as error:
            for fault in explain(error).splitlines():
                log.error("%s", fault)
            log.error("the spec was not reloaded, and the old one is still running")
            self._audit("reload failed", explain(error))
        else:
            if (spec.state, spec.http) != (self.spec.state, self.spec.http):
                log.warning("a change to 'state' or 'http' takes a restart")
            self._audit("reload")
            self._configure(spec, new)
            log.info("reloaded %s", spec.path)
        self.vitals.enter("running")

    def _new_lines(self, spec: Spec) -> dict[str, Line]:
        changed = [name for name in watched_sources(spec) if not _fits(self.lines.get(name), spec)]
        return {name: Line(name, spec, self._services) for name in changed}

    def _configure(self, spec: Spec, new: dict[str, Line]) -> None:
        """Make the lines and couriers those of a spec, and leave alone what it does not change."""
        sources, old = watched_sources(spec), self.lines
        replaced = [
            line
            for name, line in old.items()
            if name not in sources or (name in new and not _pumps_for(line, new[name]))
        ]
        self._disconnect(replaced)
        for line in replaced:
            # Disconnecting moved the state and the cursor on.
            if line.name in new:
                new[line.name] = Line(line.name, spec, self._services)
        for name, line in old.items():
            line.retired = name in new or name not in sources
        for name, line in new.items():
            if name in old and old[name] not in replaced:
                line.pump = old[name].pump
            else:
                line.pump.start()
        self.spec, self.lines = spec, {name: new.get(name) or old[name] for name in sources}
        self._route, self.vitals.sources = router(spec), [line.pump for line in self.lines.values()]
        self._dispatch.configure(spec.sinks)
        self._changes.spec = spec
        self._changes.events += endings(
            self._ledger.open_alarms(), (line.station for line in self.lines.values())
        )
        self._commit()
        self._publish()

    def _disconnect(self, lines: Collection[Line]) -> None:
        """Stop sources, having committed and acknowledged all that they had read."""
        if not lines:
            return
        for line in lines:
            line.pump.pause()
        self._step(lines, closing=True)
        for line in lines:
            line.pump.stop()
        deadline = time.monotonic() + GRACE
        while not all(line.pump.join(0.01) for line in lines) and time.monotonic() < deadline:
            self._step(lines, closing=True)

    def _in_a_hurry(self) -> bool:
        self.vitals.beat()
        return self._controls.stop

    def _wind_down(self) -> Result:
        stopped, lines = not self._done(), self.lines.values()
        self.vitals.enter("stopping")
        self._disconnect(lines)
        deadline = time.monotonic() + GRACE
        while any(line.designing for line in lines) and time.monotonic() < deadline:
            time.sleep(0.02)
            self._step(lines, closing=True)
        self._designer.close()
        self._publish()
        drain(self._dispatch.couriers.values(), self._in_a_hurry)
        self._publish()
        for name, count in self._ledger.backlogs().items():
            log.warning(
                "%s events wait for sink '%s' until the next run", f"{count:,}", name, extra={"sink": name}
            )
        summaries = {name: summary for line in lines for name, summary in line.station.summaries().items()}
        return Result(summaries, [line.pump.error for line in lines if line.pump.error], stopped)


def _fits(line: Line | None, spec: Spec) -> bool:
    """Whether a line can carry on as it is. A reload gives one whose source has failed another try."""
    return (
        line is not None
        and line.pump.error is None
        and (line.source, line.monitors) == (spec.sources[line.name], spec.monitors_of(line.name))
    )


def _pumps_for(old: Line, new: Line) -> bool:
    same = (old.source, old.pump.context.wanted) == (new.source, new.station.wanted)
    return same and old.pump.error is None
