"""A finished design: the plan, and the run lengths that it promises."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spcflow.core.arrays import Floats
from spcflow.core.chart import Limits
from spcflow.core.engine import Start, Target
from spcflow.core.plotting import Composite
from spcflow.core.process import Sampling
from spcflow.core.run_length import RunLength
from spcflow.core.shift import Shift
from spcflow.design.plan import Plan
from spcflow.design.wording import promised_arl
from spcflow.stats.counts import shift_height


class Mixture(RunLength):
    """The run length when one of several shifts happens, each with a chance in proportion to its weight."""

    def __init__(self, shifts: Sequence[Shift], parts: Sequence[RunLength]) -> None:
        total = sum(shift.weight for shift in shifts)
        self.parts = [(shift.weight / total, part) for shift, part in zip(shifts, parts, strict=True)]
        self.arl = sum(share * part.arl for share, part in self.parts)
        self.error = sum(share * part.error for share, part in self.parts)

    @property
    def sdrl(self) -> float:
        if math.isinf(self.arl):
            return math.inf
        spreads = (
            math.sqrt(share) * math.hypot(part.sdrl, part.arl - self.arl) for share, part in self.parts
        )
        return math.hypot(*spreads)

    def survival(self, n: ArrayLike) -> Floats:
        return np.asarray(sum(share * part.survival(n) for share, part in self.parts))


@dataclass(frozen=True)
class Performance:
    """A summary of a run length, in points. `p10` is the chance of a signal within 10."""

    arl: float
    error: float
    sdrl: float
    median: int
    p10: float
    engine: str
    within: int | None = None
    probability: float | None = None
    """The chance of a signal within `within` points, where the design names such a stretch."""

    @classmethod
    def of(cls, run: RunLength, engine: str, within: int | None = None) -> Performance:
        chance = run.within(within) if within else None
        figures = float(run.arl), float(run.error), float(run.sdrl), run.quantile(0.5), run.within(10)
        return cls(*figures, engine, within, chance)

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Design:
    """A plan, with its run lengths in control and under the shifts that it was designed for."""

    plan: Plan
    target: Target
    start: Start
    in_control: Performance
    shifted: Performance
    """Under the design's shift, or the weighted mixture of its shifts."""
    shifts: tuple[tuple[Shift, Performance], ...]
    notes: tuple[str, ...] = ()
    extras: dict[str, Any] = field(default_factory=dict)
    """Further sections of the JSON document, from optional steps of the design."""
    shocks: Floats | None = field(default=None, compare=False, repr=False)
    """The innovations that its run lengths rest on, where they are not Gaussian."""
    shift_units: tuple[str, ...] = field(default=(), repr=False)
    """What each shift's size is in, where that is not the monitor's unit."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(sorted(self.notes, key=_importance)))

    @property
    def promised_arl(self) -> float:
        """Points to a false alarm. With a guarantee or `adapt`, that is less than `in_control.arl`."""
        return float(self.to_json()["promised_arl"])

    def plus(self, key: str, section: object, notes: Sequence[str], plan: Plan | None = None) -> Design:
        """With a further section, its notes, and the plan that it calls for."""
        extras = self.extras | {key: section}
        return replace(self, plan=plan or self.plan, notes=(*self.notes, *notes), extras=extras)

    @property
    def limits(self) -> Limits | None:
        """In the data's units, where the chart has them. Limits on errors or spreads stay transformed."""
        return self._in_data_units(self.plan.scorer.limits(self.plan.limit))

    def _member_limits(self) -> dict[str, dict[str, float | None]]:
        scorer = self.plan.scorer
        parts = scorer.parts(self.plan.limit) if isinstance(scorer, Composite) else {}
        found = {name: self._in_data_units(part.limits(limit)) for name, (part, limit) in parts.items()}
        return {name: _limits_json(limits) for name, limits in found.items() if limits}

    def _in_data_units(self, limits: Limits | None) -> Limits | None:
        plan = self.plan
        if limits is None or plan.transform is None or limits.center != plan.setting.process.mean:
            return limits
        given = {key: value for key, value in asdict(limits).items() if value is not None}
        values = plan.transform.backward(np.array(list(given.values()))).tolist()
        return replace(limits, **dict(zip(given, values, strict=True)))

    def to_json(self) -> dict[str, Any]:
        """The document that `spcflow design --json` prints. `Plan.from_json` reads the plan back from it."""
        limits, plan = self.limits, self.plan
        document = {
            **plan.to_json(),
            "engine": self.in_control.engine,
            "start": self.start,
            "target": {"probability": self.target.value, "within": self.target.within}
            if self.target.within
            else {"arl0": self.target.value},
            "in_control": self.in_control.to_json(),
            "shifted": self.shifted.to_json(),
            "shifts": [
                {"shift": shift.block(), "height": shift_height(plan.setting, shift), **result.to_json()}
                | ({"unit": unit} if unit else {})
                for (shift, result), unit in zip_longest(self.shifts, self.shift_units)
            ],
            **({"limits": _limits_json(limits)} if limits else {}),
            **({"member_limits": members} if (members := self._member_limits()) else {}),
            "point_seconds": point_seconds(plan.sampling, plan.hold),
            **self.extras,
            "notes": list(self.notes),
        }
        return document | {"promised_arl": promised_arl(document)}


def _importance(note: str) -> int:
    return 0 if note.startswith("Warning") else 1 if note.startswith("Set aside") else 2


def _limits_json(limits: Limits) -> dict[str, float | None]:
    return {
        key: value for key, value in asdict(limits).items() if value is not None or key in ("lower", "upper")
    }


def point_seconds(sampling: Sampling, hold: int) -> float | None:
    """The time from one charted point to the next, where the samples have times."""
    return sampling.interval and sampling.interval * hold * (sampling.subgroup or 1)
