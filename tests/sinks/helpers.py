from contextlib import closing, contextmanager

from spcflow.core.sink import Sink
from spcflow.registry import default_registry
from spcflow.testing.sinks import CONTEXT, example_events

RAISED, STALE, AWKWARD, CLEARED, ADJUST = example_events()


def sink(kind, **options):
    return default_registry().validate(Sink, {"type": kind, **options})


def send(plugin, *events):
    with closing(plugin.open(CONTEXT)) as writer:
        writer.send(events)


def outage_of(server):
    @contextmanager
    def outage():
        server.stop()
        try:
            yield
        finally:
            server.start()

    return outage
