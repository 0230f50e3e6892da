"""Charts that watch the spread of single samples."""

from spcflow.charts.spread.log_variance import EwmaLogVariance
from spcflow.charts.spread.mean_square import Ewms, Ewmv, Ewrms
from spcflow.charts.spread.moving_range import MovingRange
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [Ewms, Ewrms, Ewmv, EwmaLogVariance, MovingRange]
