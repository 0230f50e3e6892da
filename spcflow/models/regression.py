"""Fitting of seasonal and input terms, jointly with the noise that they leave."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, did_you_mean
from spcflow.core.model import clock_of
from spcflow.core.process import Process
from spcflow.models.terms import Input, Season
from spcflow.stats.arima.estimation import Form, estimate
from spcflow.stats.arima.likelihood import Likelihood, polynomials
from spcflow.stats.arima.sample import FitInput, require_samples

MOST_HARMONICS = 24
LONGEST_DELAY = 30
MOST_WEIGHTS = 4
_DECAYS = (0.0, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)


class _Term(ABC):
    """A term on its way to being fitted: its effect is `weights @ columns()`."""

    free: bool
    """Whether the weights are to be fitted."""
    weights: Floats

    @abstractmethod
    def columns(self) -> Floats: ...

    @abstractmethod
    def improve(self, rest: Floats, process: Process, reshape: bool) -> None:
        """Suit the columns to `rest`, which is this term plus noise. With `reshape`, their number too."""

    @abstractmethod
    def form(self) -> Hashable:
        """All that `improve` may change."""


class _SeasonTerm(_Term):
    def __init__(self, asked: Season, baseline: Baseline) -> None:
        self.asked, self.baseline, self.free = asked, baseline, not asked.given
        self.weights = np.array(asked.weights)
        cycles = self.asked.cycles(*clock_of(self.baseline))
        cycles = cycles[np.isfinite(cycles)]
        if len(cycles) < 2:
            raise DataError(
                f"a season of {self.asked.period} needs samples with dates",
                cure="Name the source's 'time' column, or give the period as a number of samples.",
            )
        step = float(np.median(np.diff(cycles)))
        if not self.asked.given and (np.ptp(cycles) + step < 0.999 or step > 0.501):
            raise DataError(
                f"the baseline covers {np.ptp(cycles) + step:.2g} cycles of the season {self.asked.period}, "
                f"in {len(cycles)} samples",
                cure="It needs a whole cycle at least, with two samples or more in each.",
            )
        affordable = int(np.isfinite(baseline.values).sum()) // 16
        self.step, self._most = step, max(1, min(MOST_HARMONICS, int(0.5001 / max(step, 1e-9)), affordable))
        self.shorter: list[float] = []
        """The periods of shorter seasons, as shares of this one's."""
        # Begin with too many: the noise's model would absorb any that were left out, and hide them.
        self.harmonics = self.asked.harmonics or len(self.asked.cos or ()) or self._most

    def columns(self) -> Floats:
        return self._waves[: 2 * self.harmonics]

    def form(self) -> Hashable:
        return self.harmonics

    @cached_property
    def _waves(self) -> Floats:
        """Those that a shorter season has too, as a week's seventh is a day's first, are left to it."""
        harmonics = max(self.harmonics, self._most)
        turns = np.outer(np.arange(1, harmonics + 1), self.shorter)
        own = ~np.isclose(turns, turns.round()).any(axis=1)
        return self.asked.waves(*clock_of(self.baseline), harmonics) * own.repeat(2)[:, None]

    def improve(self, rest: Floats, process: Process, reshape: bool) -> None:
        if reshape and self.free and self.asked.harmonics is None:
            score = _subset_bic(rest, process, self._waves)
            self.harmonics = min(range(1, self._most + 1), key=lambda k: score(slice(2 * k)))

    def fitted(self) -> Season:
        cos, sin = map(tuple, self.weights.reshape(-1, 2).T.tolist())
        return self.asked.model_copy(update={"cos": cos, "sin": sin, "harmonics": self.harmonics})


class _InputTerm(_Term):
    def __init__(self, name: str, asked: Input, baseline: Baseline) -> None:
        self.name, self.asked, self.baseline, self.free = name, asked, baseline, asked.weights is None
        self.weights = np.array(asked.weights or ())
        if self.name not in self.baseline.inputs:
            cure = did_you_mean(self.name, self.baseline.inputs)
            raise DataError(f"the baseline has no input field '{self.name}'", cure=cure)
        self.field = self.baseline.inputs[self.name]
        present = self.field[np.isfinite(self.field)]
        if self.asked.weights is None and not (len(present) and np.ptp(present)):
            raise DataError(
                f"the input '{self.name}' does not vary in the baseline, so its effect cannot be found",
                cure="Take a baseline in which it moves, or give its 'weights'.",
            )
        self.center = self.asked.center or 0.0
        if self.asked.center is None and self.asked.weights is None:
            self.center = float(present.mean())
        self.lags = self.asked.delays or (0,)
        self.decay = self.asked.decay if isinstance(self.asked.decay, float) else 0.0

    def form(self) -> Hashable:
        return self.lags, self.decay

    def _response(self, field: Floats, lags: Sequence[int], weights: Sequence[float], decay: float) -> Floats:
        term = Input(lags=tuple(lags), weights=tuple(weights), decay=decay, center=self.center)
        return term.respond(term.start(), field)[1]

    def columns(self, decay: float | None = None) -> Floats:
        rows = np.eye(len(self.lags)).tolist()
        decay = self.decay if decay is None else decay
        return np.array([self._response(self.field, self.lags, row, decay) for row in rows])

    def improve(self, rest: Floats, process: Process, reshape: bool) -> None:
        if reshape and not self.asked.delays:
            self._choose_lags(rest, process)
        if self.asked.decay == "auto" or (self.asked.decay is None and self.decay):
            self._fit_decay(rest, process)

    def _choose_lags(self, rest: Floats, process: Process) -> None:
        """Choose the delay, the number of weights, and whether the effect decays."""
        reach = min(LONGEST_DELAY + MOST_WEIGHTS, max(len(rest) // 8, 1))
        present = np.flatnonzero(np.isfinite(self.field))
        filled = np.interp(np.arange(-reach, len(rest)), present, self.field[present])
        spans = [(a, b) for a in range(reach) for b in range(a + 1, min(a + MOST_WEIGHTS, reach) + 1)]
        trials = []
        for decay in (self.decay,) if isinstance(self.asked.decay, float) else _DECAYS:
            response = self._response(filled, (0,), (1.0,), decay)
            lagged = np.array([response[reach - lag :][: len(rest)] for lag in range(reach)])
            score, cost = _subset_bic(rest, process, lagged), bool(decay) * math.log(len(rest))
            trials += [(score(slice(*span)) + cost, span, decay) for span in spans]
        _, span, self.decay = min(trials)
        self.lags = tuple(range(*span))

    def _fit_decay(self, rest: Floats, process: Process) -> None:
        from scipy.optimize import minimize_scalar

        def deviance(decay: float) -> float:
            columns = self.columns(decay)
            left, free = (rest, columns) if self.free else (rest - self.weights @ columns, None)
            likelihood = Likelihood(left, process.d, None, free)
            return likelihood.deviance(likelihood.solve_for(process))

        self.decay = float(minimize_scalar(deviance, bounds=(0, 0.999), options={"xatol": 1e-4}).x)

    def fitted(self) -> Input:
        weights = tuple(self.weights.tolist())
        return Input(lags=self.lags, weights=weights, decay=self.decay, center=self.center)


class Regression:
    """Finds the terms' shapes by BIC, and their weights by exact maximum likelihood.

    The weights are concentrated out of the noise's likelihood. Fitting them in turn with the noise would
    fail under feedback, where the input is a function of the noise's past.
    """

    def __init__(
        self,
        baseline: Baseline,
        seasons: Sequence[Season],
        inputs: Mapping[str, Input],
        mean: float | None,
        unknowns: int,
    ) -> None:
        """`mean` is the noise's if that is given, and `unknowns` counts the noise's parameters."""
        self._values, self._mean, self._unknowns = baseline.values, mean, unknowns
        self._seasons = [_SeasonTerm(season, baseline) for season in seasons]
        free = [term for term in self._seasons if term.free]
        for term in free:
            term.shorter = [term.step / other.step for other in free if other.step > term.step]
        self._inputs = [_InputTerm(name, term, baseline) for name, term in inputs.items()]
        self._terms: list[_Term] = [*self._seasons, *self._inputs]

    def terms(self) -> tuple[tuple[Season, ...], dict[str, Input]]:
        return tuple(term.fitted() for term in self._seasons), {
            term.name: term.fitted() for term in self._inputs
        }

    def fit(self, estimator: Callable[[FitInput], Process]) -> Process:
        """Set the terms' parameters, and return the process of the noise."""
        self._weigh(Process())
        pilot = None
        for _ in range(2):
            self._improve(pilot := self._pilot(pilot), reshape=True)
        process, before = self._settle(estimator), self._forms()
        self._improve(process, reshape=True)
        return process if self._forms() == before else self._settle(estimator)

    def _forms(self) -> list[Hashable]:
        return [term.form() for term in self._terms]

    def _pilot(self, near: Process | None) -> Process:
        """A long autoregression, which stands for noise of any kind."""
        noise = self._noise()
        order = len(near.phi) if near else min(max(int(np.isfinite(noise).sum()) // 20, 1), 8)
        return estimate(FitInput(noise, self._free(), near, rough=True), Form(order))

    def _settle(self, estimator: Callable[[FitInput], Process]) -> Process:
        """Choose the noise's order, and then fit the noise and the terms of the present shapes."""
        process, before = estimator(FitInput(self._noise())), math.inf
        for _ in range(10):
            process = estimator(FitInput(self._noise(), self._free(), process))
            deviance = self._improve(process, reshape=False)
            if before - deviance < 1e-3:
                break
            before = deviance
        return estimator(FitInput(self._noise(), near=process))

    def _improve(self, process: Process, reshape: bool) -> float:
        deviance = self._weigh(process)
        for term in self._terms:
            before = term.form()
            term.improve(self._noise(but=[term]), process, reshape)
            if term.form() != before:
                deviance = self._weigh(process)
        return deviance

    def _free(self) -> Floats:
        rows = [term.columns() for term in self._terms if term.free]
        return np.vstack([np.empty((0, len(self._values))), *rows])

    def _noise(self, but: Container[_Term] = ()) -> Floats:
        effects = [term.weights @ term.columns() for term in self._terms if term not in but]
        return np.asarray(self._values - sum(effects))

    def _weigh(self, process: Process) -> float:
        """Set the weights by generalised least squares, and return the deviance."""
        terms, columns = [term for term in self._terms if term.free], self._free()
        values = np.where(np.isfinite(columns).all(axis=0), self._noise(but=terms), np.nan)
        require_samples(values, self._unknowns + len(columns))
        likelihood = Likelihood(values, process.d, self._mean, columns)
        solution = likelihood.solve_for(process)
        weights = solution.weights
        for term in terms:
            term.weights, weights = np.split(weights, [len(term.columns())])
        return likelihood.deviance(solution)


def _subset_bic(values: Floats, process: Process, columns: Floats) -> Callable[[slice], float]:
    """The BIC of the regression of `values` on any run of the columns, with this noise."""
    white = Likelihood(values, process.d, None, columns).whiten(*polynomials(process))[0]
    levels = np.linalg.qr(white[1 : -len(columns)].T)[0]
    white = white - white @ levels @ levels.T
    white /= np.linalg.norm(white, axis=1, keepdims=True) + 1e-300
    y, design = white[0], white[-len(columns) :]
    gram, products, count = design @ design.T, design @ y, int(np.isfinite(values).sum())

    def bic(run: slice) -> float:
        explained = products[run] @ np.linalg.lstsq(gram[run, run], products[run], rcond=1e-12)[0]
        return count * math.log(max(1 - explained, 1e-15)) + len(products[run]) * math.log(count)

    return bic
