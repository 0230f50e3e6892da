"""One derived field: its values from its inputs', with each series kept apart."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.batch import Batch
from spcflow.core.derived import Derivation
from spcflow.sources.derived.expression import parse
from spcflow.sources.derived.operations import HOUR, Rows, evaluate
from spcflow.sources.derived.pairing import REMEMBERED, Labels, Pairing, Round
from spcflow.sources.derived.series import Series

Key: TypeAlias = tuple[str, ...]
"""A series' values of `by`."""

_LONG_WAIT = 30
"""Values that wait for another input before a person is told."""
_LONGEST_KEY = 1000


class Derived(NamedTuple):
    """Samples for a long batch."""

    rows: Ints
    """The batch's row at which each became known."""
    times: Floats
    values: Floats
    labels: Sequence[Labels] = ()
    """Given where they may differ from that row's."""


class FieldState:
    """`notes` gathers what a person should know, by topic."""

    def __init__(self, derivation: Derivation, stored: Mapping[str, Any], notes: dict[str, str]) -> None:
        self.derivation, self._expression, self._notes = derivation, parse(derivation.expression), notes
        self.stored_name = json.dumps([derivation.meaning, derivation.by])
        own = stored.get(self.stored_name, {})
        self._pairings = {tuple(key): Pairing(derivation).restore(s) for key, s in own.get("pairings", ())}
        self._series = {tuple(key): Series(self._expression).restore(s) for key, s in own.get("series", ())}

    def stored(self) -> dict[str, Any]:
        return {
            "pairings": [[key, pairing.stored()] for key, pairing in self._pairings.items()],
            "series": [[key, series.stored()] for key, series in self._series.items()],
        }

    @property
    def is_idle(self) -> bool:
        """Whether no value waits for another input."""
        return all(pairing.is_idle for pairing in self._pairings.values())

    def of_whole_rows(self, batch: Batch, inputs: Floats) -> Floats:
        """For a wide batch that has every input, while idle."""
        series, times = self._parted(self._keys(batch, slice(None)), batch.rows), _times(batch)
        for key, rows in series if len(inputs) > 1 else ():
            if pairing := self._pairing(key):
                pairing.note_whole_rows(times[rows[-REMEMBERED - 1 :]].tolist(), inputs[:, rows[-1]].tolist())
        return self._evaluate(batch, inputs, times, series)

    def of_long(self, batch: Batch, rows: Sequence[Ints], messages: Ints, *, is_last: bool) -> Derived:
        """`rows` has each input's rows in the batch, and `messages` each row's message."""
        if len(rows) == 1:
            at, times = rows[0], _times(batch)[rows[0]]
            series = self._parted(self._keys(batch, at), len(at))
            return Derived(at, times, self._evaluate(batch, batch.values[:, at], times, series))
        found = [*self._rounds(batch, rows, messages), *(self._last_rounds(batch) if is_last else ())]
        inputs = np.array([each.values for _, _, each in found]).reshape(-1, len(rows)).T
        times = np.array([each.time for _, _, each in found])
        values = self._evaluate(batch, inputs, times, self._parted([key for _, key, _ in found], len(found)))
        at = np.array([row for row, _, _ in found], np.int64)
        return Derived(at, times, values, [each.labels for _, _, each in found])

    def _rounds(self, batch: Batch, rows: Sequence[Ints], messages: Ints) -> Iterator[tuple[int, Key, Round]]:
        at = np.concatenate(rows)
        order = np.argsort(at)
        at, places = at[order], np.repeat(np.arange(len(rows)), list(map(len, rows)))[order]
        texts = zip(*(column[at] for column in batch.labels.values()), strict=True)
        labels = [dict(zip(batch.labels, each, strict=True)) for each in texts] or [{}] * len(at)
        columns = messages[at], at, places, _times(batch)[at], batch.values[0, at]
        keys = self._keys(batch, at) or [()] * len(at)
        cells = zip(keys, *(column.tolist() for column in columns), labels, strict=True)
        for (key, _), message in groupby(cells, itemgetter(0, 1)):
            own = list(message)
            _, _, row, _, time, _, label = own[-1]
            if (pairing := self._pairing(key)) is None:
                yield row, key, Round(time, [math.nan] * len(rows), label)
                self._note_no_room()
                continue
            for cell in own:
                pairing.add(*cell[3:])
            yield from ((row, key, each) for each in pairing.rounds(hurry=bool(batch.offline)))
            if not pairing.is_idle and pairing.waiting == _LONG_WAIT:
                self._note_wait(key, pairing)

    def _last_rounds(self, batch: Batch) -> Iterator[tuple[int, Key, Round]]:
        """A round that lacks an input stays open, as a later run may find more in the file."""
        for key, pairing in self._pairings.items():
            if pairing.is_idle or not pairing.lacking():
                yield from ((batch.rows - 1, key, each) for each in pairing.close())
            elif pairing.waiting:
                self._note_wait(key, pairing)

    def _keys(self, batch: Batch, rows: Ints | slice) -> list[Key]:
        """Each row's, or none if the rows are one series."""
        columns = ([(text or "").strip() for text in batch.labels[name][rows]] for name in self.derivation.by)
        return list(zip(*columns, strict=True))

    def _parted(self, keys: Sequence[Key], count: int) -> list[tuple[Key, Ints]]:
        """Each series' rows."""
        if not self.derivation.by:
            return [((), np.arange(count))] if count else []
        rows: dict[Key, list[int]] = defaultdict(list)
        for row, key in enumerate(keys):
            rows[key].append(row)
        return [(key, np.array(own)) for key, own in rows.items()]

    def _has_room(self, kept: Mapping[Key, object], key: Key) -> bool:
        return len(kept) < self.derivation.most_series and sum(map(len, key)) <= _LONGEST_KEY

    def _pairing(self, key: Key) -> Pairing | None:
        if key not in self._pairings and self._has_room(self._pairings, key):
            self._pairings[key] = Pairing(self.derivation)
        return self._pairings.get(key)

    def _evaluate(
        self, batch: Batch, inputs: Floats, times: Floats, parted: Sequence[tuple[Key, Ints]]
    ) -> Floats:
        if not self._expression.slots:
            return evaluate(self._expression.root, Rows(inputs))
        values = np.full(len(times), math.nan)
        span = 1.0 if batch.times is None or batch.clock == "counter" else HOUR
        for key, rows in parted:
            if key not in self._series and self._has_room(self._series, key):
                self._series[key] = Series(self._expression)
            if (series := self._series.get(key)) is None:
                self._note_no_room()
                continue
            if batch.times is None or batch.distinct:
                values[rows] = series.take(
                    inputs[:, rows], None if batch.times is None else times[rows], span
                )
            else:
                keeps = self.derivation.keeps_same_time
                values[rows] = series.take_by_time(inputs[:, rows], times[rows], span, keeps)
            if series.has_fallen:
                cure = "For a value that may fall, write 'slope' in place of 'rate'"
                self._note("fell", f"is missing where its total falls, as at a reset. {cure}")
        return values

    def _note(self, topic: str, text: str) -> None:
        name = self.derivation.name
        self._notes.setdefault(f"{topic} {name}", f"the derived field '{name}' {text}")

    def _note_no_room(self) -> None:
        self._note(
            "room",
            f"keeps at most {self.derivation.most_series:,} series apart, and is missing for further values "
            f"of '{', '.join(self.derivation.by)}'. If they are all one series, give it 'by: []'",
        )

    def _note_wait(self, key: Key, pairing: Pairing) -> None:
        lacking = ", ".join(f"'{self.derivation.inputs[place]}'" for place in pairing.lacking())
        where = "".join(
            f" where '{by}' is '{text}'" for by, text in zip(self.derivation.by, key, strict=True)
        )
        cures = ["if that is sent only when it changes, give the field a long 'max_age'"]
        cures += ["if it is common to all series, give the field 'by: []'"] if key else []
        cures += ["if a file has one tag after another, give the source 'sort: true'"]
        self._note(
            f"wait {lacking}", f"has no values while it waits for {lacking}{where}: {'; '.join(cures)}"
        )


def _times(batch: Batch) -> Floats:
    return np.full(batch.rows, math.nan) if batch.times is None else batch.times
