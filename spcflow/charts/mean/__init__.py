"""Charts that watch the mean.

They read standardised residuals or observations. Most are a linear filter, and so only give their
coefficients to `stats.linear`. The CUSUMs share `cumulative`, and the likelihood-ratio charts look for a
shift's `signature`. Those that declare a structure get exact run lengths; the rest are simulated.
"""

from spcflow.charts.mean.arma import Arma
from spcflow.charts.mean.auto import AutoChart
from spcflow.charts.mean.cusum import CusumChart
from spcflow.charts.mean.cusum_shewhart import CusumShewhart
from spcflow.charts.mean.ewma import Ewma
from spcflow.charts.mean.forecasts import CommonCause, Mcewma, ModifiedResidual
from spcflow.charts.mean.glr import Glr
from spcflow.charts.mean.level_shift import LevelShift
from spcflow.charts.mean.linear_filter import LinearFilter
from spcflow.charts.mean.matched_cusum import MatchedCusum
from spcflow.charts.mean.run_sum import RunSum
from spcflow.charts.mean.second_order import SecondOrder
from spcflow.charts.mean.shewhart import Shewhart
from spcflow.charts.mean.tracking_signal import TrackingSignal
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [
        Shewhart,
        Ewma,
        CusumChart,
        CusumShewhart,
        Arma,
        ModifiedResidual,
        CommonCause,
        Mcewma,
        TrackingSignal,
        SecondOrder,
        LinearFilter,
        Glr,
        MatchedCusum,
        LevelShift,
        RunSum,
        AutoChart,
    ]
