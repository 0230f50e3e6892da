"""Charts of counts, and the models that they bring."""

from spcflow.charts.counts.charts import CChart, NpChart, PChart, UChart
from spcflow.charts.counts.models import Binomial, Poisson
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl
from spcflow.core.model import Model


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [PChart, NpChart, CChart, UChart]


@hookimpl
def spcflow_models() -> list[type[Model]]:
    return [Binomial, Poisson]
