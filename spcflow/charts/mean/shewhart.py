"""The Shewhart chart."""

from typing import ClassVar

from spcflow.charts.mean.options import InputOption, SidesOption
from spcflow.core.chart import Chart, Scorer
from spcflow.core.filter import Filter
from spcflow.core.linear import LinearScorer
from spcflow.core.process import Setting


class Shewhart(Chart):
    """Each point on its own, against limits. Best for large, sudden changes.

    The limit is in standard deviations of the input. On observations this is Wieringa's modified Shewhart
    chart: its limit allows for the autocorrelation.
    """

    name: ClassVar[str] = "shewhart"

    input: InputOption = "residuals"
    sides: SidesOption = "both"

    def bind(self, setting: Setting) -> Scorer:
        return LinearScorer(Filter(), setting, self.input, self.sides)
