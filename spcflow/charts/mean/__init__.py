"""Charts that watch the mean."""

from spcflow.charts.mean.cusum import Cusum
from spcflow.charts.mean.ewma import Ewma
from spcflow.charts.mean.shewhart import Shewhart
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [Shewhart, Ewma, Cusum]
