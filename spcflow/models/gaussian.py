"""What the built-in models share: seasonal and input terms, and the way from a baseline to options."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np
from pydantic import Field

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError
from spcflow.core.model import Effects, Fit, Model
from spcflow.core.process import Process
from spcflow.models.terms import Inputs, Seasons, Terms
from spcflow.stats.arima.sample import FitInput, require_samples


class Gaussian(Model):
    """A Gaussian ARIMA process, on top of any seasonal and input terms."""

    season: Seasons | None = Field(None, description="Fixed cycles: each a period, or a block with one.")
    inputs: Inputs | None = Field(
        None, description="Other fields that move the tag: their names, or a block for each name."
    )

    @property
    @abstractmethod
    def unknowns(self) -> int:
        """How many of the process's parameters are left out."""

    @abstractmethod
    def estimate(self, data: FitInput) -> Process:
        """The process that fits best."""

    @abstractmethod
    def resolved(self, process: Process) -> Gaussian:
        """The fully given model of an estimated process."""

    def remarks(self, process: Process) -> tuple[str, ...]:
        """What a person should know of an estimate."""
        return ()

    @property
    def given(self) -> bool:
        seasons, inputs = self.season or (), (self.inputs or {}).values()
        return not self.unknowns and all(s.given for s in seasons) and all(i.given for i in inputs)

    @property
    def input_fields(self) -> tuple[str, ...]:
        return tuple(self.inputs or ())

    def effects(self) -> Effects | None:
        return Terms(self.season or (), self.inputs or {}) if self.season or self.inputs else None

    def fit(self, baseline: Baseline) -> Fit:
        if self.given:
            return Fit(self)
        require_samples(baseline.values, self.unknowns)
        model = self
        if self.season or self.inputs:
            model, process = self._with_terms(baseline)
        else:
            process = self.estimate(FitInput(baseline.values))
        if not process.sigma > np.spacing(np.nanmax(np.abs(baseline.values))):
            raise DataError(
                "the model explains the baseline exactly, which leaves no variation to set limits by",
                cure="Take a baseline of real measurements, or give the model's sigma.",
            )
        terms = {"season": model.season, "inputs": model.inputs}
        warnings = [
            f"The input '{name}' seems to act at once. If a controller sets it from this tag, that is the "
            "controller's doing: give its 'lags', from 1 on."
            for name, term in (model.inputs or {}).items()
            if 0 in term.delays and not (self.inputs or {})[name].delays
        ]
        return Fit(self.resolved(process).model_copy(update=terms), (*self.remarks(process), *warnings))

    def _with_terms(self, baseline: Baseline) -> tuple[Self, Process]:
        """A copy with its terms fitted, and the process of the noise that they leave."""
        from spcflow.models.regression import Regression

        mean = getattr(self, "mean", None)
        regression = Regression(baseline, self.season or (), self.inputs or {}, mean, self.unknowns)
        process = regression.fit(self.estimate)
        seasons, inputs = regression.terms()
        return self.model_copy(update={"season": seasons or None, "inputs": inputs or None}), process

    def refit(self, values: Floats, near: Process) -> Process:
        return self.estimate(FitInput(values, near=near, rough=True)) if self.unknowns else near

    def relearn(self, history: Baseline, current: Model, keep_mean: bool = False) -> Model:
        if not self.unknowns:
            # A chart may have given all that was left out, by an estimator of its own.
            return current if current.effects() else self
        require_samples(history.values, self.unknowns)
        process = self.update(history.values, current.process(), keep_mean)
        if not process.sigma > np.spacing(np.nanmax(np.abs(history.values))):
            raise DataError("the model explains the history exactly, which leaves no variation")
        terms = {key: getattr(current, key, None) for key in ("season", "inputs")}
        return self.resolved(process).model_copy(update=terms)

    def update(self, values: Floats, near: Process, keep_mean: bool) -> Process:
        """The process of a longer history, for `relearn`."""
        return self.refit(values, near)

    def filled(self, **estimates: object) -> Self:
        """A copy with these values for the options that are left out."""
        return self.model_copy(update={k: v for k, v in estimates.items() if getattr(self, k) is None})
