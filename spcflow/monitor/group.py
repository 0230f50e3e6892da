"""Monitors that handle their samples alike, from their first sample through learning to watching."""

import math
from collections.abc import Hashable, Iterable, Mapping
from datetime import tzinfo
from enum import IntEnum
from typing import Any

import numpy as np

from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, SpcflowError
from spcflow.design.advice.economics import LARGEST_SUBGROUP
from spcflow.design.plan import Plan
from spcflow.monitor import alarms, learning
from spcflow.monitor.alarms import Alarms
from spcflow.monitor.bank import Bank, bank_key
from spcflow.monitor.block import Block
from spcflow.monitor.intake import Intake
from spcflow.monitor.learning import Selector, assemble
from spcflow.monitor.member import Member
from spcflow.monitor.report import Plot, Report
from spcflow.monitor.routing import sample_columns
from spcflow.monitor.subgrouping import Subgrouper
from spcflow.monitor.table import Table, overlaid
from spcflow.monitor.waiting import WaitingRoom
from spcflow.spec.monitor import MonitorSpec


class Phase(IntEnum):
    """Saved with the state, so the numbers must stay."""

    LEARNING = 0
    DESIGNING = 1
    WATCHING = 2
    FAILED = 3


def seat_of(serial: Any, ticket: Any) -> Any:
    return (serial << 24) + ticket


class Group:
    """Its ledger has a row, the lane, for each monitor."""

    def __init__(self, spec: MonitorSpec, zone: tzinfo, live: bool, room: WaitingRoom) -> None:
        self.spec, self._live, self._room = spec, live, room
        self.members: list[Member] = []
        self.ledger, self._places = Table(), Table()
        self.intake = Intake(spec, self.ledger, self.members)
        self.alarms = Alarms(self.ledger, self.members, spec.clear_after)
        self.selector = Selector(spec.baseline, zone)
        self._subgrouper = None
        if spec.costs and not spec.subgroup:
            # The design chooses the subgroup's size, so subgroups are formed only once it is there.
            self._subgrouper = Subgrouper(sample_columns(spec), self.ledger, LARGEST_SUBGROUP)
        self.banks: list[Bank] = []
        self._shared: dict[Hashable, int] = {}
        self.ready: list[tuple[Member, Baseline | None]] = []
        """Monitors to be designed, for the station to collect."""
        self.changed = False
        self.changed_banks: set[int] = set()

    def add(self, member: Member, position: int, saved: Mapping[str, Any]) -> None:
        baseline = self.spec.baseline
        phase = Phase.LEARNING if baseline and not baseline.path else Phase.DESIGNING
        row = self.intake.columns | alarms.COLUMNS | learning.COLUMNS | {"phase": int(phase), "backlog": 0}
        row |= self._subgrouper.columns if self._subgrouper else {}
        member.lane = self.ledger.append(
            overlaid(row, saved) | {"serial": member.serial, "ticket": member.ticket}
        )
        self._places.append({"position": position, "bank": -1, "row": -1})
        self.members.append(member)
        self.changed = True

    def phase(self, member: Member) -> Phase:
        return Phase(self.ledger["phase"][member.lane])

    def enter(self, member: Member, phase: Phase) -> None:
        """Leave the bank or the waiting room, for a new phase."""
        if (bank := self._places["bank"][member.lane]) >= 0:
            self.banks[bank].state["serial"][self._places["row"][member.lane]] = -1
            self._places["bank"][member.lane] = -1
            self.changed_banks.add(int(bank))
        self._room.vacate(seat_of(member.serial, self.ledger["ticket"][member.lane]))
        self.ledger.put(member.lane, {"phase": phase, "backlog": 0, "ticket": member.ticket})
        self.changed = True

    def interval(self, member: Member) -> float | None:
        """The seconds until a monitor with variable intervals wants its next sample."""
        bank, row = (self._places[key][member.lane] for key in ("bank", "row"))
        if bank < 0 or member.plan is None or member.plan.pacing is None:
            return None
        interval = float(self.banks[bank].state["next_interval"][row])
        return None if math.isnan(interval) else interval

    def fail(self, member: Member, error: str, report: Report) -> None:
        self.enter(member, Phase.FAILED)
        member.error = error
        report.changed.add(member)

    def fail_lanes(self, lanes: Iterable[int], error: Exception, report: Report) -> None:
        text = str(error) if isinstance(error, SpcflowError) else f"{type(error).__name__}: {error}"
        for member in (self.members[lane] for lane in lanes):
            if member.error is None:
                self.fail(member, text, report)

    def take(self, blocks: Iterable[Block], report: Report) -> None:
        """Numbered samples, each lane's to where its phase needs them."""
        for block in blocks:
            self.changed = True
            for phase, part in block.by_lane(self.ledger["phase"][block.lanes]):
                if phase == Phase.WATCHING:
                    self._watch(part, report)
                elif phase == Phase.LEARNING:
                    for _, alike in part.by_lane(self.ledger["quota"][part.lanes] > 0):
                        self._learn(alike, report)
                elif phase == Phase.DESIGNING:
                    self.ledger["backlog"][part.lanes] += part.shape[1]
                    self._wait(part)
                else:
                    self._trace(part, report)

    def _trace(self, block: Block, report: Report) -> None:
        report.trace(self._places["position"][block.lanes], Plot(block))

    def _wait(self, block: Block) -> None:
        self._room.add(seat_of(self.ledger["serial"][block.lanes], self.ledger["ticket"][block.lanes]), block)

    def flush(self, report: Report) -> None:
        """The source has ended, so whatever was held back is charted as it is."""
        self.take(self.intake.flush(), report)
        for block in self._subgrouper.flush() if self._subgrouper else ():
            if self.ledger["phase"][block.lanes[0]] == Phase.WATCHING:
                self._chart(block, report)

    def _watch(self, block: Block, report: Report) -> None:
        if self._subgrouper is None:
            self._chart(block, report)
            return
        for row, lane in enumerate(block.lanes.tolist()):
            plan, after = self.members[lane].plan, int(self.ledger["baseline_end"][lane])
            size = plan.sampling.subgroup if plan else None
            for whole in self._subgrouper.complete(block.rows(slice(row, row + 1)), size, after):
                self._chart(whole, report)

    def _chart(self, block: Block, report: Report) -> None:
        for bank, part in block.by_lane(self._places["bank"][block.lanes]):
            plot = Plot(Block(self._places["row"][part.lanes], part.columns))
            self.changed_banks.add(bank)
            try:
                self.banks[bank].watch(plot, report)
            except Exception as error:
                self.fail_lanes(part.lanes, error, report)
            report.trace(self._places["position"][part.lanes], plot)

    def _learn(self, block: Block, report: Report) -> None:
        inside, ends = self.selector.select(block, self.ledger, report.clock)
        after = (ends[:, None] >= 0) & (np.arange(block.shape[1]) >= ends[:, None])
        for part in block.select(inside):
            self._wait(part)
        for part in block.select(~after):
            self._trace(part, report)
        for lane in block.lanes[ends >= 0].tolist():
            self._complete(self.members[lane], report)
        self.take(block.select(after), report)

    def end_learning(self, member: Member, report: Report) -> None:
        """The source has ended: a baseline with no set length is complete, and any other is too short."""
        taken = self.ledger["taken"][member.lane]
        needed = self.ledger["quota"][member.lane] or (self.spec.baseline and self.spec.baseline.first)
        if not needed:
            self._complete(member, report)
            return
        message = f"the data ended after {taken} of the baseline's {needed} samples"
        # It stays learning, so that a later run with the same state can carry on once the file has grown.
        member.error = str(DataError(message, cure="Lower the baseline's 'first', or get more data."))

    def _complete(self, member: Member, report: Report) -> None:
        """End a monitor's learning with the samples that it has."""
        samples = self._room.samples(seat_of(member.serial, member.ticket))
        if samples is None:
            cure = "Check its 'from', 'to' and 'where' against the data."
            self.fail(member, str(DataError("the baseline holds no samples", cure=cure)), report)
            return
        excluded = self.selector.excluded(samples, report.clock)
        self.ledger.put(member.lane, {"phase": Phase.DESIGNING, "baseline_end": samples["index"][-1]})
        self.ready.append((member, assemble(samples, excluded, report.clock, self.spec.max_gap)))
        self.changed = True

    def place(self, member: Member, plan: Plan, saved: Mapping[str, Any]) -> Bank:
        """Put a designed monitor in a bank, and start watching."""
        self.enter(member, Phase.WATCHING)
        member.plan, key = plan, bank_key(plan)
        number = self._shared.get(key, len(self.banks))
        bank = (
            self.banks[number] if number < len(self.banks) else Bank(plan, self.spec, self.alarms, self._live)
        )
        row = bank.add(member, saved)
        if number == len(self.banks):
            self.banks.append(bank)
        if key is not None:
            self._shared[key] = number
        self._places.put(member.lane, {"bank": number, "row": row})
        self.changed_banks.add(number)
        return bank

    def adopt(self, member: Member, plan: Plan, report: Report) -> None:
        """Start watching: primed on the baseline if the samples follow on from it, then those that waited."""
        samples = self._room.samples(seat_of(member.serial, member.ticket))
        bank = self.place(member, plan, {})
        if samples is None:
            return
        count = int(np.count_nonzero(samples["index"] <= self.ledger["baseline_end"][member.lane]))
        samples["value"][:count][self.selector.excluded(samples, report.clock)[:count]] = np.nan
        block = Block(np.array([member.lane]), {key: column[None] for key, column in samples.items()})
        if count and self._subgrouper is None:
            bank.prime(Block(self._places["row"][block.lanes], block.between(0, count).columns), report)
        if count < block.shape[1]:
            self._watch(block.between(count, block.shape[1]), report)
