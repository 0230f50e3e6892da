"""What the report adds to a monitor's chart: diagnostics, the ARL curve, and an ordinary chart."""

from dataclasses import asdict, replace

import numpy as np
from scipy.special import ndtri

from spcflow.core.baseline import Baseline
from spcflow.core.shift import Shift
from spcflow.design.analysis.plots import plots_of
from spcflow.design.analysis.profile import Profile
from spcflow.design.fit.diagnostics import diagnose
from spcflow.design.fit.fitting import restored
from spcflow.design.fit.innovations import empirical_shocks
from spcflow.design.plan import Plan
from spcflow.design.solver import RunLengthSolver
from spcflow.registry import default_registry
from spcflow.runtime.backtest import individuals_limits
from spcflow.runtime.store.reader import Document, History
from spcflow.web.chart.thinning import trimmed

FEWEST_RESIDUALS = 8
QUANTILES = 200
TAIL = 20


def diagnostics(design: Document, plan: Plan, baseline: Baseline | None) -> Document | None:
    """What `spcflow fit` says of the model on its baseline, with the points of a normal plot."""
    if baseline is None:
        return None
    if (process := plan.setting.process).discrete:
        # The process is that of a sample of size 1, so each count is put on that scale.
        sizes = np.maximum((plan.sampling.size or 1.0) if baseline.sizes is None else baseline.sizes, 1e-300)
        baseline = replace(
            baseline, values=process.mean + (baseline.values - process.mean * sizes) / np.sqrt(sizes)
        )
    outliers = design.get("outliers", ())
    fitted = restored(plan.model, plan.transform, plan.hold, baseline, outliers, plan.sampling.apart)
    residuals = fitted.residuals()
    residuals = np.sort(residuals[np.isfinite(residuals)])
    if (count := len(residuals)) < FEWEST_RESIDUALS or not residuals.std():
        return None
    ranks = np.arange(count)
    ranks = ranks[(ranks % max(count // QUANTILES, 1) == 0) | (np.minimum(ranks, ranks[::-1]) < TAIL)]
    found = diagnose(fitted, candidates=False)
    return {
        **{key: found[key] for key in ("samples", "band", "ljung_box", "normality", "verdict")},
        **{key: np.round(found[key], 3) for key in ("acf", "pacf", "residual_acf")},
        # Blom's plotting positions.
        "normal": [ndtri((ranks + 0.625) / (count + 0.25)).round(3), trimmed(residuals[ranks])],
    }


def arl_curve(design: Document, plan: Plan, baseline: Baseline | None) -> Document | None:
    """The `Plot` of the ARL against the size of the design's likeliest shift."""
    shifts = (Shift.model_validate(entry["shift"]) for entry in design["shifts"])
    shift = max(shifts, key=lambda shift: shift.weight)
    shocks = None
    if design.get("innovations") == "resampled":
        if baseline is None:
            return None
        outliers = design.get("outliers", ())
        residuals = restored(
            plan.model, plan.transform, plan.hold, baseline, outliers, plan.sampling.apart
        ).residuals()
        shocks = empirical_shocks(residuals[np.isfinite(residuals)])
    curve = Profile(plan, shift, RunLengthSolver.of(default_registry()), design["start"], shocks).curve()
    plot = plots_of({"shift": shift.block(), "curve": curve, "distribution": {}}, plan.limit)[0]
    return asdict(plot) if plot.lines else None


def individuals(plan: Plan, baseline: Baseline | None, history: History) -> Document | None:
    """The limits of an ordinary individuals chart, and its signals on the samples that were monitored."""
    if (limits := individuals_limits(baseline, plan)) is None:
        return None
    watched = history.value[np.logical_or.accumulate(np.isfinite(history.expected))]
    beyond = (watched < limits[0]) | (watched > limits[1])
    return {"limits": limits, "samples": int(np.isfinite(watched).sum()), "signals": int(beyond.sum())}
