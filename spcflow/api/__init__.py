"""Fit, design and monitor from Python, as in a notebook. Options are spelled as in a spec.

`tables` reads arrays and data frames and writes frames, `running` feeds them to the daemon's own monitor,
and `functions` returns `results`, which `display` words and `figures` draws. pandas, Polars and matplotlib
are imported only where they are used.
"""

from spcflow.api.functions import design_chart, fit_model, monitor_array
from spcflow.api.results import Designed, FittedModel, Monitored

__all__ = ["Designed", "FittedModel", "Monitored", "design_chart", "fit_model", "monitor_array"]
