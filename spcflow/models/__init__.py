"""The built-in process models."""

from spcflow.core.hooks import hookimpl
from spcflow.core.model import Model
from spcflow.models.arima import Ar1Noise, Arima, Auto, Iid, Ima


@hookimpl
def spcflow_models() -> list[type[Model]]:
    return [Iid, Arima, Ima, Ar1Noise, Auto]
