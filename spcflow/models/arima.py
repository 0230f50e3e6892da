"""ARIMA models, and their special cases that have names of their own."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar

from pydantic import Field, ValidationInfo, field_validator

from spcflow.core.baseline import Baseline
from spcflow.core.filter import largest_root, polynomial
from spcflow.core.model import Fit, Model
from spcflow.core.options import OneOrMore
from spcflow.core.process import Process, WanderingMean

MAX_ORDER = 100
MAX_DIFFERENCES = 5

Lags = Annotated[int, Field(ge=0, le=MAX_ORDER)]
Differences = Annotated[int, Field(ge=0, le=MAX_DIFFERENCES)]


class Gaussian(Model):
    def fit(self, baseline: Baseline) -> Fit:
        if self.given:
            return Fit(self)
        raise NotImplementedError


class Iid(Gaussian):
    """Independent samples about a fixed mean, as classical charts assume."""

    name: ClassVar[str] = "iid"

    mean: float | None = Field(None, description="The mean.")
    sigma: float | None = Field(None, gt=0, description="The standard deviation.")

    @property
    def given(self) -> bool:
        return self.mean is not None and self.sigma is not None

    def process(self) -> Process:
        return Process(mean=self.mean or 0.0, sigma=self.sigma or 1.0)


class Arima(Gaussian):
    """An ARIMA(p, d, q) process: `phi(B) (1 - B)^d (x - mean) = theta(B) a`."""

    name: ClassVar[str] = "arima"

    order: tuple[Lags, Differences, Lags] | None = Field(None, description="`[p, d, q]`.")
    phi: OneOrMore[float] | None = Field(None, description="Autoregressive coefficients.")
    d: Differences | None = Field(None, description="How many times the signal is differenced.")
    theta: OneOrMore[float] | None = Field(None, description="Moving-average coefficients.")
    ma: OneOrMore[float] | None = Field(None, description="`theta` with the opposite sign.")
    mean: float | None = Field(None, description="The mean.")
    sigma: float | None = Field(None, gt=0, description="The innovation's standard deviation.")

    @field_validator("phi", "theta", "ma")
    @classmethod
    def _is_stable(cls, values: tuple[float, ...] | None, info: ValidationInfo) -> tuple[float, ...] | None:
        if (
            values
            and largest_root(polynomial(-v if info.field_name == "ma" else v for v in values)) >= 1 - 1e-9
        ):
            raise ValueError("not stationary" if info.field_name == "phi" else "not invertible")
        return values

    @property
    def given(self) -> bool:
        p, d, q = self.order or (0, self.d or 0, 0)
        return (
            self.sigma is not None
            and (self.mean is not None or d > 0)
            and not (p and self.phi is None)
            and not (q and self.theta is None and self.ma is None)
        )

    def process(self) -> Process:
        d = self.order[1] if self.order else self.d or 0
        theta = self.theta or tuple(-c for c in self.ma or ())
        return Process(self.phi or (), d, theta, self.mean or 0.0, self.sigma or 1.0)


class Ima(Gaussian):
    """A level that wanders without bound, best forecast by an EWMA: ARIMA(0, 1, 1), `theta = 1 - lambda`."""

    name: ClassVar[str] = "ima"

    weight: float | None = Field(None, alias="lambda", ge=0, lt=2, description="The EWMA's weight.")
    sigma: float | None = Field(None, gt=0, description="The innovation's standard deviation.")

    @property
    def given(self) -> bool:
        return self.weight is not None and self.sigma is not None

    def process(self) -> Process:
        if not self.weight:
            return Process(sigma=self.sigma or 1.0)
        return Process(d=1, theta=(1 - self.weight,), sigma=self.sigma or 1.0)


class Ar1Noise(Gaussian):
    """An AR(1) mean seen through white noise."""

    name: ClassVar[str] = "ar1_noise"

    phi: float | None = Field(None, gt=-1, lt=1, description="The mean's autocorrelation.")
    psi: float | None = Field(None, ge=0, le=1, description="The mean's share of the variance.")
    mean: float | None = Field(None, description="The long-run mean.")
    process_sigma: float | None = Field(None, gt=0, description="The samples' standard deviation.")

    @property
    def given(self) -> bool:
        return None not in (self.phi, self.psi, self.mean, self.process_sigma)

    def process(self) -> Process:
        phi, psi = self.phi or 0.0, self.psi or 0.0
        lag0, lag1 = psi * (1 - phi**2) + (1 + phi**2) * (1 - psi), phi * (1 - psi)
        variance = (lag0 + math.sqrt(lag0**2 - 4 * lag1**2)) / 2
        sigma = (self.process_sigma or 1.0) * math.sqrt(variance)
        return Process((phi,), 0, (lag1 / variance,), self.mean or 0.0, sigma, WanderingMean(phi, psi))


class Auto(Gaussian):
    """The ARIMA model that the baseline supports best, stationary if the data allows."""

    name: ClassVar[str] = "auto"

    @property
    def given(self) -> bool:
        return False

    def process(self) -> Process:
        raise ValueError("fit the model first")
