"""Finds the names that did come, for a monitor whose field never has."""

from collections.abc import Iterable

from spcflow.core.batch import Batch
from spcflow.core.names import matches, nearest
from spcflow.monitor.monitor import Monitor, MonitorEntry

PATIENCE = 30.0
"""Seconds after a source's first names, in which the others may still come."""
_MOST_NAMES = 20_000
_MOST_SEARCHES = 50
"""Each takes a moment, in the loop that feeds every monitor."""


class OfferedNames:
    """Not saved: a source offers its names again each time that it is opened."""

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._due: float | None = None
        self._has_told = False
        self._searches = 0
        self.has_unwanted = False
        """Whether the source also tells of the names that no monitor reads."""

    def add(self, batch: Batch) -> None:
        self.has_unwanted |= bool(batch.offered)
        if len(self._names) < _MOST_NAMES:
            self._names.update(batch.offered, () if self._names or self.has_unwanted else batch.fields)

    def hint(self, field: str) -> str:
        """Words to follow those on a monitor's silence, if other names have come."""
        return f": '{field}' has never come{self._nearest(field)}" if self._names else ""

    def _nearest(self, field: str) -> str:
        self._searches += 1
        near = nearest(field, self._names) if self._searches <= _MOST_SEARCHES else []
        return f". The nearest names that did: {', '.join(near)}" if near else ""

    def is_due(self, now: float) -> bool:
        """True once, when other names have been coming for a while."""
        if self._due is None and self._names:
            self._due = now + PATIENCE
        if self._has_told or self._due is None or now < self._due:
            return False
        self._has_told = True
        return True

    def notes(self, entries: Iterable[MonitorEntry], fed: Iterable[Monitor]) -> list[str]:
        """For each field that feeds none of its entry's monitors. With a pattern or `by`, there are none."""
        fields: dict[str, list[str]] = {}
        for monitor in fed:
            fields.setdefault(monitor.entry.name, []).append(monitor.field)
        notes = []
        for entry in entries:
            own = fields.get(entry.name, [])
            if own and entry.spec.stacked_fields:
                continue
            for field in set(entry.spec.watched(entry.name)).difference(own):
                if not any(matches(each, [field]) for each in own):
                    key = f" with a value of '{entry.spec.by}'" if entry.spec.by else ""
                    notes.append(f"{entry.name}: '{field}' has not come{key}{self._nearest(field)}")
        self._searches = 0
        return sorted(notes)
