"""The one scorer of every chart that is a linear filter of its input."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Limits, Scorer, Verdict
from spcflow.core.errors import DesignError
from spcflow.core.filter import Filter, largest_root
from spcflow.core.points import Input, Points, Sides
from spcflow.core.process import Process, Setting
from spcflow.core.structure import Linear

LONGEST_MEMORY = 200_000


def smoother(weight: float) -> Filter:
    """The EWMA: `z[t] = (1 - weight) z[t-1] + weight x[t]`."""
    return Filter((weight,), (1.0, weight - 1.0)) if weight < 1 else Filter()


def memory_length(linear: Filter, remainder: float) -> int:
    """Samples after which a stable filter's impulse response has shrunk by the factor `remainder`."""
    root = largest_root(linear.denominator)
    decay = math.log(remainder) / math.log(root) if 0 < root < 1 else 0 if root == 0 else math.inf
    return math.ceil(min(linear.order + 1 + decay, LONGEST_MEMORY))


def input_covariance(setting: Setting, input: Input, lags: int = 0) -> Floats:
    """The in-control autocovariances, at lags 0 to `lags`, of the points that a chart reads.

    For means of n observations, `g(k) = sum_{|j| < n} (n - |j|) rho(k n + j) / n^2`.
    """
    process, n = setting.process, setting.sampling.subgroup or 1
    if input == "residuals":
        return np.append(1.0, np.zeros(lags))
    if not process.stationary:
        raise DesignError(
            "the model is integrated, so its observations have no mean to chart them against",
            cure="Use a chart of the residuals, or a stationary model, such as 'model: {type: arima, d: 0}'.",
        )
    reach = 0 if setting.sampling.apart else lags
    rho, j = process.autocorrelation((reach + 1) * n), np.arange(1 - n, n)
    covariance = rho[np.abs(n * np.arange(reach + 1)[:, None] + j)] @ (n - np.abs(j)) / n**2
    return np.pad(covariance, (0, lags - reach))


def read_input(points: Points, setting: Setting, input: Input) -> Floats:
    return points.residuals if input == "residuals" else scaled_means(points, setting)


def statistic_variance(linear: Filter, setting: Setting, input: Input) -> float:
    """The steady-state variance in control, `sum_k r(k) g(k)`, of a filter of a chart's input.

    `r` is the filter's autocovariance for unit white noise and `g` the input's, over all whole k.
    """
    process, own = setting.process, float(input_covariance(setting, input)[0])
    if input == "residuals" or process.independent or setting.sampling.apart:
        return own * linear.variance()
    if (setting.sampling.subgroup or 1) == 1:
        return (linear * process.shaping).variance() / process.shaping.variance()
    lags = min(memory_length(linear, 1e-12), memory_length(process.shaping, 1e-12))
    terms = linear.autocovariance(lags) * input_covariance(setting, input, lags)
    return float(2 * terms.sum() - terms[0])


def data_scale(setting: Setting, input: Input) -> tuple[float, float]:
    """The centre and the unit, in the data's units, of a chart's input."""
    process = setting.process
    if input == "observations":
        return process.mean, process.deviation
    centre = process.mean if process.independent else 0.0
    return centre, process.sigma / math.sqrt(setting.sampling.subgroup or 1)


def sided_limits(centre: float, width: float, sides: Sides) -> Limits:
    return Limits(
        None if sides == "upper" else centre - width, centre, None if sides == "lower" else centre + width
    )


def sided_score(y: Floats, sides: Sides) -> Floats:
    """The score of a statistic that is centred on 0."""
    return np.abs(y) if sides == "both" else y if sides == "upper" else -y


class LinearScorer(Scorer):
    """Scores `linear(B) input` in units of its steady-state standard deviation in control.

    With `startup` the unit is its standard deviation so far, from a chart at rest on a running process.
    `centre` is where the statistic lies in the data's units, if not at the filter's gain times its input.
    """

    structure: Linear

    def __init__(
        self,
        linear: Filter,
        setting: Setting,
        input: Input = "residuals",
        sides: Sides = "both",
        startup: bool = False,
        centre: float | None = None,
    ) -> None:
        variance = statistic_variance(linear, setting, input)
        if not 0 < variance < math.inf:
            raise DesignError("the chart's statistic has no finite variance", cure="Change its parameters.")
        self.setting, self.input, self.sides = setting, input, sides
        self.deviation = math.sqrt(variance)
        self.centre = data_scale(setting, input)[0] * round(linear.gain, 10) if centre is None else centre
        self.filter = linear * (1 / self.deviation)
        self.structure = Linear(self.filter, input, sides, startup)
        own_setting = input == "observations" and (startup or setting.sampling.subgroup)
        self.sharing_key = (self.structure, setting if own_setting else None)

    def read(self, points: Points) -> Floats:
        return read_input(points, self.setting, self.input)

    @cached_property
    def settles_after(self) -> int:  # type: ignore[override]
        """Points until a cold start no longer raises the statistic's variance by more than 2%."""
        if self.input == "residuals" or self.structure.startup or self.filter.order == 0:
            return 0
        variances = self._variances_so_far(1e-4)
        raised = np.flatnonzero(variances > 1.02 * variances[-1])
        return int(raised[-1]) + 1 if raised.size else 0

    def _variances_so_far(self, remainder: float) -> Floats:
        """`v(t) = sum_{i, j < t} h(i) h(j) g(i - j)`, for the impulse response `h`."""
        h = self.filter.impulse_response(memory_length(self.filter, remainder))
        if self.input == "residuals":
            return np.cumsum(h * h)
        lags = min(len(h), memory_length(self.setting.process.shaping, remainder))
        g = input_covariance(self.setting, self.input, lags)
        return np.cumsum(h * (2 * np.convolve(h, g)[: len(h)] - g[0] * h))

    @cached_property
    def _startup_deviations(self) -> Floats:
        variances = self._variances_so_far(1e-12)
        return np.sqrt(variances / float(variances[-1]))

    def start(self, lanes: int) -> State:
        state: State = {"memory": np.zeros((lanes, self.filter.order))}
        if self.structure.startup:
            state["age"] = np.zeros(lanes, dtype=np.int64)
        return state

    def prime(self, x: Floats) -> State:
        # Start-up limits exist to catch a process that is off from the first charted sample.
        return self.start(len(x)) if self.structure.startup else super().prime(x)

    def _statistic(self, state: State, memory: Floats, y: Floats) -> tuple[State, Floats]:
        if not self.structure.startup:
            return {"memory": memory}, y
        deviations = self._startup_deviations
        y = y / deviations.take(state["age"][:, None] + np.arange(y.shape[1]), mode="clip")
        return {"memory": memory, "age": np.minimum(state["age"] + y.shape[1], len(deviations))}, y

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        state, y = self._statistic(state, *self.filter.run_lanes(state["memory"], x))
        return state, sided_score(y, self.sides)

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        state, y = self._statistic(state, *self.filter.run(state["memory"], x))
        return state, Verdict(sided_score(y, self.sides), y)

    def limits(self, limit: float) -> Limits:
        unit = data_scale(self.setting, self.input)[1]
        return sided_limits(self.centre, limit * self.deviation * unit, self.sides)


@lru_cache(maxsize=256)
def mean_deviations(process: Process, largest: int) -> Floats:
    """Standard deviations of the means of 1 to `largest` consecutive samples, in units of the process's.

    `n^2 Var = sum_{|j| < n} (n - |j|) rho(j)` (Papaleonida 2001, 5.2.1).
    """
    sums = np.cumsum(2 * np.cumsum(process.autocorrelation(largest - 1)) - 1)
    return np.sqrt(sums) / np.arange(1, largest + 1)


def scaled_means(points: Points, setting: Setting) -> Floats:
    """`points.observations`, each scaled to have the variance of a subgroup of the usual size."""
    usual = setting.sampling.subgroup
    if usual is None or (points.sizes == usual).all():
        return points.observations
    sizes = points.sizes.astype(np.int64)
    deviations = mean_deviations(setting.process, max(usual, int(sizes.max())))
    return points.observations * (float(deviations[usual - 1]) / deviations.take(sizes - 1))
