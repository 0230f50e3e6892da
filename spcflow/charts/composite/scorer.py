"""Runs several scorers on the same points, and scores the one that is nearest to its limit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from spcflow.core.arrays import Floats, Ints, State
from spcflow.core.chart import CERTAIN, Scorer, Verdict, Watched
from spcflow.core.plotting import Composite
from spcflow.core.points import Points
from spcflow.core.process import Setting
from spcflow.stats.noise import SeededNoise
from spcflow.stats.sampler import sampler_of


@dataclass(frozen=True)
class MemberChart:
    """One of a combined chart's charts, with its own limit."""

    name: str
    scorer: Scorer
    limit: float
    kept: bool
    """Whether its limit stands, whatever the joint limit."""

    def share(self, score: Floats) -> Floats:
        """Its score on the joint scale."""
        return np.where(score > self.limit, CERTAIN, 0.0) if self.kept else score / self.limit

    @property
    def reasons(self) -> list[str]:
        return [f"{self.name}: {reason}" for reason in self.scorer.reasons] or [self.name]

    @property
    def widest(self) -> float | None:
        return CERTAIN / 2 if self.kept else self.scorer.widest and self.scorer.widest / self.limit


class CombinedScorer(Scorer, Composite):
    reason_key = "member"

    def __init__(self, members: Sequence[MemberChart], setting: Setting) -> None:
        self.members, self.setting = tuple(members), setting
        scorers = [member.scorer for member in members]
        self.input = "observations" if all(one.input == "observations" for one in scorers) else "residuals"
        self.watches = "spread" if all(one.watches == "spread" for one in scorers) else "mean"
        self.restarts = any(one.restarts for one in scorers)
        self.settles_after = max(one.settles_after for one in scorers)
        self.judges_every = max(one.judges_every for one in scorers)
        self.widest = min((member.widest for member in members if member.widest), default=None)
        if all(one.sharing_key is not None for one in scorers):
            self.sharing_key = tuple(
                (type(m.scorer), m.scorer.sharing_key, m.name, m.limit, m.kept) for m in members
            )
        self.reasons = tuple(name for member in members for name in member.reasons)
        self._owners = [number for number, member in enumerate(members) for _ in member.reasons]

    @cached_property
    def _columns(self) -> list[int | slice]:
        """Where each member's numbers lie along the third axis."""
        point = sampler_of(self.setting, 1, SeededNoise(0)).draw(1)
        columns: list[int | slice] = []
        first = 0
        for member in self.members:
            x = member.scorer.read(point)
            columns.append(first if x.ndim == 2 else slice(first, first + x.size))
            first += x.size
        return columns

    def read(self, points: Points) -> Floats:
        # Each member's numbers stay together in memory, with time as their slowest axis.
        return np.concatenate([np.atleast_3d(member.scorer.read(points)).T for member in self.members]).T

    def _states(self, state: State) -> Iterator[State]:
        for number in range(len(self.members)):
            prefix = f"{number}."
            yield {key.removeprefix(prefix): own for key, own in state.items() if key.startswith(prefix)}

    def _parts(self, state: State, x: Floats) -> Iterator[tuple[MemberChart, State, Floats]]:
        return zip(self.members, self._states(state), (x[:, :, at] for at in self._columns), strict=True)

    def start(self, lanes: int) -> State:
        return _joined(member.scorer.start(lanes) for member in self.members)

    def prime(self, x: Floats) -> State:
        return _joined(member.scorer.prime(part) for member, _, part in self._parts({}, x))

    def restart(self, state: State) -> State:
        pairs = zip((member.scorer for member in self.members), self._states(state), strict=True)
        return _joined(scorer.restart(own) if scorer.restarts else own for scorer, own in pairs)

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        states, shares = [], []
        for member, own, part in self._parts(state, x):
            own, score = member.scorer.update(own, part)
            states.append(own)
            shares.append(member.share(score))
        return _joined(states), reduce(np.maximum, shares)

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        states, shares, sides, reasons, warnings = [], [], [], [], []
        nothing = np.zeros(x.shape[:2], dtype=np.int64)
        for number, (member, own, part) in enumerate(self._parts(state, x)):
            own, verdict = member.scorer.explain(own, part)
            states.append(own)
            shares.append(member.share(verdict.score))
            sides.append(nothing * 0.0 if verdict.side is None else verdict.side)
            reasons.append(
                self._owners.index(number) + (nothing if verdict.reason is None else verdict.reason)
            )
            warnings += [] if verdict.warning is None else [verdict.warning]
        leading, score = self.leading(np.array(shares))[None], reduce(np.maximum, shares)
        side, reason = (np.take_along_axis(np.array(each), leading, 0)[0] for each in (sides, reasons))
        return _joined(states), Verdict(score, side, reason, np.any(warnings, axis=0) if warnings else None)

    def leading(self, shares: Floats) -> Ints:
        """The member that gives each point's side and reason, from `shares[member, lanes, time]`."""
        return np.asarray(shares.argmax(axis=0))

    def parts(self, limit: float) -> dict[str, tuple[Scorer, float]]:
        return {each.name: (each.scorer, each.limit * (1.0 if each.kept else limit)) for each in self.members}

    def watching(self, reason: int) -> Watched:
        number = self._owners[reason]
        return self.members[number].scorer.watching(reason - self._owners.index(number))


def _joined(states: Iterable[State]) -> State:
    return {f"{number}.{key}": array for number, state in enumerate(states) for key, array in state.items()}
