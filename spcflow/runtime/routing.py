"""Which sinks get an event."""

from collections.abc import Callable

from spcflow.core.event import Event
from spcflow.spec.root import Spec


def router(spec: Spec) -> Callable[[Event], list[str]]:
    """`spec.sinks_for`, remembered by the three fields that routes depend on."""
    known: dict[tuple[str, str, str], list[str]] = {}

    def route(event: Event) -> list[str]:
        key = event.monitor, event.type, event.severity
        if key not in known:
            known[key] = spec.sinks_for(event)
        return known[key]

    return route
