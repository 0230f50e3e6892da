"""Where a simulation's random numbers come from, and how they become innovations."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spcflow.core.arrays import Floats, Ints

FURTHEST = 8.0
"""The largest normal score in a table of `Process.shocks`."""
_CELLS, _OUTER = 2**16, 2**9


class Noise(Protocol):
    """Where a sampler's random numbers come from."""

    tabled: bool
    """Whether counts may be looked up in a table. That is quicker, but changes what a seed gives."""

    def normal(self, lanes: Ints, length: int) -> Floats:
        """The next `length` normal numbers of each of the numbered lanes, `[lanes, length]`."""

    @property
    def generator(self) -> np.random.Generator:
        """For distributions that need more than one number for each sample."""


class SeededNoise:
    """New numbers at every call, from a stream that the keys name. Lanes are adjacent in memory."""

    tabled = False

    def __init__(self, *keys: int) -> None:
        self.generator = np.random.Generator(np.random.SFC64(keys))

    def normal(self, lanes: Ints, length: int) -> Floats:
        return self.generator.standard_normal((length, len(lanes))).T


class TabledNoise(SeededNoise):
    """The same distribution in half the time, by looking up 16 random bits in a table of quantiles.

    The outer cells, on which rare signals depend, are drawn exactly. Any tail's chance is right to 0.1%.
    """

    tabled = True

    def normal(self, lanes: Ints, length: int) -> Floats:
        from scipy.special import ndtri

        count = len(lanes) * length
        cells = self.generator.bit_generator.random_raw(count // 4 + 1).view(np.uint16)[:count]
        numbers, outer = _quantiles().take(cells, mode="wrap"), np.flatnonzero(cells < 2 * _OUTER)
        tails = ndtri((1 - self.generator.random(len(outer))) * (_OUTER / _CELLS))
        numbers[outer] = np.where(cells[outer] < _OUTER, tails, -tails)
        return numbers.reshape(length, len(lanes)).T


@cache
def _quantiles() -> Floats:
    """At the middle of each cell, with the outer cells first."""
    from scipy.special import ndtri

    return np.asarray(np.roll(ndtri((np.arange(_CELLS) + 0.5) / _CELLS), _OUTER))


class Replayed:
    """Lane `i` reads a ring of numbers from `starts[i]` on, whichever other lanes still run."""

    tabled = True

    def __init__(self, ring: Floats, starts: Ints) -> None:
        self._ring, self._starts = ring, starts
        self._read = 0

    @classmethod
    def rows(cls, numbers: Floats) -> Replayed:
        """Each lane reads its own row."""
        return cls(numbers.ravel(), numbers.shape[1] * np.arange(len(numbers)))

    def normal(self, lanes: Ints, length: int) -> Floats:
        size = len(self._ring)
        places = (self._starts[lanes] + self._read) % size
        self._read += length
        if length > size:
            return np.take(self._ring, places[:, None] + np.arange(length), mode="wrap")
        numbers = sliding_window_view(self._ring, length)[np.minimum(places, size - length)]
        if (wraps := places > size - length).any():
            numbers[wraps] = np.take(self._ring, places[wraps, None] + np.arange(length), mode="wrap")
        return numbers

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self._ring[self._starts[:1] % len(self._ring)].view(np.uint64))


class Recorded:
    """Numbers that are laid out as `[time, lane]`, for lanes that all run to the end. Nothing is copied."""

    tabled = True

    def __init__(self, numbers: Floats) -> None:
        self._numbers = numbers

    def normal(self, lanes: Ints, length: int) -> Floats:
        taken, self._numbers = self._numbers[:length], self._numbers[length:]
        return taken.T

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(0)


@cache
def shock_chances(count: int) -> Floats:
    """The chance of each entry in a table of shocks."""
    density = np.exp(-(np.linspace(-FURTHEST, FURTHEST, count) ** 2) / 2)
    return np.asarray(density / density.sum())


def shocks_from(normals: Floats, shocks: Floats | None) -> Floats:
    """Innovations whose quantiles are `shocks`, at normal scores evenly spaced to ±`FURTHEST`."""
    if shocks is None:
        return normals
    places = normals * ((len(shocks) - 1) / (2 * FURTHEST))
    places += len(shocks) / 2
    return np.take(shocks, places.astype(np.intp), mode="clip")
