"""From a monitor's baseline to its model: held readings, the transform, outliers, and the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, DesignError
from spcflow.core.model import Fit, Model, noise_of
from spcflow.core.process import Process
from spcflow.design.fit.hold import hold_of, new_readings
from spcflow.design.fit.transforms import choose_transform
from spcflow.spec.monitor import MonitorSpec
from spcflow.stats.kalman import forecaster_of
from spcflow.stats.transform import Transform

_GAP = 100
"""Missing samples that stand for the time between subgroups that are taken apart."""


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
    outliers: tuple[dict[str, Any], ...] = ()
    """The `index`, `type` and `size` of whatever was set aside."""
    apart: bool = False
    """Whether the baseline's subgroups are independent of each other."""
    whole: Floats | None = None
    """The baseline's values before anything was set aside, where a model was fitted."""

    def noise(self) -> Floats:
        """The baseline without its seasonal and input terms: what the process describes."""
        return np.empty(0) if self.baseline is None else noise_of(self.model, self.baseline)

    def residuals(self) -> Floats:
        """The baseline's standardised forecast errors, NaN where there is none."""
        return self._residuals.copy()

    @cached_property
    def _residuals(self) -> Floats:
        series, rows = spaced(
            replace(self.baseline or Baseline(np.empty(0)), values=self.noise()), self.apart
        )
        forecaster = forecaster_of(self.model.process())
        return forecaster.update(forecaster.start(), series.values[None])[1].residuals.take(rows)

    def refit(self, values: Floats) -> Process:
        """The process fitted to other `noise`, with the same order and given parameters."""
        process = self.model.process()
        return self.asked.refit(values, process) if self.asked else process


def fit_monitor(spec: MonitorSpec, baseline: Baseline | None) -> Fitted:
    """Fit what the spec's model leaves out. Raises `DataError` if the baseline cannot bear it."""
    hold = _hold(spec, baseline)
    baseline = baseline and _readings(baseline, hold)
    transform = choose_transform(spec.transform, baseline) if spec.transform else None
    baseline = baseline and _transformed(baseline, transform)
    notes = []
    if baseline and baseline.excluded:
        notes.append(f"The spec leaves {baseline.excluded} samples out of the baseline.")
    if hold > 1:
        notes.append(f"Each reading is held for {hold} samples, so only new ones are modelled and charted.")
    if transform and spec.transform == "boxcox":
        notes.append(f"The Box-Cox power is {transform.power:g}{', the log' * (not transform.power)}.")
    model = spec.chart.choose_model(spec.model, baseline)
    if model.given:
        fitted = Fitted(model, baseline=baseline)
    elif baseline is not None:
        fitted = _fit(spec, model, baseline)
    else:
        raise DesignError(
            f"the model '{model.name}' has parameters to fit, and there is no baseline",
            cure="Add one, such as 'baseline: {first: 500}', or give all of the model's parameters.",
        )
    if transform:
        fitted.model.process().require_measurements(
            "counts are charted by their own distribution, untransformed", "Remove 'transform'."
        )
    return replace(fitted, transform=transform, hold=hold, notes=(*notes, *fitted.notes))


def restored(
    model: Model,
    transform: Transform | None,
    hold: int,
    baseline: Baseline,
    outliers: Sequence[Mapping[str, Any]] = (),
    apart: bool = False,
) -> Fitted:
    """An earlier fit, from its stored results and the baseline that it was given."""
    from spcflow.design.fit.phase_one import without
    from spcflow.stats.arima.outliers import Outlier

    whole = _transformed(_readings(baseline, hold), transform)
    rows = {index: row for row, index in enumerate(whole.index.tolist())}
    found = [Outlier(o["type"], rows[o["index"]], o["size"], 0.0) for o in outliers if o["index"] in rows]
    cleaned = without(whole, found, model.process())
    listed = tuple(map(dict, outliers))
    return Fitted(model, transform, hold, cleaned, outliers=listed, apart=apart, whole=whole.values)


def _fit(spec: MonitorSpec, model: Model, baseline: Baseline) -> Fitted:
    from spcflow.design.fit import phase_one

    apart = bool(spec.subgroup and spec.subgroup.apart and not model.independent)
    series, rows = spaced(baseline, apart)
    outliers, is_textbook = spec.baseline.outliers if spec.baseline else None, model != spec.model

    # A chart with an estimator of its own follows the textbook, which sets nothing aside.
    if outliers is False or (outliers is None and is_textbook):
        cleaned = phase_one.Cleaned(model.fit(series), series)
    else:
        cleaned = phase_one.fit_around_outliers(model, series, thorough=bool(outliers))
    # Cycles are sought once the outliers are out of the way.
    suited = model.suited_to(cleaned.baseline)
    if suited.model is not model:
        try:
            model, cleaned = suited.model, replace(cleaned, fit=suited.model.fit(cleaned.baseline))
        except DataError:
            suited = Fit(model)
    if cleaned.outliers and is_textbook:
        model = spec.chart.choose_model(spec.model, cleaned.baseline)
        cleaned = replace(cleaned, fit=model.fit(cleaned.baseline))
    return Fitted(
        cleaned.fit.model,
        baseline=replace(baseline, values=cleaned.baseline.values[rows]),
        notes=(*phase_one.describe(cleaned), *suited.notes, *cleaned.fit.notes),
        asked=model,
        outliers=tuple(
            {"index": int(series.index[o.row]), "type": o.kind, "size": float(o.size)}
            for o in cleaned.outliers
        ),
        apart=apart,
        whole=baseline.values,
    )


def _hold(spec: MonitorSpec, baseline: Baseline | None) -> int:
    if spec.held is None:
        plain = spec.subgroup is None and spec.size is None
        return hold_of(baseline.values) if plain and baseline is not None else 1
    if spec.held and baseline is None:
        raise DataError("'held' needs a baseline, to learn how long a reading stands", cure="Add one.")
    return hold_of(baseline.values, assume=True) if spec.held and baseline is not None else 1


def _readings(baseline: Baseline, hold: int) -> Baseline:
    baseline = replace(baseline, values=np.where(np.isfinite(baseline.values), baseline.values, np.nan))
    return _rows(baseline, new_readings(baseline.values, hold)) if hold > 1 else baseline


def _transformed(baseline: Baseline, transform: Transform | None) -> Baseline:
    return replace(baseline, values=transform.forward(baseline.values)) if transform else baseline


def _rows(baseline: Baseline, kept: Bools | Ints) -> Baseline:
    return replace(
        baseline,
        values=baseline.values[kept],
        positions=(baseline.index - baseline.first_index)[kept],
        times=None if baseline.times is None else baseline.times[kept],
        inputs={name: column[kept] for name, column in baseline.inputs.items()},
        subgroups=None if baseline.subgroups is None else baseline.subgroups[kept],
        sizes=None if baseline.sizes is None else baseline.sizes[kept],
    )


def spaced(baseline: Baseline, apart: bool) -> tuple[Baseline, Ints]:
    """The baseline with a long gap after each subgroup, if they are `apart`, and where its rows now lie."""
    rows = np.arange(len(baseline.values))
    if not apart or baseline.subgroups is None or not len(rows):
        return baseline, rows
    rows += _GAP * np.cumsum(np.diff(baseline.subgroups, prepend=baseline.subgroups[0]) != 0)
    stretched = _rows(baseline, np.searchsorted(rows, np.arange(rows[-1] + 1)))
    values = np.full(rows[-1] + 1, np.nan)
    values[rows] = baseline.values
    return replace(stretched, values=values), rows
