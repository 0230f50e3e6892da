"""What becomes of a chart's run lengths when the process is not quite the one that was modelled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spcflow.core.arrays import Floats, State
from spcflow.core.chart import Scorer
from spcflow.core.filter import Filter, largest_root, polynomial
from spcflow.core.process import Process
from spcflow.core.structure import Linear

SIGMA_ERROR = 0.1
COEFFICIENT_ERROR = 0.05


def other_processes(model: Process) -> Iterator[tuple[str, Process]]:
    """Processes that differ from the model in one parameter, each with that parameter's true value."""
    model = replace(model, wandering=None)
    for factor in (1 - SIGMA_ERROR, 1 + SIGMA_ERROR):
        yield f"sigma {model.sigma * factor:.4g}", replace(model, sigma=model.sigma * factor)
    # A model with no coefficients may have missed some autocorrelation.
    for name, given in (("phi", model.phi or (0.0,) * (not model.theta)), ("theta", model.theta)):
        for change in (-COEFFICIENT_ERROR, COEFFICIENT_ERROR) if given else ():
            moved = (given[0] + change, *given[1:])
            if largest_root(polynomial(moved)) < 0.999:
                true = replace(model, phi=moved) if name == "phi" else replace(model, theta=moved)
                yield f"{name}{'1' if len(given) > 1 else ''} {moved[0]:.3g}", true


class MisspecifiedScorer(Scorer):
    """A chart that was bound to `model`, reading the residuals of the process `true`.

    The chart's own residuals are `whitening_model(B) shaping_true(B) sigma_true / sigma_model` of those.
    """

    def __init__(self, scorer: Scorer, model: Process, true: Process) -> None:
        self.scorer = scorer
        if scorer.input == "observations":
            self.mismatch = true.shaping * (true.sigma / model.deviation)
        else:
            self.mismatch = _ratio(model.phi, true.phi) * _ratio(true.theta, model.theta)
            self.mismatch *= true.sigma / model.sigma
        if isinstance(form := scorer.structure, Linear) and not form.startup:
            self.structure = Linear(form.filter * self.mismatch, "residuals", form.sides)
        self.settles_after, self.lead_in = scorer.settles_after, scorer.lead_in

    def start(self, lanes: int) -> State:
        return {**self.scorer.start(lanes), "mismatch": np.zeros((lanes, self.mismatch.order))}

    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        own = dict(state)
        memory, x = self.mismatch.run(own.pop("mismatch"), x)
        own, score = self.scorer.update(own, x)
        return {**own, "mismatch": memory}, score


def _ratio(above: tuple[float, ...], below: tuple[float, ...]) -> Filter:
    return Filter() if above == below else Filter(polynomial(above), polynomial(below))
