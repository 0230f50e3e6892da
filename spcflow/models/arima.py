"""ARIMA models, of a given order or of the one that the baseline supports best."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DesignError
from spcflow.core.filter import largest_root, polynomial
from spcflow.core.model import Fit
from spcflow.core.options import OneOrMore
from spcflow.core.process import Process
from spcflow.models.cycles import find_cycles
from spcflow.models.gaussian import Gaussian
from spcflow.stats.arima.sample import FitInput

MAX_ORDER = 200
MAX_DIFFERENCES = 5
_UNKNOWN_ORDER = 5
"""Stands for the coefficients of an order that is yet to be chosen, in the count of unknowns."""

Lags = Annotated[int, Field(ge=0, le=MAX_ORDER)]
Differences = Annotated[int, Field(ge=0, le=MAX_DIFFERENCES)]
Coefficients = Annotated[OneOrMore[float], Field(max_length=MAX_ORDER)]


class Arima(Gaussian):
    """An ARIMA(p, d, q) process: `phi(B) (1 - B)^d (x - mean) = theta(B) a`.

    Signs are Box and Jenkins's: `x[t] - phi x[t-1] = a[t] - theta a[t-1]`.
    """

    name: ClassVar[str] = "arima"

    order: tuple[Lags, Differences, Lags] | None = Field(
        None,
        description="`[p, d, q]`, for coefficients that are to be fitted. With no order, coefficients or "
        "`sigma`, p and q are chosen by BIC.",
    )
    phi: Coefficients | None = Field(None, description="Autoregressive coefficients.")
    d: Differences | None = Field(None, description="How often the series is differenced. The default is 0.")
    theta: Coefficients | None = Field(None, description="Moving-average coefficients.")
    ma: Coefficients | None = Field(None, description="`theta` in the opposite sign, of R and statsmodels.")
    mean: float | None = Field(
        None, description="The mean. An integrated process has none, and this is where a simulation starts."
    )
    sigma: float | None = Field(None, gt=0, description="The innovation's standard deviation.")
    estimator: Literal["boyles"] | None = Field(
        None, description="`boyles` fits the order [1, 0, 0] to a baseline whose level shifts."
    )

    @field_validator("phi")
    @classmethod
    def _is_stationary(cls, phi: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if phi and (root := largest_root(polynomial(phi))) > 1 - 1e-9:
            raise ValueError(
                f"these coefficients are not stationary: their polynomial has an inverse root of size "
                f"{root:.4g}, and all must be below 1, or the process would never return to its mean. A "
                "single phi must lie between -1 and 1. For a level that wanders, use 'd: 1'"
            )
        return phi

    @field_validator("theta", "ma")
    @classmethod
    def _is_invertible(
        cls, given: tuple[float, ...] | None, info: ValidationInfo
    ) -> tuple[float, ...] | None:
        sign = -1 if info.field_name == "ma" else 1
        if given and (root := largest_root(polynomial(sign * c for c in given))) > 1 - 1e-9:
            raise ValueError(
                f"these coefficients are not invertible: their polynomial has an inverse root of size "
                f"{root:.4g}, and all must be below 1, or forecast errors would never settle. A single "
                "coefficient must lie between -1 and 1. Mind the sign: 'theta' is subtracted, as by Box and "
                "Jenkins, and 'ma' is added, as in R and statsmodels"
            )
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.theta is not None and self.ma is not None:
            raise ValueError("'ma' is 'theta' with the opposite sign; keep one of them")
        p, d, q = self._order
        for key, size in (("phi", p), ("theta", q), ("ma", q)):
            if (given := getattr(self, key)) is not None and len(given) != size:
                raise ValueError(
                    f"the order {[p, d, q]} needs {size} of '{key}', not {len(given)}; change or drop one"
                )
        if self.d is not None and self.d != d:
            raise ValueError(f"'d' is {self.d} but the order has d = {d}; keep one of them")
        if self.estimator and (p, d, q) != (1, 0, 0):
            raise ValueError("Boyles's estimator fits an AR(1) process; give 'order: [1, 0, 0]'")
        return self

    @property
    def _theta(self) -> tuple[float, ...] | None:
        return self.theta if self.ma is None else tuple(-c for c in self.ma)

    @property
    def _order(self) -> tuple[int, int, int]:
        if self.estimator and self.order is None and self.phi is None:
            return 1, self.d or 0, len(self._theta or ())
        return self.order or (len(self.phi or ()), self.d or 0, len(self._theta or ()))

    @property
    def _open(self) -> bool:
        """Whether p and q are left to the baseline."""
        return all(key is None for key in (self.order, self.phi, self._theta, self.sigma, self.estimator))

    @property
    def unknowns(self) -> int:
        p, d, q = self._order
        coefficients = _UNKNOWN_ORDER if self._open else p * (self.phi is None) + q * (self._theta is None)
        return coefficients + (self.mean is None and not d) + (self.sigma is None)

    def process(self) -> Process:
        return Process(self.phi or (), self._order[1], self._theta or (), self.mean or 0.0, self.sigma or 1.0)

    def estimate(self, data: FitInput) -> Process:
        from spcflow.stats.arima import estimation, selection

        form = estimation.Form(*self._order, self.phi, self._theta, self.mean, self.sigma)
        if self.estimator:
            return estimation.estimate_boyles(data.values, form)
        if not self._open:
            return estimation.estimate(data, form)
        if near := data.near:
            return estimation.estimate(data, replace(form, p=len(near.phi), q=len(near.theta)))
        return selection.choose(data.values, form)

    def update(self, values: Floats, near: Process, keep_mean: bool) -> Process:
        from spcflow.stats.arima.updating import reselect

        if self._open and self.mean is None and near.d <= 1:
            return reselect(values, near, near.d)
        return self.refit(values, near)

    def resolved(self, process: Process) -> Arima:
        mean = process.mean if process.stationary else self.mean
        estimates = {"phi": process.phi, "d": process.d, "theta": process.theta, "sigma": process.sigma}
        return self.model_copy(
            update={**estimates, "mean": mean, "order": None, "ma": None, "estimator": None}
        )


class AutoArima(Gaussian):
    """The ARIMA model that the baseline supports best, stationary if the data allows.

    With no `season` it looks for daily and weekly cycles in a dated baseline. `season: []` stops that.
    """

    name: ClassVar[str] = "auto"
    independent: ClassVar[bool | None] = None

    @property
    def unknowns(self) -> int:
        return _UNKNOWN_ORDER

    def suited_to(self, baseline: Baseline) -> Fit:
        if self.season is not None or not (seasons := find_cycles(baseline)):
            return Fit(self)
        names = " and ".join("a daily" if season.period == "1d" else "a weekly" for season in seasons)
        note = f"The baseline repeats {names} cycle, which is taken out of each sample."
        return Fit(self.model_copy(update={"season": seasons}), (note,))

    def process(self) -> Process:
        raise DesignError("the model 'auto' has to be fitted", cure="Give a baseline, or a model in full.")

    def estimate(self, data: FitInput) -> Process:
        from spcflow.stats.arima import selection

        if data.near:
            return Arima(d=data.near.d).estimate(data)
        return selection.choose(data.values)

    def update(self, values: Floats, near: Process, keep_mean: bool) -> Process:
        from spcflow.stats.arima.updating import reselect

        return reselect(values, near, 0 if keep_mean else None)

    def resolved(self, process: Process) -> Arima:
        return Arima().resolved(process)

    def remarks(self, process: Process) -> tuple[str, ...]:
        if process.stationary:
            return ()
        return ("It wanders, so its model is integrated: sudden changes signal, and a slow drift does not.",)
