"""A daemon's couriers, one for each sink of its spec."""

from collections.abc import Mapping

from spcflow.core.sink import Sink, SinkContext
from spcflow.runtime.courier import Courier
from spcflow.runtime.store.database import Database
from spcflow.runtime.store.outbox import Outbox
from spcflow.runtime.tasks import halt


class Dispatch:
    """A sink's queue goes by its name, so it outlives both a change of options and the sink itself."""

    def __init__(self, database: Database, identity: str) -> None:
        self.couriers: dict[str, Courier] = {}
        self._database, self._identity = database, identity
        self._leaving: dict[str, Courier] = {}
        self._wanted: Mapping[str, Sink] = {}

    def configure(self, sinks: Mapping[str, Sink]) -> None:
        self._wanted = sinks
        for name, courier in list(self.couriers.items()):
            if sinks.get(name) != courier.sink:
                self._leaving[name] = self.couriers.pop(name)
                courier.stop()
        halt(self._leaving.values(), 0.1)
        self.tend()

    def tend(self) -> None:
        """Start each courier once its predecessor has ended, since two on one queue would break its order."""
        self._leaving = {name: courier for name, courier in self._leaving.items() if not courier.join(0)}
        for name, sink in self._wanted.items():
            if name in self.couriers:
                self.couriers[name].check()
            elif name not in self._leaving:
                courier = Courier(sink, SinkContext(name, self._identity), Outbox(self._database, name))
                self.couriers[name] = courier
                courier.start()

    def wake(self) -> None:
        for courier in self.couriers.values():
            courier.wake()
