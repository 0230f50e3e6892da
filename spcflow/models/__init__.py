"""The built-in process models.

A model is a spec's `model` block. It is fitted to a baseline, by the estimators in `stats.arima`, and gives
the `Process` that charts and engines work with. `terms` and `regression` add seasons and inputs to any of
them. The models of counts come with their charts, in `charts.counts`. `joint` has those of several tags.
"""

from spcflow.core.hooks import hookimpl
from spcflow.core.model import Model
from spcflow.models.arima import Arima, AutoArima
from spcflow.models.empirical import Empirical
from spcflow.models.joint import Multinormal, Var
from spcflow.models.simple import Ar1Noise, Iid, Ima


@hookimpl
def spcflow_models() -> list[type[Model]]:
    return [Iid, Arima, Ima, Ar1Noise, Empirical, AutoArima, Var, Multinormal]
