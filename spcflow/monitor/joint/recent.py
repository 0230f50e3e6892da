"""A joint monitor's scored rows, and what it remembers of the latest."""

from dataclasses import dataclass

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.stats.joint import channels
from spcflow.stats.joint.attribution import WINDOW

_USUAL = 1.0
"""The normal score within which a smoothed level has not begun to move."""
_WINDOWED = ("index", "time", "z", "whitened", "due")


@dataclass(frozen=True)
class ScoredRows:
    """Arrays by row, or `[rows, tags]`. `z` and `whitened` are as the filter gives them."""

    index: Ints
    time: Floats
    x: Floats
    z: Floats
    whitened: Floats
    due: Bools
    levels: Floats
    score: Floats
    reason: Ints | None = None


def start(tags: int) -> State:
    """`usual_at` has the index and the time at which each level was last usual.

    `mean` is a weighted sum of the open alarm's rows, and then the sum of the weights.
    """
    return {
        "index": np.zeros(WINDOW, np.int64),
        "time": np.full(WINDOW, np.nan),
        "z": np.zeros((WINDOW, tags)),
        "whitened": np.full((WINDOW, tags), np.nan),
        "due": np.zeros((WINDOW, tags), bool),
        "level": np.zeros(tags),
        "usual_at": np.zeros((2, tags)),
        "mean": np.zeros(tags + 1),
    }


class Drift:
    """The bounds of each tag's smoothed level, from its calibration."""

    def __init__(self, calibration: Floats) -> None:
        self.calibration, self.centre = calibration, calibration[0]
        self.clip, self.usual = channels.level_bounds(calibration), channels.reach(_USUAL, calibration)


class RecentRows:
    """A block of rows, after those that `state` remembers."""

    def __init__(self, state: State, rows: ScoredRows, drift: Drift) -> None:
        self.state, self.rows, self._drift = state, rows, drift
        self._level = channels.smoothed(rows.levels.clip(-drift.clip, drift.clip), state["level"])
        self.away = np.abs(self._level - drift.centre)
        """How far each smoothed level is from its usual one."""

    def window(self, place: int) -> State:
        """The latest rows up to this one. Those before the first have the index 0."""
        span = slice(max(place + 1 - WINDOW, 0), place + 1)
        return {
            key: np.concatenate([self.state[key], getattr(self.rows, key)[span]])[-WINDOW:]
            for key in _WINDOWED
        }

    def usual_at(self, place: int) -> Floats:
        usual = self.away[place::-1] < self._drift.usual
        last = place - usual.argmax(axis=0)
        return np.where(
            usual.any(axis=0), [self.rows.index[last], self.rows.time[last]], self.state["usual_at"]
        )

    def keep(self) -> None:
        last = len(self.away) - 1
        self.state.update(self.window(last), level=self._level[last].copy(), usual_at=self.usual_at(last))
