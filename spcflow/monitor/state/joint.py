"""What a joint monitor stores beside its plan and its rows. These fields' names are the stored ones."""

from dataclasses import asdict, dataclass, field
from typing import Any

from spcflow.core.arrays import State
from spcflow.monitor.state.codec import pack_state, unpack
from spcflow.monitor.state.learning import Upset


@dataclass
class JointLearning:
    """An adapting joint monitor's schedule and its alarms. Positions count the rows of its history."""

    baseline: str
    """A digest of the one that it began from."""
    approved: dict[str, list[float]]
    """For each tag: its mean, its standard deviation and that of its forecast errors, in the baseline."""
    end: int = 0
    refit_at: int = 0
    """An index."""
    asked_at: tuple[int, float | None] = (0, None)
    waiting: bool = False
    upsets: list[Upset] = field(default_factory=list)
    moves: list[tuple[int, dict[str, float]]] = field(default_factory=list)
    """What was accepted: each is added to the rows before its position, to bring them to the new level."""
    warned: float = 0.0
    """The size of the drift that was last warned of, against its threshold."""


@dataclass
class Lead:
    """The first tag of an open alarm's latest ranking. Sizes are in its standard deviations."""

    field: str
    size: float
    """Of its shift, or 0 where its spread has grown."""
    bias: float
    """What is left of that, by the other tags' readings."""
    evidence: float
    score: float
    """The chart's, at that ranking."""
    rank_at: int
    """The alarm's age at the next."""


@dataclass
class JointRecord:
    """Its tags, and all that goes by their names and so outlives a plan."""

    tags: list[str] = field(default_factory=list)
    """In the order of its samples' cells. It only grows."""
    arrays: State = field(default_factory=dict)
    """The row or the interval that is still open."""
    contributors: list[dict[str, Any]] = field(default_factory=list)
    """The open alarm's latest ranking."""
    lead: Lead | None = None
    named: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The tags that it has named so far, each with its `since` and `began`."""
    flagged: dict[str, list[str]] = field(default_factory=dict)
    """For each topic of warning, the tags that it is about."""
    accepted: dict[str, list[float]] = field(default_factory=dict)
    """For each tag: the move of its level, in its unit, and the gain on its errors."""
    learning: JointLearning | None = None

    def pack(self) -> bytes:
        header = vars(self) | {
            "learning": self.learning and asdict(self.learning),
            "lead": self.lead and asdict(self.lead),
        }
        return pack_state(header | {"arrays": None}, self.arrays)

    @classmethod
    def unpack(cls, blob: bytes) -> "JointRecord":
        header, arrays = unpack(blob)
        if learning := header["learning"]:
            learning["upsets"] = [Upset(**upset) for upset in learning["upsets"]]
            header["learning"] = JointLearning(**learning)
        header["arrays"], header["lead"] = dict(arrays), header["lead"] and Lead(**header["lead"])
        return cls(**header)
