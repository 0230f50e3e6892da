"""From a monitor's baseline to its model: held readings, the transform, outliers, and the fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.arrays import Bools, Floats
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, DesignError
from spcflow.core.forecaster import Forecaster
from spcflow.core.model import Model
from spcflow.core.process import Process
from spcflow.core.transform import Transform
from spcflow.design.hold import hold_of, new_readings
from spcflow.design.transforms import choose_transform
from spcflow.spec.monitor import MonitorSpec


@dataclass(frozen=True)
class Fitted:
    """A model with every parameter set, and how the samples reach it."""

    model: Model
    transform: Transform | None = None
    hold: int = 1
    baseline: Baseline | None = None
    """As modelled: new readings only, transformed, with outliers missing and level shifts taken out."""
    notes: tuple[str, ...] = ()
    asked: Model | None = None
    """The model before the fit, where anything was left out of it."""

    def noise(self) -> Floats:
        """The baseline without its seasonal and input terms: what the process describes."""
        if self.baseline is None:
            return np.empty(0)
        return self.baseline.values

    def residuals(self) -> Floats:
        """The baseline's standardised forecast errors, NaN where there is none."""
        forecaster = Forecaster([self.model.process()])
        return forecaster.update(forecaster.start(), self.noise()[None])[1].residuals[0]

    def refit(self, values: Floats) -> Process:
        """The process fitted to other `noise`, with the same order and given parameters."""
        process = self.model.process()
        return self.asked.refit(values, process) if self.asked else process


def fit_monitor(spec: MonitorSpec, baseline: Baseline | None) -> Fitted:
    """Fit what the spec's model leaves out. Raises `DataError` if the baseline cannot bear it."""
    notes: list[str] = []
    if baseline is not None:
        baseline = replace(baseline, values=np.where(np.isfinite(baseline.values), baseline.values, np.nan))
    hold = _hold(spec, baseline)
    if baseline is not None and hold > 1:
        baseline = _rows(baseline, new_readings(baseline.values, hold))
        notes.append(
            f"Each reading is held for {hold} samples, so only new readings are modelled and charted."
        )
    transform = choose_transform(spec.transform, baseline) if spec.transform else None
    if baseline is not None and transform is not None:
        baseline = replace(baseline, values=transform.forward(baseline.values))
    model = spec.chart.choose_model(spec.model, baseline)
    if model.given:
        return Fitted(model, transform, hold, baseline, tuple(notes))
    if baseline is None:
        raise DesignError(
            f"the model '{model.name}' has parameters to fit, and there is no baseline",
            cure="Add one, such as 'baseline: {first: 500}', or give all of the model's parameters.",
        )
    fit = model.fit(baseline)
    return Fitted(fit.model, transform, hold, baseline, (*notes, *fit.notes), model)


def _hold(spec: MonitorSpec, baseline: Baseline | None) -> int:
    if spec.held is None:
        plain = spec.subgroup is None and spec.size is None and not spec.model.given
        return hold_of(baseline.values) if plain and baseline is not None else 1
    if spec.held and baseline is None:
        raise DataError("'held' needs a baseline, to learn how long a reading stands", cure="Add one.")
    return hold_of(baseline.values, assume=True) if spec.held and baseline is not None else 1


def _rows(baseline: Baseline, kept: Bools) -> Baseline:
    return replace(
        baseline,
        values=baseline.values[kept],
        times=None if baseline.times is None else baseline.times[kept],
        inputs={name: column[kept] for name, column in baseline.inputs.items()},
        subgroups=None if baseline.subgroups is None else baseline.subgroups[kept],
        sizes=None if baseline.sizes is None else baseline.sizes[kept],
    )
