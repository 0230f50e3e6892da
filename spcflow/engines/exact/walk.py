"""Follows a chain's mass through a shift, until the rest of the run length has a closed form."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.run_length import GeometricTail, RunLength
from spcflow.engines.exact.chain import Chain, Transition, steady_mass
from spcflow.engines.exact.distribution import NEGLIGIBLE, CyclicTail, PhaseTail, too_slow
from spcflow.engines.exact.drive import Drive

_WORK = 2e9
"""The most normal densities that one walk may take: some seconds."""
_STEP_OVERHEAD = 8000
_KEPT = 2e7
"""The most densities that are kept for the next cycle of a periodic mean."""


def transitions(chain: Chain, drive: Drive, opening: int) -> Iterator[Transition]:
    """The move at each point in turn."""
    kept: dict[float, Transition] = {}
    room = _KEPT // chain.step_cost if drive.period > 1 else 0
    for t in count():
        if t * (chain.step_cost + _STEP_OVERHEAD) > _WORK or t >= drive.longest:
            raise too_slow()
        mean = drive.mean(t)
        if t < opening:
            yield chain.transition(mean, drive.scale, t)
            continue
        move = kept.get(mean) or chain.transition(mean, drive.scale)
        if t >= drive.settled and len(kept) < room:
            kept[mean] = move
        yield move


def walk(chain: Chain, drive: Drive, steady: bool, tolerance: float) -> RunLength:
    """The run length, from the zero start or from the in-control steady state."""
    mass, opening = chain.start(), chain.opening
    if steady:
        move = chain.transition(0.0, 1.0)
        mass, opening = steady_mass(move), 0
        if drive.centred and drive.scale == 1:
            return GeometricTail(np.ones(1), float(mass @ move.exits))
    settled, period = max(opening, drive.settled), drive.period
    head, hazards, total = [1.0], [], 1.0
    for t, move in enumerate(transitions(chain, drive, opening)):
        if t >= settled and period == 1:
            return PhaseTail(head, mass, move)
        hazards.append(float(mass @ move.exits))
        head.append(head[-1] * (1 - hazards[-1]))
        total += head[-1]
        mass = move.forward(mass)
        if not (left := mass.sum()) > 0 or not head[-1] > NEGLIGIBLE:
            return _ended(head)
        mass /= left
        if t >= settled + 2 * period and (t - settled) % period == 0:
            share = head[-1] * period / (abs(sum(hazards[-period:])) + 1e-300) / total
            if _cycle_change(hazards, period, t - settled) * min(share, 1.0) < tolerance:
                return CyclicTail(np.array(head), np.array(hazards[-period:]))
    raise AssertionError("transitions never ends")


def _ended(head: list[float]) -> RunLength:
    """A run that is over. A survival probability well below 0 is a coarse grid's doing."""
    last = 0.0 if abs(head[-1]) < 1e-6 else np.nan
    return GeometricTail(np.array([*head[:-1], last]), 1.0)


def _cycle_change(hazards: list[float], period: int, since: int) -> float:
    """The relative change in a cycle's hazards over the last third of the points `since` it began."""
    back = period * max(since // period // 3, 1)
    now: Floats = np.array(hazards[-period:])
    return float(np.abs(now - hazards[-period - back : -back]).sum() / (np.abs(now).sum() + 1e-300))
