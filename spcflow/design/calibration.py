"""From a chart's spec to the finished chart: its parameters, its limit, and its run lengths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Scorer
from spcflow.core.engine import Target
from spcflow.core.errors import DesignError
from spcflow.core.run_length import RunLength
from spcflow.design.criteria import DesignCriteria
from spcflow.design.solver import Answer
from spcflow.design.tune.snr import tune_by_ratios
from spcflow.design.tune.tuning import tune
from spcflow.design.wording import figure

Method = Literal["all_round", "exact", "snr"]


@dataclass(frozen=True)
class Assessment:
    """A finished chart, and its run lengths in control and under each of the design's shifts."""

    chart: Chart
    in_control: Answer[RunLength]
    shifted: tuple[Answer[RunLength], ...]

    @property
    def notes(self) -> list[str]:
        return [note for answer in (self.in_control, *self.shifted) for note in answer.notes]


def set_parameters(
    chart: Chart, criteria: DesignCriteria, baseline: Baseline | None, method: Method
) -> Chart:
    """Set all that the chart leaves out but its own limit."""

    def design_member(chart: Chart, share: float) -> Chart:
        target = criteria.target
        value = target.value * share if target.within else target.value / share
        alone = replace(criteria, target=Target(value, target.within))
        return calibrated(set_parameters(chart, alone, baseline, method), alone)[0]

    chart = chart.learn(criteria.setting, baseline).design_parts(design_member)
    if method == "snr":
        return tune_by_ratios(chart, criteria)
    return tune(chart.all_round() if method == "all_round" else chart, criteria)


def calibrated(chart: Chart, criteria: DesignCriteria) -> tuple[Chart, Answer[RunLength]]:
    """The chart with its limit, kept or found, and its run length in control."""
    scorer = chart.bind(criteria.setting)
    if chart.limit is not None:
        return chart, criteria.solver.run_length(criteria.problem(scorer), chart.limit)
    _require_reach(scorer, criteria)
    found = criteria.solver.calibrate(criteria.problem(scorer), criteria.target)
    limit, run_length = found.value
    return chart.with_limit(float(limit)), Answer(run_length, found.engine, found.notes)


def _require_reach(scorer: Scorer, criteria: DesignCriteria) -> None:
    if scorer.judges_every >= max(2, criteria.target.within or criteria.target.value):
        raise DesignError(
            f"this chart plots one point in {scorer.judges_every:,} samples, so it cannot give a false "
            "signal as often as the target asks",
            cure="Ask for an arl0 of many batches (it counts samples), or give a smaller 'size'.",
        )
    if scorer.widest is None:
        return
    try:
        widest = criteria.solver.rough(0.02).run_length(criteria.problem(scorer), scorer.widest).value
    except DesignError:
        return  # A run that is too long to compute is within reach.
    if criteria.target.excess(widest) < 0:
        raise DesignError(
            f"even at its widest limit this chart gives a false signal every {figure(widest.arl)} points, so "
            "it cannot meet the target",
            cure=f"Give a limit, such as 3, ask for an arl0 under {figure(widest.arl)}, or change "
            "what holds it back: a run rule, a member's given limit, or a small sample size.",
        )


def assess(chart: Chart, criteria: DesignCriteria, in_control: Answer[RunLength] | None = None) -> Assessment:
    """Calibrate a chart whose parameters are set, unless `in_control` is known, and try it on the shifts."""
    if in_control is None:
        chart, in_control = calibrated(chart, criteria)
    assert chart.limit is not None
    return Assessment(chart, in_control, tuple(criteria.shifted(chart.bind(criteria.setting), chart.limit)))
