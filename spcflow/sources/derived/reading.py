"""Reads a source, with the derived fields that its monitors want."""

import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spcflow.core.batch import Batch
from spcflow.core.derived import Derivation
from spcflow.core.names import fold, nearest
from spcflow.core.source import Source, SourceContext
from spcflow.sources.derived.deriver import Deriver, wanted_of_source

_STATE, _OWN = "spcflow.derived", "cursor"
"""The stored keys of a cursor that holds the derived fields' state, and beside it the source's own cursor."""
PATIENCE = 30.0
"""Seconds after a source's first names, in which the inputs may still come."""
_MOST_NAMES, _MOST_NOTES = 20_000, 20


def read_source(source: Source, context: SourceContext) -> Iterator[Batch]:
    """As `source.read`. The source sees neither the derived fields nor their state."""
    has_state = isinstance(context.cursor, dict) and _STATE in context.cursor
    if not (context.wanted.derived or has_state):
        return source.read(context)
    state, own = (context.cursor[_STATE], context.cursor[_OWN]) if has_state else ({}, context.cursor)
    batches = source.read(replace(context, wanted=wanted_of_source(context.wanted), cursor=own))
    return _with_derived(batches, context, state, own)


def _with_derived(batches: Iterator[Batch], context: SourceContext, state: Any, own: Any) -> Iterator[Batch]:
    derived = context.wanted.derived
    deriver, absent = Deriver(context.wanted, state), _AbsentInputs(derived)

    def with_cursor(batch: Batch) -> Batch:
        if not (batch.rows or batch.cursor is not None):
            return batch
        # The state of fields that have left the spec is dropped, so that they come back afresh.
        return replace(batch, cursor={_STATE: deriver.stored() if derived else {}, _OWN: own})

    try:
        for batch in batches:
            own = own if batch.cursor is None else batch.cursor
            noted = replace(batch, notes=(*batch.notes, *absent.notes_after(batch)))
            yield with_cursor(deriver.add_to(noted) if derived else batch)
    finally:
        if isinstance(batches, Generator):
            batches.close()
    if not context.stop.is_set():
        if last := deriver.finish():
            yield with_cursor(last)
        if notes := absent.notes():
            yield Batch((), np.empty((0, 0)), notes=notes)


class _AbsentInputs:
    """Tells once of the inputs that have never come, for sources whose fields `validate` cannot know."""

    def __init__(self, derived: Sequence[Derivation]) -> None:
        self._absent = {fold(name): (each.name, name) for each in derived for name in each.inputs}
        for each in derived:
            self._absent.pop(fold(each.name), None)
        self._offered: set[str] = set()
        self._due: float | None = None

    def notes_after(self, batch: Batch) -> tuple[str, ...]:
        if not self._absent:
            return ()
        for name in batch.fields if batch.rows else ():
            self._absent.pop(fold(name), None)
        if len(self._offered) < _MOST_NAMES:
            self._offered.update(batch.offered)
        if self._due is None and (batch.rows or batch.offered):
            self._due = time.monotonic() + PATIENCE
        return self.notes() if self._due is not None and time.monotonic() >= self._due else ()

    def notes(self) -> tuple[str, ...]:
        if self._due is None:
            return ()
        absent, self._absent, notes = list(self._absent.values()), {}, []
        for field, name in absent[:_MOST_NOTES]:
            near = ", ".join(nearest(name, self._offered))
            hint = f". The nearest names that did: {near}" if near else ""
            notes.append(f"'{name}', which the derived field '{field}' reads, has not come{hint}")
        return tuple(notes)
