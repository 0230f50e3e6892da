"""The contract of a chart: its options (`Chart`), and those bound to a process (`Scorer`)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol, Self, TypeAlias

import numpy as np
from pydantic import Field, ValidationError, model_validator

from spcflow.core.arrays import Bools, Floats, Ints, State, put_lanes, take_lanes
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DesignError
from spcflow.core.model import Model
from spcflow.core.options import Plugin
from spcflow.core.points import Input, Points, Sides
from spcflow.core.process import Setting
from spcflow.core.search import Search
from spcflow.core.shift import Shift

Watched: TypeAlias = Literal["mean", "spread"]

CERTAIN = 10.0
"""The score of a signal that comes whatever the limit, such as eight in a row on one side."""


@dataclass(frozen=True)
class Limits:
    """Control limits in the data's units. A one-sided chart leaves one out."""

    lower: float | None
    center: float
    upper: float | None
    warning_lower: float | None = None
    warning_upper: float | None = None


@dataclass(frozen=True)
class Verdict:
    """Each point's score, with its direction and reason where the chart knows them, `[lanes, time]`."""

    score: Floats
    side: Floats | None = None
    """Positive where the score points up and negative where down, if the chart knows."""
    reason: Ints | None = None
    """Which of the scorer's `reasons` gave the score."""
    warning: Bools | None = None
    """Where the point is past the chart's warning limit, if it has one."""


class Scorer(ABC):
    """Scores many independent series, the lanes, at once: live data and simulated runs alike.

    A chart signals where its score exceeds the limit. The score does not depend on the limit, nor on
    how the points are cut into batches. No method changes its arguments.

    The state's keys and shapes are a stored format. If a stored state does not fit after an upgrade, that
    monitor's chart starts afresh, with a log line and an audit entry.
    """

    input: Input = "residuals"
    """What `read` picks. Missing samples are skipped in residuals and forecast in observations."""
    structure: object | None = None
    """A `Linear`, a `Cusum` or any other description that an engine knows."""
    restarts: bool = False
    """Whether the chart starts afresh after a signal, and when monitoring begins."""
    settles_after: int = 0
    """Points after a cold start in mid-process in which a signal would be the chart's own doing."""
    lead_in: int = 0
    """In-control points that fill the chart's window before a simulated run starts, as a baseline does."""
    judges_every: int = 1
    """Points from one real score to the next, for a chart that scores 0 in between."""
    reasons: tuple[str, ...] = ()
    """The names of its rules or members."""
    reason_key: str = "rule"
    """The field of an alarm that holds the reason."""
    watches: Watched = "mean"
    """What a signal says has changed."""
    widest: float | None = None
    """The widest limit worth trying: past it, signals come regardless of the limit or cannot come at all."""
    sharing_key: Hashable | None = None
    """Scorers with equal keys score alike, so their monitors can share an update as lanes."""

    @abstractmethod
    def start(self, lanes: int) -> State:
        """The state before the first point."""

    @abstractmethod
    def update(self, state: State, x: Floats) -> tuple[State, Floats]:
        """Take in `x[lanes, time]`, and return the new state and `score[lanes, time]`."""

    def read(self, points: Points) -> Floats:
        """The `x` of `update`. A chart that needs several numbers for each point adds a third axis."""
        return points.residuals if self.input == "residuals" else points.observations

    def prime(self, x: Floats) -> State:
        """The state in which to begin monitoring, straight after the baseline `x`."""
        state = self.start(len(x))
        return state if self.restarts else self.update(state, x)[0]

    def explain(self, state: State, x: Floats) -> tuple[State, Verdict]:
        """`update`, with the side and the reason of each score where the chart knows them."""
        state, score = self.update(state, x)
        return state, Verdict(score)

    def restart(self, state: State) -> State:
        """The state after a signal, for a chart that `restarts`."""
        return self.start(len(next(iter(state.values()))))

    def watch(self, state: State, x: Floats, limits: Floats) -> tuple[State, Verdict]:
        """`explain`, restarting each lane after its score exceeds its entry in `limits`."""
        if not self.restarts:
            return self.explain(state, x)
        parts, done, reach = [], 0, 16
        while done < x.shape[1]:
            after, verdict = self.explain(state, x[:, done : done + reach])
            over = verdict.score > limits[:, None]
            taken = int(over.any(axis=0).argmax()) + 1 if over.any() else over.shape[1]
            if taken < over.shape[1]:
                after, verdict = self.explain(state, x[:, done : done + taken])
            state = {key: array.copy() for key, array in after.items()}
            if (signalled := over[:, taken - 1]).any():
                put_lanes(state, signalled, self.restart(take_lanes(state, signalled)))
            parts.append(verdict)
            done, reach = done + taken, 2 * taken
        return state, _join(parts) if parts else Verdict(np.empty((len(x), 0)))

    def watching(self, reason: int) -> Watched:
        """What a signal for this reason says has changed."""
        return self.watches

    def limits(self, limit: float) -> Limits | None:
        """The limits on the charted statistic in the data's units, where that has a meaning."""
        return None


def _join(parts: Sequence[Verdict]) -> Verdict:
    sides = [part.side for part in parts if part.side is not None]
    reasons = [part.reason for part in parts if part.reason is not None]
    warnings = [part.warning for part in parts if part.warning is not None]
    return Verdict(
        np.hstack([part.score for part in parts]),
        np.hstack(sides) if sides else None,
        np.hstack(reasons) if reasons else None,
        np.hstack(warnings) if warnings else None,
    )


class PartDesigner(Protocol):
    """What `Chart.design_parts` is given, to design each of the charts that it is made of."""

    def __call__(self, chart: Chart, share: float) -> Chart:
        """The chart designed on its own, limit and all, to this share of the false-alarm rate."""


class Chart(Plugin):
    """A chart's options. A parameter that is given is kept; one left out (None) is designed.

    Designs are stored under the options' names. One that no longer validates after an upgrade is made again.
    """

    kind: ClassVar[str] = "chart"

    limit: float | None = Field(None, gt=0, description="Signal where the score exceeds this.")

    @abstractmethod
    def bind(self, setting: Setting) -> Scorer:
        """The scorer of a chart with all but its limit set. Raises `DesignError` if it does not suit."""

    def choose_model(self, model: Model, baseline: Baseline | None) -> Model:
        """The model to fit, for a chart that has its own family or its own estimator of sigma."""
        return model

    def learn(self, setting: Setting, baseline: Baseline | None) -> Chart:
        """Set the parameters left out that come from the model or the data rather than from a shift."""
        return self

    def design_parts(self, designer: PartDesigner) -> Chart:
        """For a chart that is made of others: design those."""
        return self

    def all_round(self) -> Chart:
        """Set the parameters left out that have an all-round value, for when no shift is given."""
        return self

    def search(self, setting: Setting, shifts: Sequence[Shift]) -> Search[Chart] | None:
        """How to look for the best values of the parameters still left out, if any are."""
        return None

    def with_limit(self, limit: float) -> Chart:
        """The finished chart, which signals just as this one does at that limit."""
        return self.model_copy(update={"limit": limit})

    def watched_sides(self) -> Sides:
        """The directions in which it signals. By default, its option `sides` if it has one."""
        sides: Sides = vars(self).get("sides") or "both"
        return sides

    @classmethod
    def for_comparison(cls, sides: Sides) -> Self:
        """The chart on these sides, with all else left out. Raises `DesignError` if there is none."""
        if sides != "both" and "sides" not in cls.model_fields:
            raise DesignError("it cannot watch one side only")
        try:
            return cls.model_validate({} if sides == "both" else {"sides": sides})
        except ValidationError:
            raise DesignError("it has options that must be given") from None

    def on_observations(self) -> Self | None:
        """For a chart of residuals, the same chart of the samples themselves, if there is one.

        By default there is where the chart has the option `input`.
        """
        if vars(self).get("input") != "residuals":
            return None
        return self.model_copy(update={"input": "observations"})


class Choice(Chart):
    """A placeholder, which the design replaces with the best of the installed charts."""

    sides: Sides = Field("both", description="The directions in which to signal.")

    @model_validator(mode="after")
    def _has_no_limit(self) -> Self:
        if self.limit is not None:
            raise ValueError("a limit has no meaning until the chart is chosen; set 'design.arl0' instead")
        return self

    def bind(self, setting: Setting) -> Scorer:
        raise DesignError(f"'{self.name}' stands for a whole chart", cure="Name a chart here.")
