"""Charts of subgroups, and of batches.

The X-bar, R, S and variance charts score subgroups that the monitor has formed, with limits that allow for
correlation within them. `batch_means` takes single samples and forms long batches itself. `pairs` joins a
chart of the level with one of the spread.
"""

from spcflow.charts.subgroup.batch_means import BatchMeans
from spcflow.charts.subgroup.pairs import IndividualsAndMovingRange, XbarAndRange, XbarAndStdev
from spcflow.charts.subgroup.shewhart import RangeChart, StdevChart, VarianceChart, Xbar
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    pairs = IndividualsAndMovingRange, XbarAndRange, XbarAndStdev
    return [Xbar, RangeChart, StdevChart, VarianceChart, BatchMeans, *pairs]
