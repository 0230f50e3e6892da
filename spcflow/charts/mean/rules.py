"""Run rules: the patterns of points, inside a Shewhart chart's limits, that also signal."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from spcflow.core.arrays import Bools, Floats
from spcflow.core.chart import CERTAIN
from spcflow.core.errors import did_you_mean
from spcflow.core.options import Options
from spcflow.core.points import Sides
from spcflow.core.structure import Region, Run

REGIONS: tuple[Region, ...] = ("above", "below")
ZONES = {"A": 2 / 3, "B": 1 / 3}


@dataclass(frozen=True)
class Trend:
    """Signals when the last `n` points keep going one way, or with `alternating` up and down in turn."""

    n: int
    direction: int
    alternating: bool = False


@dataclass(frozen=True)
class Check:
    """One pattern to look for, and the name of its rule."""

    name: str
    pattern: Run | Trend

    @property
    def side(self) -> int:
        """1 for a rise and -1 for a fall; 0 if the pattern does not say."""
        if isinstance(self.pattern, Trend):
            return self.pattern.direction
        return {"above": 1, "below": -1}.get(self.pattern.region, 0)

    @property
    def caption(self) -> tuple[str, str]:
        """A label that fits beside a point, such as WE2 or 2/3, and what the rule says."""
        rule, _, words = self.name.partition(", ")
        if rule in NAMED:
            return "".join(word if word.isdigit() else word[0] for word in rule.upper().split("_")), words
        assert isinstance(self.pattern, Run)
        return f"{self.pattern.m}/{self.pattern.n}", self.name

    @property
    def scaled(self) -> bool:
        return isinstance(self.pattern, Run) and self.pattern.scaled

    def score(self, z: Floats, seen: Bools) -> Floats:
        """The widest limit at which each point completes the pattern.

        `z[lanes, time]` leads with the `n - 1` points before the first to be scored, which count if `seen`.
        """
        pattern = self.pattern
        if isinstance(pattern, Trend):
            steps = np.sign(np.diff(z)) * seen[:, :-1]
            hits = steps[:, 1:] * steps[:, :-1] < 0 if pattern.alternating else steps == pattern.direction
            needed = pattern.n - 1 - pattern.alternating
            return np.asarray(np.where(_counts(hits, needed) == needed, CERTAIN, 0.0))
        reach = np.where(seen, pattern.reach(z), -np.inf)
        if not pattern.scaled:
            hits = reach > pattern.threshold()
            return np.where(hits[:, pattern.n - 1 :] & (_counts(hits, pattern.n) >= pattern.m), CERTAIN, 0.0)
        return np.minimum(reach[:, pattern.n - 1 :], _ranked(reach, pattern.m, pattern.n)) / pattern.edge


def _counts(hits: Bools, n: int) -> Floats:
    """The hits in each window of `n`."""
    totals = np.zeros((len(hits), hits.shape[1] + 1))
    np.cumsum(hits, axis=1, out=totals[:, 1:])
    return totals[:, n:] - totals[:, :-n]


def _ranked(values: Floats, m: int, n: int) -> Floats:
    """The m-th largest in each window of `n`, found as the least but `n - m`."""
    lowest: list[Floats] = []
    for column in np.moveaxis(sliding_window_view(values, n, axis=1), -1, 0):
        for rank, kept in enumerate(lowest):
            lowest[rank], column = np.minimum(kept, column), np.maximum(kept, column)
        if len(lowest) <= n - m:
            lowest.append(column)
    return lowest[-1]


class Rule(Options):
    """Signal when `m` of the last `n` points are on the same side of the centre, and far enough from it."""

    m: int = Field(ge=1, le=50, description="How many points.")
    n: int = Field(ge=1, le=50, description="Out of how many in a row.")
    beyond: float | None = Field(
        None, ge=0, description="How far from the centre, in standard deviations. The default is 0."
    )
    zone: Literal["A", "B"] | None = Field(
        None, description="In place of `beyond`: past two thirds of the limit (`A`), or one third (`B`)."
    )
    name: str | None = Field(None, min_length=1, description="What alarms call the rule.")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.m > self.n:
            raise ValueError(f"{self.m} of {self.n} points cannot happen; 'm' must be at most 'n'")
        if self.beyond is not None and self.zone is not None:
            raise ValueError("give 'beyond' or 'zone', not both")
        return self


def _m_of_n(m: int, n: int, zone: str | None = None, beyond: float | None = None) -> list[Check]:
    count = f"{m} in a row" if m == n else f"{m} of {n}"
    place = f"in zone {zone} or beyond" if zone else f"beyond {beyond:g} sigma" if beyond else "on one side"
    edge = ZONES[zone] if zone else beyond or 0.0
    return [Check(f"{count} {place}", Run(m, n, region, edge, bool(zone))) for region in REGIONS]


LIMIT = [Check("beyond the limit", Run(1, 1, region, 1.0, True)) for region in REGIONS]
FAMILIES = {
    "western_electric": [LIMIT, _m_of_n(2, 3, "A"), _m_of_n(4, 5, "B"), _m_of_n(8, 8)],
    "nelson": [
        LIMIT,
        _m_of_n(9, 9),
        [Check("6 in a row rising", Trend(6, 1)), Check("6 in a row falling", Trend(6, -1))],
        [Check("14 in a row up and down in turn", Trend(14, 0, alternating=True))],
        _m_of_n(2, 3, "A"),
        _m_of_n(4, 5, "B"),
        # A zone that widened with the limit would make this rule fire more often, not less.
        [Check("15 in a row within 1 sigma", Run(15, 15, "inside", 1.0, False))],
        [Check("8 in a row outside zone C", Run(8, 8, "outside", ZONES["B"], True))],
    ],
}
NAMED = {
    f"{family}_{number}": [Check(f"{family}_{number}, {check.name}", check.pattern) for check in checks]
    for family, rules in FAMILIES.items()
    for number, checks in enumerate(rules, 1)
}


def _is_known(name: str) -> str:
    if name not in FAMILIES and name not in NAMED:
        raise ValueError(f"there is no rule '{name}'. {did_you_mean(name, [*FAMILIES, *NAMED])}")
    return name


AnyRule = Annotated[
    Annotated[str, AfterValidator(_is_known), Tag("name")] | Annotated[Rule, Tag("rule")],
    Discriminator(lambda rule: "name" if isinstance(rule, str) else "rule"),
]


def checks_of(rules: Iterable[str | Rule], sides: Sides) -> list[Check]:
    """The limit's checks, then the rules', each pattern once and under its first name."""
    checks: list[Check] = []
    for rule in rules:
        if isinstance(rule, Rule):
            own = _m_of_n(rule.m, rule.n, rule.zone, rule.beyond)
            checks += [Check(rule.name or check.name, check.pattern) for check in own]
        else:
            checks += [
                check for name in NAMED if rule in (name, name.rpartition("_")[0]) for check in NAMED[name]
            ]
    names = {check.pattern: check.name for check in reversed(checks + LIMIT)}
    unwanted = {"upper": -1, "lower": 1}.get(sides)
    patterns = dict.fromkeys(check.pattern for check in LIMIT + checks if check.side != unwanted)
    return [Check(names[pattern], pattern) for pattern in patterns]
