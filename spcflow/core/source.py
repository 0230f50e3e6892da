"""The contract of a source of samples."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from spcflow.core.batch import Batch
from spcflow.core.derived import Derivation, DerivedField
from spcflow.core.names import fold, is_pattern, matches
from spcflow.core.options import Plugin


@dataclass(frozen=True)
class Wanted:
    """What the monitors read, so that a source can skip the rest."""

    fields: tuple[str, ...] = ("*",)
    """Names and patterns of numeric fields. Batches spell them as the data does."""
    labels: tuple[str, ...] = ()
    """Names of fields to deliver as text. Batches spell them as they are spelled here."""
    lots: tuple[str, ...] = ()
    """The labels that name subgroups. A table may have each written on its first row only."""
    keys: tuple[str, ...] = ()
    """The labels that tell series apart."""
    held: tuple[str, ...] = ()
    """Those of `fields` whose every value stands until the next one."""
    derived: tuple[Derivation, ...] = ()
    """How to work out those that are not the source's own. A source is asked for their inputs instead."""

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(map(fold, self.fields))

    @cached_property
    def _patterns(self) -> tuple[str, ...]:
        return tuple(filter(is_pattern, self.fields))

    def names(self, name: str) -> bool:
        """Whether this field is asked for by name, not only by a pattern."""
        return fold(name) in self._names

    def takes(self, name: str) -> bool:
        return self.names(name) or matches(name, self._patterns)


@dataclass(frozen=True)
class SourceContext:
    """What a source is given each time that it is opened."""

    name: str
    """The source's name in the spec."""
    wanted: Wanted = Wanted()
    cursor: Any = None
    """That of the last batch taken, or None at the first start."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Set when the source should return."""
    identity: str = ""
    """The same for as long as the state lives: the stem of a client or group id."""
    interval: Callable[[], float | None] = lambda: None
    """Seconds to the next poll, where a monitor with variable intervals asks for that."""


class Source(Plugin):
    """Where samples come from."""

    kind: ClassVar[str] = "source"

    # Left out of dumps, as it has no bearing on how the source itself reads, or on which source it is.
    derived: dict[str, DerivedField] | None = Field(
        None,
        exclude=True,
        description='More fields, worked out from the others, such as `{ratio: "feed_a / feed_b"}`.',
    )

    @property
    def live(self) -> bool:
        """Whether the source waits for more data rather than end."""
        return True

    def past(self) -> Source | None:
        """A finite source of the samples so far, if reading them has no effect on a running daemon."""
        return None if self.live else self

    @abstractmethod
    def read(self, context: SourceContext) -> Iterator[Batch]:
        """Yield batches from `context.cursor` on, until the data ends or `context.stop` is set.

        This runs in a thread of its own, and is not resumed while the monitors are behind. A live
        source yields an empty batch once it is connected. On `UnavailableError` it is called again
        after a back-off; a `DataError` ends the source.
        """

    def fields(self) -> Sequence[str] | None:
        """Every field, numeric or text, if that can be known cheaply and without a network."""
        return None

    def zone(self) -> tzinfo:
        """The zone of dates that are written without an offset, in the data and in the spec."""
        return UTC

    def at_path(self, path: Path) -> Source | None:
        """A finite source that reads another file with these options, for `baseline: {path: ...}`."""
        return None
