"""The engine for linear charts that remember two numbers."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from spcflow.core.engine import Problem
from spcflow.core.structure import Cusum
from spcflow.engines.exact.drive import Drive
from spcflow.engines.exact.grid import GridEngine
from spcflow.engines.exact.recursion import Recursion, recursion_of

if TYPE_CHECKING:
    from spcflow.engines.exact.chain import Chain

_MOST_KEPT = 3e7
"""The most densities that the adjoint method holds for its backward pass."""


class Collocation(GridEngine):
    """Polynomial collocation, for every linear chart whose state has up to two dimensions.

    That takes in second-order filters of residuals, and EWMA and ARMA charts of ARMA(1, 1) observations.
    """

    name = "collocation"
    exactness = 80

    tolerance: float = Field(1e-4, ge=1e-9, le=0.01, description="The relative error to aim for in the ARL.")

    def accepts(self, problem: Problem) -> bool:
        chart = recursion_of(problem)
        return chart is not None and not chart.startup

    def chain(self, chart: Recursion | Cusum, limit: float, drive: Drive, level: int) -> Chain:
        from spcflow.engines.exact.layout import lay_out
        from spcflow.engines.exact.plane import plane

        assert isinstance(chart, Recursion)
        return plane(chart, limit, lay_out(chart, limit, drive, level, self.tolerance))

    def first_level(self, chart: Recursion | Cusum, limit: float, drive: Drive) -> int:
        from spcflow.engines.exact.chain import GridTooLargeError
        from spcflow.engines.exact.layout import lay_out

        assert isinstance(chart, Recursion)
        for level in (0, -1, -2):
            with suppress(GridTooLargeError):
                lay_out(chart, limit, drive, level + 1, self.tolerance)
                return level
        raise GridTooLargeError

    def nearby_arls(self, cases: Sequence[tuple[Problem, float]]) -> list[float]:
        from spcflow.engines.exact.adjoint import first_order_arls
        from spcflow.engines.exact.layout import lay_out
        from spcflow.engines.exact.plane import plane
        from spcflow.engines.exact.walk import walk

        # A factor that cancels in one chart alone would put that chart's state in other coordinates.
        charts = [chart for problem, _ in cases if (chart := recursion_of(problem, lowest=False))]
        if len(charts) < len(cases):
            raise self.unsuited()
        (problem, limit), aligned = cases[0], not any(chart.b2 for chart in charts)
        drive, steady = self.prepare(problem)[1], problem.start == "steady"
        found, level = self.refine(charts[0], limit, drive, steady)
        layout = lay_out(charts[0], limit, drive, level, self.tolerance, aligned)
        chains = [plane(chart, case[1], layout) for chart, case in zip(charts, cases, strict=True)]
        with np.errstate(all="ignore"):
            if steady or drive.period > 1 or drive.settled * chains[0].step_cost > _MOST_KEPT:
                arls = [walk(chain, drive, steady, self.tolerance / 4).arl for chain in chains]
            else:
                arls = first_order_arls(chains, drive)
        return [arl * (found.arl / arls[0]) for arl in arls]
