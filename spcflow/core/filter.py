"""Rational linear filters in the backshift operator B."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.lfilter import recurse

_STRETCH = 32


def polynomial(coefficients: Iterable[float]) -> tuple[float, ...]:
    """`1 - c1 B - c2 B^2 - ...`, from coefficients in Box-Jenkins signs."""
    return (1.0, *(-float(c) for c in coefficients))


def largest_root(poly: Iterable[float]) -> float:
    """The largest modulus among a polynomial's inverse roots: below 1 if its inverse is stable."""
    roots = np.roots(list(poly))
    return float(np.abs(roots).max()) if roots.size else 0.0


@dataclass(frozen=True)
class Filter:
    """`y = numerator(B) / denominator(B) x`, in rising powers of B, with `denominator[0] == 1`."""

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)

    def __mul__(self, other: Filter | float) -> Filter:
        if not isinstance(other, Filter):
            return Filter(tuple(float(c * other) for c in self.numerator), self.denominator)
        return Filter(
            tuple(np.convolve(self.numerator, other.numerator).tolist()),
            tuple(np.convolve(self.denominator, other.denominator).tolist()),
        )

    @property
    def order(self) -> int:
        """How many numbers the filter remembers."""
        return max(len(self.numerator), len(self.denominator)) - 1

    @property
    def gain(self) -> float:
        """Where the response to a unit step settles."""
        return sum(self.numerator) / sum(self.denominator)

    def inverse(self) -> Filter:
        lead = self.numerator[0]
        return Filter(tuple(c / lead for c in self.denominator), tuple(c / lead for c in self.numerator))

    def padded(self) -> tuple[Floats, Floats]:
        """Numerator and denominator, each with `order + 1` coefficients."""
        both = np.zeros((2, self.order + 1))
        both[0, : len(self.numerator)] = self.numerator
        both[1, : len(self.denominator)] = self.denominator
        return both[0], both[1]

    def run(self, memory: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Filter `x[lanes, time]` on from `memory[lanes, order]`; returns the new memory and the output."""
        if self.order == 0 or x.shape[-1] == 0:
            return memory, x * self.numerator[0]
        output, memory = recurse(*self.padded(), x, memory)
        return memory, output

    def run_lanes(self, memory: Floats, x: Floats) -> tuple[Floats, Floats]:
        """`run`, several times as fast for a long filter on many lanes, by products of matrices.

        The last digit then depends on how the points are cut up, so this is for simulations.
        """
        if not 8 <= self.order <= 256 or len(x) < 64 or not x.size:
            return self.run(memory, x)
        output, stretch = np.empty(x.shape), max(_STRETCH, self.order // 2)
        for first in range(0, x.shape[1], stretch):
            length = min(stretch, x.shape[1] - first)
            both = np.hstack([memory, x[:, first : first + length]]) @ _transfer(self, length)
            memory, output[:, first : first + length] = both[:, : self.order], both[:, self.order :]
        return memory, output

    def apply(self, x: Floats) -> Floats:
        """Filter along the last axis, from rest."""
        return self.run(np.zeros((*x.shape[:-1], self.order)), x)[1]

    def impulse_response(self, length: int) -> Floats:
        return self.apply(np.eye(1, length)[0])

    def autocovariance(self, lags: int) -> Floats:
        """Autocovariances at lags 0 to `lags` of a stable filter's output, for unit white noise.

        Solves `sum_j a[j] g(|k - j|) = sum_j b[k + j] h[j]` for k = 0..order, where h is the impulse
        response (Brockwell and Davis, Time Series: Theory and Methods, 3.3).
        """
        b, a = np.array(self.numerator), np.array(self.denominator)
        p, size = len(a) - 1, max(lags, self.order) + 1
        h = np.zeros(len(b))
        for k in range(len(b)):
            h[k] = b[k] - a[1 : k + 1] @ h[:k][::-1][:p]
        g = np.zeros(size)
        g[: len(b)] = np.correlate(b, h, "full")[len(b) - 1 :]
        system = np.zeros((p + 1, p + 1))
        rows, columns = np.indices(system.shape)
        np.add.at(system, (rows, np.abs(rows - columns)), a[columns])
        g[: p + 1] = np.linalg.solve(system, g[: p + 1])
        for k in range(p + 1, size if p else 0):
            g[k] -= a[:0:-1] @ g[k - p : k]
        return g[: lags + 1]

    def variance(self) -> float:
        """The steady-state variance of the output, for unit white noise."""
        return float(self.autocovariance(0)[0])


@lru_cache(maxsize=32)
def _transfer(linear: Filter, length: int) -> Floats:
    """The matrix from the memory and so many inputs to the new memory and the outputs."""
    units = np.eye(linear.order + length)
    return np.hstack(linear.run(units[:, : linear.order], units[:, linear.order :]))
