"""The banks in which a group's designed monitors are charted."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

from spcflow.design.plan import Plan
from spcflow.monitor.block import Samples
from spcflow.monitor.collector import ChartResults, Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.phase2.chart_bank import ChartFault, bank_key
from spcflow.monitor.state.codec import Acceptance, pack_columns, stored_name
from spcflow.monitor.state.table import StateTable


class Bank(Protocol):
    """`ChartBank` says what each of these does. The blocks that a bank takes name its own rows."""

    monitors: list[Monitor]
    faults: dict[int, ChartFault]

    @property
    def state(self) -> StateTable: ...

    @property
    def key(self) -> Hashable | None: ...

    def add(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> tuple[int, list[str]]: ...

    def release(self, row: int) -> bool: ...

    def prime(self, baseline: Samples, collector: Collector) -> None: ...

    def watch(self, results: ChartResults, collector: Collector) -> None: ...

    def accept(self, row: int) -> Acceptance: ...


class Banks:
    """A group's banks by number, and where each of its monitors is among them."""

    def __init__(self, new_bank: Callable[[Plan], Bank]) -> None:
        self._new_bank, self._places = new_bank, StateTable()
        self._banks: list[Bank] = []
        self._shared: dict[Hashable, int] = {}
        self._vacant: set[int] = set()
        """Banks that all their monitors have left, whose numbers can be used again."""
        self._changed: set[int] = set()

    def __len__(self) -> int:
        return len(self._banks)

    def enrol(self) -> None:
        """For the group's next monitor, which is in no bank yet."""
        self._places.append({"bank": -1, "row": -1})

    def find(self, monitor: Monitor) -> tuple[Bank, int] | None:
        """Its bank and its row there, to be read."""
        number, row = (int(self._places[key][monitor.row]) for key in ("bank", "row"))
        return None if number < 0 else (self._banks[number], row)

    def open(self, monitor: Monitor) -> tuple[Bank, int]:
        """As `find`, for a monitor that has a bank, which is about to be changed."""
        self._changed.add(number := int(self._places["bank"][monitor.row]))
        return self._banks[number], int(self._places["row"][monitor.row])

    def split(self, block: Samples) -> Iterator[tuple[Bank, Samples, Samples]]:
        """Each bank that is to take some lanes, with those under the group's rows and under its own."""
        for number, part in block.split_by(self._places["bank"][block.rows]):
            self._changed.add(number)
            yield self._banks[number], part, replace(part, rows=self._places["row"][part.rows])

    def move_in(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> list[str]:
        """Into a bank that suits the plan, out of any other. Returns the columns that did not fit."""
        key = bank_key(plan)
        number = self._shared.get(key, min(self._vacant, default=len(self._banks)))
        bank = self._banks[number] if key in self._shared else self._new_bank(plan)
        row, misfits = bank.add(monitor, plan, stored)
        self._banks[number : number + 1] = [bank]
        self._vacant.discard(number)
        if bank.key is not None:
            self._shared[key] = number
        self.move_out(monitor)
        self._places.put(monitor.row, {"bank": number, "row": row})
        self._changed.add(number)
        return misfits

    def move_out(self, monitor: Monitor) -> None:
        if (number := int(self._places["bank"][monitor.row])) < 0:
            return
        bank, row = self.open(monitor)
        if bank.release(row):
            self._shared.pop(bank.key, None)
            self._vacant.add(number)
        self._places["bank"][monitor.row] = -1

    def stored_row(self, monitor: Monitor) -> dict[str, Any]:
        """A copy of its state, by stored names; empty if it is in no bank."""
        if (found := self.find(monitor)) is None:
            return {}
        return {stored_name(key): column[found[1]].copy() for key, column in found[0].state.arrays().items()}

    def save(self) -> Iterator[tuple[int, bytes]]:
        """The banks that have changed since the last call."""
        changed, self._changed = self._changed, set()
        return ((number, pack_columns(self._banks[number].state.arrays())) for number in changed)
