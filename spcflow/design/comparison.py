"""Ranks every installed chart that fits a monitor, each tuned, at one false-alarm rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Choice
from spcflow.core.errors import DesignError, InputError
from spcflow.core.points import Sides
from spcflow.design.calibration import Assessment, assess, set_parameters
from spcflow.design.criteria import DesignCriteria
from spcflow.design.solver import RunLengthSolver
from spcflow.design.tune.objective import first_draft
from spcflow.design.tune.tuning import FirstGuess, first_guess
from spcflow.registry import Registry

RANKING_PRECISION = 0.012
CLOSE_PRECISION = 0.005
OUT_OF_REACH = 0.3
"""More than tuning gains, in the loss, on the best of a chart's several starts."""
FIRST_HEAT, SECOND_HEAT = 0.0625, 0.02
"""The precisions at which simulated charts race."""
SEMIFINALISTS, FINALISTS = 4, 2
CLOSE_BEHIND = 0.06
"""By how much a simulated chart may trail another after the second heat, and still be tuned."""
NEAR_TIE = 0.003
"""What a chart must gain, as a share of the ARL, for each further number that defines it."""


@dataclass(frozen=True, eq=False)
class RankedChart:
    """A chart's place in a comparison."""

    assessment: Assessment
    loss: float
    std_error: float
    """The standard error of the loss, where it is simulated."""

    @classmethod
    def of(cls, assessment: Assessment, criteria: DesignCriteria) -> RankedChart:
        shifted, in_control = criteria.mixed(assessment.shifted), assessment.in_control
        simulated = any(answer.engine.is_random() for answer in (in_control, *assessment.shifted))
        # A limit's error passes in full to a chart that is nearly blind, and hardly at all to a quick one.
        share = math.sqrt(min(shifted.arl / in_control.value.arl, 1.0))
        std_error = math.hypot(
            shifted.error / shifted.arl, share * in_control.value.error / in_control.value.arl
        )
        return cls(
            assessment, criteria.loss(shifted), std_error if simulated and math.isfinite(std_error) else 0.0
        )

    @property
    def penalised_loss(self) -> float:
        """The loss, raised so that neither luck nor a needlessly intricate chart wins."""
        return self.loss + self.std_error + NEAR_TIE * min(_numbers(self.assessment.chart.block()), 4)


def _numbers(block: object) -> int:
    if isinstance(block, dict | list):
        return sum(map(_numbers, block.values() if isinstance(block, dict) else block))
    return int(isinstance(block, float) and block != 0)


@dataclass(frozen=True)
class Comparison:
    """Charts from best to worst, the one to use, and why the others were left out."""

    entries: tuple[RankedChart, ...]
    chosen: RankedChart
    left_out: dict[str, str]


def compare(
    criteria: DesignCriteria,
    baseline: Baseline | None,
    registry: Registry,
    sides: Sides = "both",
    progress: Callable[[str], None] | None = None,
    winner_only: bool = False,
) -> Comparison:
    """Tuning, ranking and the chosen chart's figures each have random numbers of their own.

    The chosen chart is the winner of a race, in which most are never tuned. Without `winner_only`, the rest
    are then tuned and ranked too.
    """
    contest = _Contest(criteria, baseline, progress)
    charts: list[Chart] = []
    for name, kind in registry.installed(Chart).items():
        with contest.trying(name):
            charts += _variants(kind, criteria, baseline, sides)
    raced = contest.race(charts)
    others = [] if winner_only and raced else contest.enter(contest.untried(charts))
    if not raced:
        raced, others = others, []
    if not raced:
        reasons = "; ".join(dict.fromkeys(contest.left_out.values()))
        raise DesignError(f"no installed chart suits this monitor: {reasons}")
    raced = _with_close_calls_settled(raced, criteria)
    best = min(raced, key=lambda entry: entry.penalised_loss)
    chosen = _reassessed(best, criteria)
    entries = [chosen, *(entry for entry in raced if entry is not best), *others]
    named = {entry.assessment.chart.name for entry in entries}
    left_out = {name: why for name, why in contest.left_out.items() if name not in named}
    return Comparison(tuple(sorted(entries, key=lambda entry: entry.loss)), chosen, left_out)


class _Contest:
    """Tunes charts, and notes why any cannot be."""

    def __init__(
        self, criteria: DesignCriteria, baseline: Baseline | None, progress: Callable[[str], None] | None
    ) -> None:
        self._criteria, self._baseline, self._progress = criteria, baseline, progress
        self._tried: list[Chart] = []
        self.left_out: dict[str, str] = {}

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        if self._progress:
            self._progress(name)
        try:
            yield
        except InputError as error:
            self.left_out[name] = error.fault.message
        except Exception as error:
            # One faulty plugin must not cost the user the whole comparison.
            self.left_out[name] = f"it failed with {type(error).__name__}: {error}"

    def untried(self, charts: list[Chart]) -> list[Chart]:
        return [chart for chart in charts if chart not in self._tried]

    def enter(self, charts: list[Chart]) -> list[RankedChart]:
        entries = []
        for chart in charts:
            self._tried.append(chart)
            with self.trying(chart.name):
                entries.append(_entry(chart, self._criteria, self._baseline))
        return entries

    def race(self, charts: list[Chart]) -> list[RankedChart]:
        """The charts that may win, tuned. The simulated ones thin out in heats of rising precision."""
        guesses = self._first_heat(charts)
        general = [pair for pair in guesses if _is_general(pair[0], self._criteria)]
        guesses = [pair for pair in guesses if pair not in general]
        simulated = [pair for pair in guesses if pair[1].is_simulated][:SEMIFINALISTS]
        entries: list[RankedChart] = []

        def is_in_reach(guess: FirstGuess) -> bool:
            losses = [*(entry.loss for entry in entries), *(other.loss for _, other in simulated)]
            return all(guess.loss < loss + OUT_OF_REACH for loss in losses)

        for chart, guess in guesses:
            if not guess.is_simulated and is_in_reach(guess):
                entries += self.enter([chart])
        bar = min((entry.penalised_loss for entry in entries), default=math.inf)
        finalists = self.enter(self._second_heat([pair for pair in simulated if is_in_reach(pair[1])], bar))
        entries += finalists
        # A general filter takes longest, and gains only where some simulated chart beats the exact ones.
        if any(entry.penalised_loss < bar for entry in finalists):
            entries += self.enter([chart for chart, guess in general if is_in_reach(guess)])
        return entries

    def _first_heat(self, charts: list[Chart]) -> list[tuple[Chart, FirstGuess]]:
        """Each chart with its first guess, best first."""
        criteria, guesses = self._criteria, []
        # Charts of observations have larger grids, which cost far more than a rough simulation.
        simulating = criteria.using(solver) if (solver := criteria.solver.simulated()).engines else criteria
        for chart in charts:
            with self.trying(chart.name):
                draft = first_draft(chart, criteria.setting)
                # A window that starts full has a head start on charts at rest.
                if not draft.lead_in or criteria.start == "steady":
                    rough = simulating if draft.input == "observations" else criteria
                    guesses.append((chart, first_guess(chart, rough, FIRST_HEAT)))
        return sorted(guesses, key=lambda pair: pair[1].loss)

    def _second_heat(self, runners: list[tuple[Chart, FirstGuess]], bar: float) -> list[Chart]:
        """The best few, if their guesses have a penalised loss under the bar."""
        criteria, results = self._criteria, []
        rough = criteria.solver.rough(SECOND_HEAT)

        def loss_of(chart: Chart, solver: RunLengthSolver) -> float:
            return RankedChart.of(assess(chart, criteria.using(solver)), criteria).penalised_loss

        for chart, guess in runners:
            with self.trying(chart.name):
                # Where an exact engine can, it checks that a chart did not pass by luck.
                if loss_of(guess.chart, rough.simulated()) < bar:
                    results.append((loss_of(guess.chart, rough), chart))
        results.sort(key=lambda pair: pair[0])
        return [chart for loss, chart in results[:FINALISTS] if loss < min(bar, results[0][0] + CLOSE_BEHIND)]


def _is_general(chart: Chart, criteria: DesignCriteria) -> bool:
    search = chart.search(criteria.setting, criteria.shifts)
    return search is not None and search.from_filter is not None


def _variants(
    kind: type[Chart], criteria: DesignCriteria, baseline: Baseline | None, sides: Sides
) -> Iterator[Chart]:
    """The chart with nothing given, and on the observations too where that makes another chart of it."""
    if issubclass(kind, Choice):
        return
    blank = kind.for_comparison(sides)
    setting, process = criteria.setting, criteria.setting.process
    chart = blank.learn(setting, baseline)
    if first_draft(chart, setting).watches == "spread" and all(s.type != "variance" for s in criteria.shifts):
        raise DesignError("it watches the spread")
    search = chart.search(setting, criteria.shifts)
    simple = search is None or len(search.bounds) <= 1
    if process.discrete and not simple:
        raise DesignError("tuning its several parameters on counts takes minutes; name it to design it")
    yield chart
    # A filter with several free coefficients can already undo the whitening.
    correlated = process.stationary and not process.independent
    if simple and correlated and chart.on_observations():
        yield (blank.on_observations() or blank).learn(setting, baseline)


def _entry(chart: Chart, criteria: DesignCriteria, baseline: Baseline | None) -> RankedChart:
    ranking = criteria.using(criteria.solver.fresh().quick(RANKING_PRECISION))
    assessment = assess(set_parameters(chart, criteria, baseline, "exact"), ranking)
    if criteria.target.excess(assessment.in_control.value) < -0.15:
        raise DesignError("it cannot keep the false-alarm rate")
    return RankedChart.of(assessment, criteria)


def _with_close_calls_settled(entries: list[RankedChart], criteria: DesignCriteria) -> list[RankedChart]:
    """Simulate again, at greater length, the best few charts that may or may not be the winner."""
    bar = min(entry.loss + 2.5 * entry.std_error for entry in entries)
    contenders = sorted(
        (e for e in entries if e.loss - 2.5 * e.std_error <= bar), key=lambda entry: entry.loss
    )
    uncertain = [entry for entry in contenders if entry.std_error > CLOSE_PRECISION and len(contenders) > 1][
        :3
    ]
    precise = criteria.using(criteria.solver.fresh().fresh().stopping_at(CLOSE_PRECISION))
    return [_reassessed(entry, precise) if entry in uncertain else entry for entry in entries]


def _reassessed(entry: RankedChart, criteria: DesignCriteria) -> RankedChart:
    return RankedChart.of(
        assess(entry.assessment.chart.model_copy(update={"limit": None}), criteria), criteria
    )
