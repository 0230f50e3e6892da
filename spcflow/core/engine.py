"""The contract of a run-length engine."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

from spcflow.core.chart import Scorer
from spcflow.core.errors import DesignError
from spcflow.core.options import Plugin
from spcflow.core.process import Setting
from spcflow.core.run_length import RunLength
from spcflow.core.shift import Shift

Start: TypeAlias = Literal["zero", "steady"]
"""Whether a run length counts from a chart at rest, or from one that has long run with no signal."""


@dataclass(frozen=True)
class Problem:
    """What an engine is asked about: a chart's scorer, its setting, and a shift, or None for in control."""

    scorer: Scorer
    setting: Setting
    shift: Shift | None = None
    start: Start = "zero"


@dataclass(frozen=True)
class Target:
    """An in-control ARL; or, with `within`, the probability of a signal within so many points."""

    value: float
    within: int | None = None

    @property
    def arl(self) -> float:
        """That of a geometric run length that meets the target."""
        return self.value if self.within is None else -1 / math.expm1(math.log1p(-self.value) / self.within)

    def shared(self, monitors: int) -> "Target":
        """What each of so many independent monitors must meet, for all together to meet this."""
        if monitors == 1:
            return self
        if self.within is None:
            return Target(self.value * monitors)
        return Target(-math.expm1(math.log1p(-self.value) / monitors), self.within)

    def excess(self, run_length: RunLength) -> float:
        """A log ratio that is 0 on target, and rises with the limit."""
        if self.within is None:
            return math.log(min(run_length.arl, 1e300) / self.value)
        return math.log(self.value / max(run_length.within(self.within), 1e-300))


class Engine(Plugin):
    """Computes run lengths. Of the engines that accept a problem, the most exact is used."""

    kind: ClassVar[str] = "engine"
    exactness: ClassVar[int]
    """100 for a closed form, 10 for simulation. Below that, an engine is used only when named."""

    @abstractmethod
    def accepts(self, problem: Problem) -> bool:
        """Whether this engine can take the problem."""

    @abstractmethod
    def run_length(self, problem: Problem, limit: float) -> RunLength:
        """The run length at this limit. Raises `DesignError` rather than return an unconverged one."""

    def rough(self, precision: float = 0.03) -> "Engine":
        """A cheaper copy for searches, whose ARLs have about this relative error at worst."""
        return self

    def fresh(self) -> "Engine":
        """A copy whose errors are independent of this one's, to judge a chart that this one picked."""
        return self

    def is_random(self) -> bool:
        """Whether its results depend on random numbers, as they do if `fresh` gives another engine."""
        return self.fresh() is not self

    def stopping_at(self, precision: float) -> "Engine":
        """A copy that works to this relative error, unless the spec has set one.

        By default this fills in the option `precision`, where the engine has one that is left out.
        """
        if vars(self).get("precision", 0) is None:
            return self.model_copy(update={"precision": precision})
        return self

    def calibrate(self, problem: Problem, target: Target) -> tuple[float, RunLength]:
        """The limit that meets the target, and the in-control run length there."""
        limit = self.find_limit(problem, target)
        return limit, self.run_length(problem, limit)

    def nearby_arls(self, cases: Sequence[tuple[Problem, float]]) -> list[float]:
        """The ARL of each problem at its limit, where all are tiny changes of the first's chart or limit.

        Differences between them give the ARL's gradient, so they need be right only to first order.
        """
        return [self.run_length(problem, limit).arl for problem, limit in cases]

    def find_limit(self, problem: Problem, target: Target, near: float | None = None) -> float:
        """The limit at which the in-control `problem` meets the target. `near` is a guess at it."""
        return solve_limit(lambda limit: target.excess(self.run_length(problem, limit)), near or 2.0)


def solve_limit(excess: Callable[[float], float], guess: float) -> float:
    """The limit at which `excess`, which rises with it, is 0."""
    from scipy.optimize import brentq

    limit, too_wide = guess, excess(guess) > 0
    for _ in range(60):
        previous, limit = limit, limit * (0.7 if too_wide else 1.3)
        if (excess(limit) > 0) != too_wide:
            return float(brentq(excess, previous, limit, rtol=1e-10))
    raise DesignError("no limit gives this chart that false-alarm rate", cure="Change the target.")
