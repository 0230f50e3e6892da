"""Random numbers that can be read again, so that different charts meet the same data."""

from functools import cached_property, lru_cache

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.sampler import SeededNoise

TAPE = 2**22


class Replayed:
    """Lane `i` reads a ring of normal numbers from `starts[i]` on, whichever other lanes still run."""

    def __init__(self, ring: Floats, starts: Ints) -> None:
        self._ring, self._starts = ring, starts
        self._read = 0

    def normal(self, lanes: Ints, length: int) -> Floats:
        size = len(self._ring)
        places = (self._starts[lanes] + self._read) % size
        self._read += length
        if length > size:
            return np.take(self._ring, places[:, None] + np.arange(length), mode="wrap")
        numbers = np.lib.stride_tricks.sliding_window_view(self._ring, length)[
            np.minimum(places, size - length)
        ]
        if (wraps := places > size - length).any():
            numbers[wraps] = np.take(self._ring, places[wraps, None] + np.arange(length), mode="wrap")
        return numbers

    def uniform(self, lanes: Ints, length: int) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr(self.normal(lanes, length)))

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self._ring[self._starts[:1] % len(self._ring)].view(np.uint64))


@lru_cache(maxsize=1)
def _tape(seed: int) -> Floats:
    return SeededNoise(seed).normal(np.arange(1), TAPE)[0]


def common_noise(seed: int, first_run: int, runs: int, of: int, offset: float) -> Replayed:
    """Some of `of` runs that are spread evenly over one tape, `offset` of the way round it."""
    places = (first_run + np.arange(runs)) / of + offset
    return Replayed(_tape(seed), (places * TAPE).astype(np.int64))
