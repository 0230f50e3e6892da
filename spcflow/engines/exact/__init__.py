"""Engines that work run lengths out from a chart's `Linear` or `Cusum` structure.

A problem becomes a `query`: the chart as a `recursion` on Gaussian noise, and that noise's `input_mean` under
the shift. `grids` puts the chart's state on a grid, `solve` gets the run length on it, and `grid_engine`
refines the grid until two answers agree. Those two folders need scipy, so they are imported on first use.
"""

from spcflow.core.engine import Engine
from spcflow.core.hooks import hookimpl
from spcflow.engines.exact.closed_form import ClosedForm
from spcflow.engines.exact.collocation import Collocation
from spcflow.engines.exact.integral import Integral
from spcflow.engines.exact.lucas import Lucas
from spcflow.engines.exact.markov import Markov
from spcflow.engines.exact.resampled import Resampled


@hookimpl
def spcflow_engines() -> list[type[Engine]]:
    return [ClosedForm, Integral, Collocation, Markov, Lucas, Resampled]
