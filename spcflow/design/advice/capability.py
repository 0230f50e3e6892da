"""Capability studies: of a design's baseline, and of the samples that were monitored since."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc

from spcflow.core.arrays import Bools, Floats
from spcflow.core.errors import DesignError
from spcflow.core.process import Process
from spcflow.design.advice import distribution as choice
from spcflow.design.advice.capability_wording import baseline_notes
from spcflow.design.advice.histogram import histogram
from spcflow.design.advice.indices import (
    PERCENTILES,
    effective_sizes,
    fitted_indices,
    normal_indices,
    percentile_indices,
)
from spcflow.design.fit.fitting import Fitted
from spcflow.design.plan import Plan
from spcflow.spec.advice import ToleranceSpec
from spcflow.stats.distributions import Distribution, DistributionFit, normal
from spcflow.stats.transform import Transform

Section = dict[str, Any]

FEWEST_FOR_PERCENTILES = 1000
"""Samples whose own 0.135th and 99.865th percentiles lie inside their range."""


def capability(tolerance: ToleranceSpec, fitted: Fitted) -> tuple[Section, list[str]]:
    """The `capability` section of a design, and notes on it.

    `Cp = (upper - lower) / (6 sigma)` and `Cpk = min(upper - mean, mean - lower) / (3 sigma)` use the model's
    standard deviation. Pp and Ppk use that of the whole baseline, with any outliers. Where the baseline is
    not normal, a fitted distribution's percentiles stand in for the mean and three standard deviations.
    """
    process, transform = fitted.model.process(), fitted.transform
    process.require_measurements("counts have no capability indices", "Remove 'tolerance'.")
    whole = fitted.whole if fitted.whole is not None or not fitted.baseline else fitted.baseline.values
    modelled = np.empty(0) if whole is None else whole[np.isfinite(whole)]
    study = _Study(tolerance, process, transform, transform.backward(modelled) if transform else modelled)
    fit, is_noise_normal = _distribution_of(study, fitted)
    section = study.performance(fit)
    if fit and not is_noise_normal:
        section |= {f"c{key[1:]}": section[key] for key in ("pp", "ppk") if key in section}
        section["ppm"] = section["expected_ppm"]["total"]
    elif process.stationary:
        mean = float(modelled.mean()) if fitted.model.effects() and len(modelled) else process.mean
        sizes = study.sizes() if fitted.asked else None
        section |= normal_indices(
            "cp", study.modelled_bounds(), mean, process.deviation, sizes, tolerance.confidence
        )
        within = normal(mean, process.deviation, transform)
        section["ppm"] = study.expected(within)["total"]
        section["distribution"] = section["distribution"] or _described(within)
    return section, baseline_notes(section)


def monitored_capability(of_baseline: Mapping[str, Any], plan: Plan, values: Floats) -> Section | None:
    """Pp and Ppk of later readings. They keep the baseline's kind of distribution, to compare with it."""
    if not len(values := values[np.isfinite(values)]):
        return None
    study, fit = _Study(tolerance_of(of_baseline), plan.setting.process, plan.transform, values), None
    if (name := (of_baseline.get("distribution") or {}).get("name", "normal")) != "normal":
        with suppress(DesignError):
            fit = choice.named(name, values)
        fit = fit or choice.choose(values, plan.transform, study.shape_inflation())
    return study.performance(fit)


def tolerance_of(section: Mapping[str, Any]) -> ToleranceSpec:
    return ToleranceSpec(**{key: section[key] for key in ("lower", "upper", "confidence") if key in section})


def _distribution_of(study: "_Study", fitted: Fitted) -> tuple[DistributionFit | None, bool]:
    """None for the normal; and whether the samples are normal once the model's cycles and inputs are out."""
    name = study.tolerance.distribution
    if name not in ("auto", "normal"):
        return choice.named(name, study.values), False
    if name == "normal" or not study.process.stationary:
        return None, True
    inflation = study.shape_inflation()
    if (fit := choice.choose(study.values, study.transform, inflation)) is None:
        return None, True
    if not fitted.outliers and not fitted.model.effects():
        return fit, False
    # A few outliers or a level shift are special causes, and do not make a normal process another kind.
    noise = fitted.noise()
    is_normal = choice.choose(noise[np.isfinite(noise)], None, inflation) is None
    return fit if fitted.model.effects() or not is_normal else None, is_normal


@dataclass(frozen=True)
class _Study:
    """Finite values in the data's units, against their tolerance."""

    tolerance: ToleranceSpec
    process: Process
    transform: Transform | None
    values: Floats

    @property
    def bounds(self) -> tuple[float, float]:
        lower, upper = self.tolerance.lower, self.tolerance.upper
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def modelled_bounds(self) -> tuple[float, float]:
        """A bound that is absent, or that the transform cannot reach, is infinite."""
        given: Floats = np.array([self.tolerance.lower, self.tolerance.upper], dtype=float)
        lower, upper = (self.transform.forward(given) if self.transform else given).tolist()
        if not (math.isfinite(lower) or math.isfinite(upper)):
            raise DesignError(
                "the tolerance lies outside the range of the transform", cure="Check its signs."
            )
        return lower if math.isfinite(lower) else -math.inf, upper if math.isfinite(upper) else math.inf

    def sizes(self) -> tuple[float, float] | None:
        n = len(self.values)
        return effective_sizes(self.process, n) if self.process.stationary and n > 2 else None

    def shape_inflation(self) -> float:
        return choice.shape_inflation(self.process) if self.process.stationary else 1.0

    def expected(self, distribution: Distribution) -> dict[str, float]:
        lower, upper = np.array(self.bounds)[:, None]
        with np.errstate(all="ignore"):
            return _ppm(float(distribution.below(lower)[0]), float(distribution.above(upper)[0]))

    def performance(self, fit: DistributionFit | None) -> Section:
        """All that rests on the samples alone: Pp and Ppk, the ppm, and the histogram."""
        n, sizes = len(self.values), self.sizes()
        section: Section = self.tolerance.block() | {"samples": n, "distribution": None, "warnings": []}
        section |= {"effective_samples": sizes[0]} if sizes else {}
        if not n:
            return section
        inflation = max(n / sizes[0], 1) if sizes else 1.0
        below, above = self._outside()
        section |= self._observed(int(below.sum()), int(above.sum()))
        distribution, indices = (fit.distribution, {}) if fit else self._by_moments(sizes)
        if not self.process.stationary and not fit:
            distribution = None
        if distribution:
            section |= {"distribution": _described(distribution), "expected_ppm": self.expected(distribution)}
            section["warnings"] = self._warnings(section, fit, inflation)
        section |= self._by_percentiles(fit, inflation, not section["warnings"]) if fit else indices
        limits = [bound for bound in self.bounds if math.isfinite(bound)]
        return section | {"histogram": histogram(self.values, below | above, limits, distribution)}

    def _by_moments(self, sizes: tuple[float, float] | None) -> tuple[Distribution | None, Section]:
        values = self.transform.forward(self.values) if self.transform else self.values
        values = values[np.isfinite(values)]
        if len(values) < 3 or not np.ptp(values):
            return None, {}
        mean, spread = float(values.mean()), float(values.std(ddof=1))
        # Correlated samples lie closer to their own mean than to the true one.
        shrinkage = math.sqrt((1 - 1 / sizes[0]) / (1 - 1 / len(values))) if sizes else 1.0
        indices = normal_indices(
            "pp", self.modelled_bounds(), mean, spread, sizes, self.tolerance.confidence, shrinkage
        )
        return normal(mean, spread, self.transform), {"method": "normal", **indices}

    def _by_percentiles(self, fit: DistributionFit, inflation: float, fits: bool) -> Section:
        if len(self.values) >= FEWEST_FOR_PERCENTILES and not fits:
            method, percentiles = "sample percentiles", np.quantile(self.values, PERCENTILES)
            indices = percentile_indices(self.bounds, percentiles)
        else:
            method, percentiles = "fitted percentiles", fit.distribution.quantile(PERCENTILES)
            indices = fitted_indices(self.bounds, fit, inflation, self.tolerance.confidence)
        return {"method": method, "percentiles": percentiles.tolist(), **indices}

    def _outside(self) -> tuple[Bools, Bools]:
        """A value on its limit is inside, even after a transform and back."""
        slack = 1e-13 * np.abs(self.values) if self.transform else 0.0
        return self.values + slack < self.bounds[0], self.values - slack > self.bounds[1]

    def _observed(self, below: int, above: int) -> Section:
        values = self.values
        return {
            "mean": float(values.mean()),
            "deviation": float(values.std(ddof=1)) if len(values) > 1 else None,
            "outside": below + above,
            "observed_ppm": _ppm(below / len(values), above / len(values)),
        }

    def _warnings(self, section: Section, fit: DistributionFit | None, inflation: float) -> list[str]:
        seen, due = section["outside"], section["expected_ppm"]["total"] * len(self.values) / 1e6
        if _disagree(seen, due, inflation):
            return [
                f"{seen:,} of the {len(self.values):,} samples {'is' if seen == 1 else 'are'} out of "
                f"tolerance, where the distribution expects {due:,.{0 if due >= 10 else 1}f}. Go by the "
                "observed ppm, and look for special causes."
            ]
        shape = self.shape_inflation()
        if (
            choice.fits_poorly(fit, shape)
            if fit
            else choice.normal_fits_poorly(self.values, self.transform, shape)
        ):
            return [
                "The distribution does not fit the samples well, so the expected ppm is only a guide. They "
                "may mix several levels or streams."
            ]
        return []


def _disagree(seen: int, due: float, inflation: float) -> bool:
    """By more than a factor of 2, and more than chance explains where samples come `inflation` at a time."""
    if seen > 2 * due:
        runs = max(seen / inflation, 1)
        return bool(gammainc(runs, due * runs / seen) < choice.SURPRISING)
    return bool(due > 2 * seen and gammaincc(seen / inflation + 1, due / inflation) < choice.SURPRISING)


def _ppm(below: float, above: float) -> dict[str, float]:
    return {"below": 1e6 * below, "above": 1e6 * above, "total": 1e6 * (below + above)}


def _described(distribution: Distribution) -> Section:
    parameters = {key: float(value) for key, value in distribution.parameters.items()}
    return {"name": distribution.name, "words": distribution.words, "parameters": parameters}
