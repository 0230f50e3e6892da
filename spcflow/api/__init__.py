"""Fit, design and monitor from Python, as in a notebook. Options are spelled as in a spec.

`options` makes a monitor's spec, `tables` reads its samples, and `running` feeds them to the daemon's own
monitor. `functions` returns `results`, which `display` words, `frames` tabulates and `figures` draws. pandas,
Polars and matplotlib are imported only where they are used.
"""

from spcflow.api.functions import design_chart, fit_model, monitor_array
from spcflow.api.results import Designed, FittedModel, Monitored

__all__ = ["Designed", "FittedModel", "Monitored", "design_chart", "fit_model", "monitor_array"]
