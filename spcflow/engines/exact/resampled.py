"""The engine for CUSUMs of residuals that are not Gaussian."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.engine import Problem
from spcflow.core.errors import DesignError
from spcflow.core.structure import Cusum, CusumWithJumps
from spcflow.engines.exact.input_mean import is_gaussian
from spcflow.engines.exact.lucas import Lucas, Tails
from spcflow.stats.noise import shock_chances

LUMP, LUMP_WIDTH, MOST_IN_LUMPS = 0.01, 0.001, 0.25
"""A lump is so much of a distribution in so narrow a range. Many make the ARL jump with the limit."""


class Resampled(Lucas):
    """A Markov chain for each sum of a `cusum` or `cusum_shewhart` chart, on resampled residuals.

    ARLs are good to about 0.2%. Head starts, subgroups and residuals of few values are left to simulation.
    """

    name: ClassVar[str] = "resampled"
    exactness: ClassVar[int] = 35

    def accepts(self, problem: Problem) -> bool:
        chart, setting, shift = problem.scorer.structure, problem.setting, problem.shift
        shocks = setting.process.shocks
        if shocks is None or setting.sampling.subgroup or (shift and shift.period):
            return False
        is_plain = isinstance(chart, Cusum) and chart.input == "residuals" and not chart.head_start
        gaussian = replace(setting, process=replace(setting.process, shocks=None))
        return (
            (is_plain or isinstance(chart, CusumWithJumps))
            and is_gaussian(replace(problem, setting=gaussian))
            and not _is_lumpy(shocks)
        )

    def chart(self, problem: Problem) -> Cusum | CusumWithJumps:
        if not self.accepts(problem):
            raise DesignError("this engine takes only resampled CUSUMs", cure="Name another engine, or none.")
        assert isinstance(problem.scorer.structure, Cusum | CusumWithJumps)
        return problem.scorer.structure

    def tails(self, problem: Problem, sign: float) -> Tails:
        """Each residual is shared between its two nearest cells, since rounding would move their mean.

        That is to average each tail over a cell's width. It adds a sixth of the width's square to the
        variance, so as much is taken out first.
        """
        shocks = problem.setting.process.shocks
        assert shocks is not None
        values, chances = shocks if sign > 0 else -shocks[::-1], shock_chances(len(shocks))
        gaps = np.diff(values)
        shortfall = np.append(0.0, np.cumsum(gaps * np.cumsum(chances)[:-1]))
        excess = np.append(np.cumsum(gaps[::-1] * np.cumsum(chances)[:-1])[::-1], 0.0)

        def tails(z: Floats, width: float) -> tuple[Floats, Floats]:
            narrowing = math.sqrt(max(1 - width**2 / 6, 0.5))
            ends = np.add.outer(
                [-width / 2, width / 2], z.clip(values[0] - 1 - width, values[-1] + 1 + width)
            )
            ends /= narrowing
            below = np.interp(ends, values, shortfall) + np.maximum(ends - values[-1], 0.0)
            above = np.interp(ends, values, excess) + np.maximum(values[0] - ends, 0.0)
            return (below[1] - below[0]) * narrowing / width, (above[0] - above[1]) * narrowing / width

        return tails


def _is_lumpy(shocks: Floats) -> bool:
    quantiles = np.interp(np.arange(LUMP, 1, LUMP), np.cumsum(shock_chances(len(shocks))), shocks)
    return bool(np.mean(np.diff(quantiles) < LUMP_WIDTH) > MOST_IN_LUMPS)
