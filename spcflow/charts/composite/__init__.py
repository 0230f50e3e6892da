"""Charts that are made of other charts."""

from spcflow.charts.composite.combined import Combined
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [Combined]
