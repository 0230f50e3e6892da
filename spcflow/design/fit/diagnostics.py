"""How well a fitted model describes its baseline."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import special

from spcflow.core.arrays import Floats
from spcflow.core.process import Process
from spcflow.design.fit.fitting import Fitted
from spcflow.design.fit.innovations import departures
from spcflow.stats.arima.correlations import autocorrelations, levinson
from spcflow.stats.arima.selection import shortlist

LAGS = 24
SURPRISING = 0.01
_FEWEST_FOR_ORDERS = 14


def ljung_box(residuals: Floats, lags: int, coefficients: int = 0) -> dict[str, float]:
    """`Q = n (n + 2) sum r[k]^2 / (n - k)`, chi-squared on `lags - coefficients` (Ljung and Box, 1978)."""
    n, freedom = int(np.isfinite(residuals).sum()), max(lags - coefficients, 1)
    seen, lag = np.isfinite(residuals), np.arange(1, lags + 1)
    # A lag's variance goes by its pairs, which are n - k unless samples are missing.
    pairs = np.array([np.count_nonzero(seen[k:] & seen[:-k]) for k in lag])
    unbiased = autocorrelations(residuals, lags)[1:] * len(seen) / (len(seen) - lag)
    statistic = (n + 2) / n * float(pairs @ unbiased**2)
    return {"statistic": statistic, "lags": lags, "dof": freedom, "p": special.chdtrc(freedom, statistic)}


def normality(residuals: Floats) -> dict[str, Any]:
    """`JB = n (S^2 / 6 + (K - 3)^2 / 24)`, chi-squared on 2 (Jarque and Bera, 1980)."""
    z = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4))
    statistic = len(z) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    return {
        "skewness": skewness,
        "kurtosis": kurtosis,
        "statistic": statistic,
        "p": math.exp(-statistic / 2),
        "departures": departures(residuals),
    }


def diagnose(fitted: Fitted, *, candidates: bool = True) -> dict[str, Any]:
    """A JSON document of a fit that has a baseline.

    `acf` and `pacf` are of the readings, outliers and all. They and `residual_acf` begin at lag 0.
    The candidate orders take most of the time, and can be left out.
    """
    process, noise, residuals = fitted.model.process(), fitted.noise(), fitted.residuals()
    count, finite = int(np.isfinite(noise).sum()), residuals[np.isfinite(residuals)]
    coefficients = len(process.phi) + len(process.theta)
    lags = max(min(LAGS + max(coefficients - 8, 0), len(finite) // 4), 1)
    acf = autocorrelations(noise if fitted.whole is None else fitted.whole, lags)
    document: dict[str, Any] = {
        "model": fitted.model.block(),
        "order": [len(process.phi), process.d, len(process.theta)],
        "sigma": process.sigma,
        "samples": count,
        "transform": asdict(fitted.transform) if fitted.transform else None,
        "hold": fitted.hold,
        "outliers": list(fitted.outliers),
        "acf": acf.tolist(),
        "pacf": [1.0, *levinson(acf)[1].tolist(), *[0.0] * lags][: lags + 1],
        "residual_acf": autocorrelations(residuals, lags).tolist(),
        "band": 1.96 / math.sqrt(count),
        "ljung_box": ljung_box(residuals, lags, coefficients),
        "normality": normality(finite),
        "candidates": [
            {"order": list(candidate.order), "bic": candidate.bic, "sigma": candidate.process.sigma}
            for candidate in (shortlist(noise, keep=4) if candidates and count >= _FEWEST_FOR_ORDERS else ())
        ],
        "notes": list(fitted.notes),
    }
    return {**document, "verdict": " ".join(_verdict(document, process))}


def _verdict(document: dict[str, Any], process: Process) -> list[str]:
    said = [_memory(process, document["acf"][1])]
    if document["ljung_box"]["p"] >= SURPRISING:
        said.append("The model fits: its residuals show no autocorrelation.")
    else:
        acf = np.array(document["residual_acf"])
        lag = int(np.abs(acf[1:]).argmax()) + 1
        where = f"at most {acf[lag]:.2f}, at lag {lag}"
        said.append(
            f"The model fits well enough: the autocorrelation left in its residuals is slight ({where})."
            if abs(acf[lag]) < 0.1
            else f"The model does not fit well: its residuals are still autocorrelated ({where}), so the "
            "false-alarm rate may be off. Try another order, a 'season' or 'inputs', or a steadier baseline."
        )
    if found := document["normality"]["departures"]:
        cure = " A 'transform' may cure the skew." * ("skewed" in found)
        said.append(
            f"They are {' and '.join(found)}, so limits will be calibrated on them as they are.{cure}"
        )
    else:
        said.append("They are close to Gaussian.")
    if document["samples"] < 100:
        said.append(f"With only {document['samples']} samples, all this is uncertain.")
    return said


def _memory(process: Process, lag1: float) -> str:
    if not process.stationary:
        return "The process wanders with no fixed mean, so an ordinary control chart would signal often."
    if process.independent:
        return f"The samples are taken as independent (their lag-1 autocorrelation is {lag1:.2f})."
    ratio = 1 / math.sqrt(1 - float(process.autocorrelation(1)[1]))
    said = f"The tag is autocorrelated ({lag1:.2f} at lag 1) about a fixed mean"
    if 0.9 < ratio < 1.1:
        return f"{said}."
    fault = f"{ratio:.1f} times too narrow" if ratio > 1 else f"{1 / ratio:.1f} times too wide"
    return f"{said}, so an ordinary individuals chart would have limits {fault}."
