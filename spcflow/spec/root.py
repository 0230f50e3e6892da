"""A whole spec."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from spcflow.core.errors import Fault, InputError
from spcflow.core.event import Event
from spcflow.core.names import lineage
from spcflow.core.options import ByType
from spcflow.core.sink import Sink
from spcflow.core.source import Source
from spcflow.spec.causes import CausesSpec
from spcflow.spec.cluster import ClusterSpec
from spcflow.spec.document import Document
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.service import ServiceSpec
from spcflow.spec.stages import WHOLE_STAGE
from spcflow.spec.testing import SpecTest


class Spec(CausesSpec, ServiceSpec):
    """Sources, the monitors that watch them, and the sinks for their events."""

    version: int = Field(1, ge=1, le=1, description="The version of the spec format.")
    sources: dict[str, Annotated[Source, ByType()]] = Field({}, description="Sources, by name.")
    defaults: dict[str, Any] = Field({}, description="Keys that apply to every monitor.")
    monitors: dict[str, MonitorSpec] = Field(min_length=1, description="Monitors, by name.")
    sinks: dict[str, Annotated[Sink, ByType()]] = Field(
        default={"console": {"type": "console"}}, validate_default=True, description="Sinks, by name."
    )
    cluster: ClusterSpec | None = Field(None, description="The Kafka that many machines share.")
    tests: dict[str, SpecTest] = Field(
        {}, description="What must happen on recorded data, by name, for `spcflow test`."
    )

    _document: Document = PrivateAttr(default_factory=Document)

    def model_post_init(self, context: Any, /) -> None:
        if context and "document" in context:
            self._document = context["document"]

    @model_validator(mode="after")
    def _live_stages_are_monitored(self) -> Self:
        for name, monitor in self.monitors.items():
            source, baseline = self.sources.get(monitor.source or ""), monitor.baseline
            if monitor.stages and source and source.live and baseline and baseline.first == WHOLE_STAGE:
                error = ValueError(
                    "each stage would be its own baseline to its end, so this live source would never raise "
                    "an alarm; add a 'baseline', such as {first: 100}"
                )
                # Unlike a ValueError, this keeps the fault's place.
                raise ValidationError.from_exception_data(
                    "Spec",
                    [
                        {
                            "type": "value_error",
                            "loc": ("monitors", name, "stages"),
                            "input": None,
                            "ctx": {"error": error},
                        }
                    ],
                )
        return self

    @property
    def path(self) -> Path | None:
        return self._document.path

    def monitors_of(self, source: str) -> dict[str, MonitorSpec]:
        return {name: monitor for name, monitor in self.monitors.items() if monitor.source == source}

    def entry_of(self, monitor: str) -> str:
        """The key in `monitors` that a monitor comes from."""
        return next((name for name in lineage(monitor) if name in self.monitors), monitor)

    def sinks_for(self, event: Event) -> list[str]:
        """The names of the sinks that should get this event."""
        entry = self.monitors.get(self.entry_of(event.monitor))
        named = self.sinks if entry is None or entry.sinks is None else entry.sinks
        return [name for name in named if self.sinks[name].takes(event)]

    def line(self, *keys: str | int) -> int | None:
        """The line of a key, or of the nearest block around it."""
        return self._document.line(keys)

    def locate(self, monitor: str, error: InputError) -> Fault:
        """A monitor's error, at its line of the spec unless it names a file of its own."""
        fault = error.fault
        line = self.line("monitors", self.entry_of(monitor))
        file, line = (fault.file, fault.line) if fault.file else (self.path, line)
        return Fault(f"monitor '{monitor}': {fault.message}", file, line, fault.cure)
