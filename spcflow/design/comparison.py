"""Ranks every installed chart that fits a monitor, each tuned, at one false-alarm rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pydantic import ValidationError

from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart
from spcflow.core.choice import Choice
from spcflow.core.errors import DesignError, InputError
from spcflow.core.points import Sides
from spcflow.core.process import Setting
from spcflow.design.brief import Brief
from spcflow.design.calculator import is_random
from spcflow.design.calibration import Assessment, assess, set_parameters
from spcflow.design.objective import first_draft
from spcflow.registry import Registry

RANKING_PRECISION = 0.012
NEAR_TIE = 0.003
"""What a chart must gain, as a share of the ARL, for each further number that defines it."""


@dataclass(frozen=True)
class Entry:
    """A chart's place in a comparison."""

    assessment: Assessment
    loss: float
    doubt: float
    """The standard error of the loss, where it is simulated."""

    @classmethod
    def of(cls, assessment: Assessment, brief: Brief) -> Entry:
        shifted, quiet = brief.mixed(assessment.shifted), assessment.quiet
        simulated = any(is_random(answer.engine) for answer in (quiet, *assessment.shifted))
        # A limit's error passes in full to a chart that is nearly blind, and hardly at all to a quick one.
        share = math.sqrt(min(shifted.arl / quiet.value.arl, 1.0))
        doubt = math.hypot(shifted.error / shifted.arl, share * quiet.value.error / quiet.value.arl)
        return cls(assessment, brief.loss(shifted), doubt if simulated and math.isfinite(doubt) else 0.0)

    @property
    def handicapped(self) -> float:
        """The loss, raised so that neither luck nor a needlessly intricate chart wins."""
        return self.loss + 1.5 * self.doubt + NEAR_TIE * min(_numbers(self.assessment.chart.block()), 6)


def _numbers(block: object) -> int:
    if isinstance(block, dict | list):
        return sum(map(_numbers, block.values() if isinstance(block, dict) else block))
    return int(isinstance(block, float) and block != 0)


@dataclass(frozen=True)
class Comparison:
    """Charts from best to worst, the one to use, and why the others were left out."""

    entries: tuple[Entry, ...]
    chosen: Entry
    left_out: dict[str, str]


def compare(
    brief: Brief,
    baseline: Baseline | None,
    registry: Registry,
    sides: Sides = "both",
    progress: Callable[[str], None] = lambda name: None,
) -> Comparison:
    """Tuning, ranking and the chosen chart's figures each have random numbers of their own."""
    ranking = brief.using(brief.calculator.fresh().quick(RANKING_PRECISION))
    entries, left_out = [], {}
    for name, kind in registry.installed(Chart).items():
        for chart in _variants(kind, brief.setting, sides, left_out):
            progress(name)
            try:
                entries.append(_entry(chart, ranking, brief, baseline))
            except InputError as error:
                left_out[name] = error.fault.message
            except Exception as error:
                # One faulty plugin must not cost the user the whole comparison.
                left_out[name] = f"it failed with {type(error).__name__}: {error}"
    if not entries:
        reasons = "; ".join(dict.fromkeys(left_out.values()))
        raise DesignError(f"no installed chart suits this monitor: {reasons}")
    bar = min(entry.loss + 2 * entry.doubt for entry in entries)
    entries = [_sharpened(e, brief) if e.doubt > 0.015 and e.loss - 2 * e.doubt < bar else e for e in entries]
    best = min(entries, key=lambda entry: entry.handicapped)
    progress(best.assessment.chart.name)
    chosen = Entry.of(assess(best.assessment.chart.model_copy(update={"limit": None}), brief), brief)
    ranked = sorted((chosen if entry is best else entry for entry in entries), key=lambda entry: entry.loss)
    named = {entry.assessment.chart.name for entry in entries}
    return Comparison(tuple(ranked), chosen, {n: why for n, why in left_out.items() if n not in named})


def _variants(kind: type[Chart], setting: Setting, sides: Sides, left_out: dict[str, str]) -> Iterator[Chart]:
    """The chart with nothing given, and on its other input where that makes a difference."""
    if issubclass(kind, Choice):
        return
    try:
        chart = kind.model_validate({} if sides == "both" else {"sides": sides})
    except ValidationError:
        left_out[kind.name] = (
            "it has options that must be given" if sides == "both" else "it is not one-sided"
        )
        return
    yield chart
    if (
        vars(chart).get("input") == "residuals"
        and setting.process.stationary
        and not setting.process.independent
    ):
        yield chart.model_copy(update={"input": "observations"})


def _entry(chart: Chart, ranking: Brief, brief: Brief, baseline: Baseline | None) -> Entry:
    watches = first_draft(chart.learn(brief.setting, baseline), brief.setting).watches
    if watches == "spread" and all(shift.type != "variance" for shift in brief.shifts):
        raise DesignError("it watches the spread")
    assessment = assess(set_parameters(chart, brief, baseline, "exact"), ranking)
    if brief.target.excess(assessment.quiet.value) < -0.15:
        raise DesignError("it cannot keep the false-alarm rate")
    return Entry.of(assessment, brief)


def _sharpened(entry: Entry, brief: Brief) -> Entry:
    """With the shifted runs at full precision. A few long runs among many short ones need that."""
    precise = brief.using(brief.calculator.fresh().fresh())
    return Entry.of(assess(entry.assessment.chart, precise, entry.assessment.quiet), brief)
