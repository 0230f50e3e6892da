"""Finds which values of a derived field's inputs belong together, where they come one by one.

Values are taken in the order of their times, and gathered into rounds. A round gives one sample. It ends once
every input that is expected has come; or else when an input comes again, or too long after the others. An
input that is not in a round keeps its last value, unless that is out of date. Then the later values wait for
it, as it may only be behind, and if it has skipped the round, the sample is missing.

All goes by the data's own times, so the rounds depend neither on the batches nor on restarts.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeAlias

from spcflow.core.derived import Derivation

MOST_WAITING = 500
"""Values of one input that may wait for another."""
REMEMBERED = 9
"""An input's last times, from which its pace is judged."""
_PATIENCE = 3
"""Rounds that an input may be absent from before it is no longer expected in each."""
_APART = 0.75
"""Of a regular input's interval: a longer pause lies between rounds."""

Labels: TypeAlias = Mapping[str, str | None]


class Round(NamedTuple):
    time: float
    values: list[float]
    labels: Labels


class _Input:
    def __init__(self) -> None:
        self.value = math.nan
        self.times: list[float] = []
        self.missed = 0
        """Rounds in a row that it was not in."""
        self.is_behind = False
        """Whether its last value came after several later ones of another input."""
        self.queue: deque[tuple[float, float, Labels]] = deque()
        self._pace: tuple[float, bool] | None = None

    def note(self, times: Sequence[float], value: float) -> None:
        self.value, self.times, self._pace = value, [*self.times, *times][-REMEMBERED:], None

    def pace(self) -> tuple[float, bool]:
        """Its median interval, and whether nearly all are close to that."""
        if self._pace is None:
            steps = sorted(after - before for before, after in pairwise(self.times) if after > before)
            median = steps[(len(steps) - 1) // 2] if steps else math.inf
            odd = sum(abs(step - median) > median / 5 for step in steps)
            self._pace = median, len(steps) >= 4 and odd <= len(steps) // 4
        return self._pace


class Pairing:
    """The inputs of one series. `add` each value of a message, and then take the `rounds`."""

    def __init__(self, derivation: Derivation) -> None:
        self._max_age, self._on_change = derivation.max_age, derivation.on_change
        self._inputs = [_Input() for _ in derivation.inputs]
        self._all = (1 << len(self._inputs)) - 1
        self._members = self._last_members = 0
        """A bit for each input that is in the open round, and for each that was in the last."""
        self._time = math.nan
        """The latest of the open round, or of the last."""
        self._labels: Labels = {}
        self._is_instant = False
        """Whether all the open round's values have one time."""
        self._is_straggler = False
        """Whether the open round began with a value that is no later than the last round."""
        self._in_step = 0
        """Positive while the inputs have lately all come with the same times."""

    def stored(self) -> list[Any]:
        inputs = [
            [each.value, each.times, each.missed, each.is_behind, list(each.queue)] for each in self._inputs
        ]
        own = self._members, self._last_members, self._time, self._labels
        return [inputs, *own, self._is_instant, self._is_straggler, self._in_step]

    def restore(self, stored: list[Any]) -> Self:
        inputs, self._members, self._last_members, self._time, self._labels = stored[:5]
        self._is_instant, self._is_straggler, self._in_step = stored[5:]
        for each, own in zip(self._inputs, inputs, strict=True):
            each.value, each.times, each.missed, each.is_behind = own[:4]
            each.queue = deque(map(tuple, own[4]))
        return self

    @property
    def is_idle(self) -> bool:
        return not self._members

    @property
    def waiting(self) -> int:
        return max(len(each.queue) for each in self._inputs)

    def lacking(self) -> list[int]:
        """The inputs that the open round cannot do without."""
        return [self._inputs.index(each) for each in self._absent() if self._is_out_of_date(each)]

    def note_whole_rows(self, times: Sequence[float], last_values: Sequence[float]) -> None:
        """While idle, in place of a round for each row that has every input. The last ten times will do."""
        for each, value in zip(self._inputs, last_values, strict=True):
            each.note(times, value)
            each.missed, each.is_behind = 0, False
        for time in times:
            self._members, self._time, self._is_instant = self._all, time, not math.isnan(time)
            self._count_round()

    def add(self, place: int, time: float, value: float, labels: Labels) -> None:
        own = self._inputs[place]
        own.is_behind = any(len(each.queue) > 1 and each.queue[-2][0] > time for each in self._inputs)
        own.queue.append((time, value, labels))

    def rounds(self, *, hurry: bool = False) -> Iterator[Round]:
        """Those that have ended. In a `hurry`, nothing is waited for."""
        while (place := self._earliest()) is not None:
            time, value, labels = self._inputs[place].queue[0]
            if self._members and (self._members >> place & 1 or self._is_apart(time)):
                if not hurry and self._must_wait():
                    return
                yield from self.close()
                continue
            self._admit(place, time, value, labels)
            if not any(self._is_expected(each) for each in self._absent()):
                self._is_straggler = False
                yield from self.close()
        if hurry:
            yield from self.close()

    def close(self) -> Iterator[Round]:
        """End the open round, if there is one."""
        if not self._members:
            return
        values = [each.value for each in self._inputs]
        for place in self.lacking():
            values[place] = math.nan
        for place, each in enumerate(self._inputs):
            each.missed = 0 if self._members >> place & 1 else min(each.missed + 1, _PATIENCE)
        time = self._time
        if self._on_change:
            # A first report may bear the time of a change long ago.
            time = max([time, *(each.times[-1] for each in self._inputs if each.times)])
        self._count_round()
        if not self._is_straggler:
            yield Round(time, values, self._labels)

    def _count_round(self) -> None:
        was_whole = self._last_members == self._all
        if self._members == self._all:
            step = 1 if self._is_instant and was_whole else -1
        else:
            step = 0 if was_whole or self._members == self._last_members else -1
        self._in_step = min(max(self._in_step + step, 0), REMEMBERED - 1)
        self._members, self._last_members = 0, self._members

    def _earliest(self) -> int | None:
        """The input with the next value. Of those that tie, one that the round still lacks."""
        heads = [
            (-math.inf if math.isnan(time := each.queue[0][0]) else time, self._members >> place & 1, place)
            for place, each in enumerate(self._inputs)
            if each.queue
        ]
        return min(heads)[2] if heads else None

    def _admit(self, place: int, time: float, value: float, labels: Labels) -> None:
        own = self._inputs[place]
        if self._members:
            self._is_instant &= time == self._time
            self._time = self._time if math.isnan(time) or self._time > time else time
        else:
            self._is_straggler = time <= self._time and time not in own.times[-1:]
            self._time, self._is_instant = time, True
        self._members, self._labels = self._members | 1 << place, labels
        own.queue.popleft()
        own.note([time], value)

    def _absent(self) -> list[_Input]:
        return [each for place, each in enumerate(self._inputs) if not self._members >> place & 1]

    def _quickest(self) -> float:
        return min(each.pace()[0] for each in self._inputs)

    def _is_apart(self, time: float) -> bool:
        """Whether a value of this time is no part of the open round."""
        if not (pause := abs(time - self._time)) > 0:
            return False
        if self._in_step or self._is_straggler:
            return True
        for place, each in enumerate(self._inputs):
            if self._members >> place & 1 and each.queue and each.queue[0][0] == time:
                return True
        paces = (each.pace() for each in self._inputs)
        return any(is_regular and pause > _APART * interval for interval, is_regular in paces)

    def _must_wait(self) -> bool:
        if self._on_change or self._is_straggler or self.waiting > MOST_WAITING:
            return False
        return any(not self._inputs[place].queue for place in self.lacking())

    def _is_expected(self, absent: _Input) -> bool:
        if absent.queue and absent.queue[0][0] == self._time:
            return True
        if self._on_change:
            return self._in_step > 0 and not absent.missed
        if absent.missed < _PATIENCE or self._is_out_of_date(absent):
            return True
        interval, is_regular = absent.pace()
        return is_regular and self._time - absent.times[-1] >= interval - self._quickest() / 2

    def _is_out_of_date(self, absent: _Input) -> bool:
        if not absent.times:
            return True
        age = self._time - absent.times[-1]
        if self._on_change:
            return age > (self._max_age or math.inf)
        if self._max_age is not None:
            return abs(age) > self._max_age
        has_passed = bool(absent.queue) and absent.queue[0][0] > self._time
        if age < 0 or self._in_step or (absent.is_behind and not has_passed):
            return True
        # One that keeps pace with the quickest is due in every round; a slower one has an interval's grace.
        interval, is_regular = absent.pace()
        return is_regular and age > 2 * interval - 1.5 * self._quickest()
