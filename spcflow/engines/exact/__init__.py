"""Engines that work run lengths out from a chart's structure."""

from spcflow.core.engine import Engine
from spcflow.core.hooks import hookimpl
from spcflow.engines.exact.closed_form import ClosedForm
from spcflow.engines.exact.collocation import Collocation
from spcflow.engines.exact.integral import Integral
from spcflow.engines.exact.markov import Markov


@hookimpl
def spcflow_engines() -> list[type[Engine]]:
    return [ClosedForm, Integral, Collocation, Markov]
