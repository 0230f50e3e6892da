"""Each monitor's latest residuals, from which a change is dated and the model's fit is judged."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcflow.core.arrays import Floats, Ints
from spcflow.monitor.state.table import StateTable

WINDOW = 128

COLUMNS = {
    "window": np.full(WINDOW, np.nan, dtype=np.float32),
    "window_steps": np.full(WINDOW, np.nan, dtype=np.float32),
    "window_time": np.nan,
    "window_count": 0,
}
"""The steps are the seconds from the reading before, which keep their precision where times would not."""


class ResidualWindow:
    """The residuals of a block, with those before it in a ring in the table."""

    def __init__(self, table: StateTable, rows: Ints, residuals: Floats, times: Floats) -> None:
        self._table, self._rows, self._times = table, rows, times
        # Kept at the ring's precision, so that a window is the same whichever side of a batch it lies on.
        self._residuals: np.ndarray = residuals.clip(-1e15, 1e15, out=np.empty(residuals.shape, np.float32))
        self._count, self._time = table["window_count"][rows], table["window_time"][rows]

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.diff(self._times, prepend=self._time[:, None]).clip(-1e30, 1e30).astype(np.float32)

    def windows(self, lanes: Ints, places: Ints) -> Floats:
        """`[len(lanes), WINDOW]`: the residuals up to each place in the block, oldest first. NaN for none."""
        return self._windows(self._residuals, "window", lanes, places)

    def seconds_back(self, lanes: Ints, places: Ints, ages: Ints) -> Floats:
        """The time to each place from the reading so many before it."""
        steps = self._windows(self._steps, "window_steps", lanes, places)
        return np.asarray(np.where(np.arange(WINDOW) >= WINDOW - ages[:, None], steps, 0.0).sum(axis=1))

    def _windows(self, own: np.ndarray, ring: str, lanes: Ints, places: Ints) -> Floats:
        windows = np.empty((len(lanes), WINDOW))
        if (inside := places >= WINDOW - 1).any():
            windows[inside] = sliding_window_view(own, WINDOW, axis=1)[
                lanes[inside], places[inside] - (WINDOW - 1)
            ]
        early, spans = lanes[~inside, None], places[~inside, None] + np.arange(1 - WINDOW, 1)
        before = self._table[ring][self._rows[early], (self._count[early] + spans) % WINDOW]
        windows[~inside] = np.where(spans < 0, before, own[early, spans.clip(0, own.shape[1] - 1)])
        return windows

    def laps(self) -> tuple[Ints, Ints]:
        """The lanes and places at which the ring has been filled anew."""
        length = self._residuals.shape[1]
        places = WINDOW - 1 - self._count[:, None] % WINDOW + np.arange(0, length, WINDOW)
        return np.nonzero(places < length)[0], places[places < length]

    def keep(self) -> None:
        length = self._residuals.shape[1]
        places = np.arange(max(length - WINDOW, 0), length)
        slots = (self._count[:, None] + places) % WINDOW
        self._table["window"][self._rows[:, None], slots] = self._residuals[:, places]
        if not np.isnan(self._times[:, -WINDOW:]).all():
            self._table["window_steps"][self._rows[:, None], slots] = self._steps[:, places]
        self._table["window_time"][self._rows] = self._times[:, -1]
        self._table["window_count"][self._rows] += length
