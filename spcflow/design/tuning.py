"""Finds the parameters that a chart leaves out, at the brief's false-alarm rate."""

from __future__ import annotations

from spcflow.core.chart import Chart
from spcflow.design.brief import Brief
from spcflow.design.result import Mixture


def tune(chart: Chart, brief: Brief) -> Chart:
    from scipy.optimize import minimize, minimize_scalar

    search = chart.search(brief.setting, brief.shifts)
    if search is None:
        return chart

    def loss(point: list[float]) -> float:
        scorer = search.build(point).bind(brief.setting)
        limit = brief.calculator.find_limit(brief.problem(scorer), brief.target).value
        runs = [brief.calculator.run_length(brief.problem(scorer, s), limit).value for s in brief.shifts]
        return brief.loss(Mixture(brief.shifts, runs))

    if len(search.bounds) == 1:
        return search.build([minimize_scalar(lambda x: loss([x]), bounds=search.bounds[0]).x])
    return search.build(minimize(loss, search.starts[0], method="Nelder-Mead", bounds=search.bounds).x)
