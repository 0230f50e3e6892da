"""Charts of several tags together, for monitors with `joint: true`.

`jump_spread_level` is the default. The others are the textbook's, whose run lengths on independent data come
from the integral equations in `radial`.
"""

from spcflow.charts.joint.jump_spread_level import JumpSpreadLevel
from spcflow.charts.joint.mcusum import Mcusum
from spcflow.charts.joint.mewma import Mewma
from spcflow.charts.joint.pca import Pca
from spcflow.charts.joint.t2 import T2
from spcflow.core.chart import Chart
from spcflow.core.hooks import hookimpl


@hookimpl
def spcflow_charts() -> list[type[Chart]]:
    return [JumpSpreadLevel, T2, Mewma, Mcusum, Pca]
