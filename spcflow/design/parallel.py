"""Designs many monitors, on all cores where the work repays starting processes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

from spcflow.core.baseline import Baseline
from spcflow.core.errors import InputError
from spcflow.design.pipeline import design_monitor
from spcflow.design.result import Design
from spcflow.registry import Registry
from spcflow.spec.monitor import MonitorSpec


class Job(Protocol):
    @property
    def spec(self) -> MonitorSpec: ...

    @property
    def baseline(self) -> Baseline | None: ...


def design_all(requests: Sequence[Job], registry: Registry | None = None) -> Iterator[Design | InputError]:
    """Each request's design, or the fault that prevents it, in order and as soon as it is ready."""
    for request in requests:
        yield _attempt(request.spec, request.baseline, registry)


def _attempt(
    spec: MonitorSpec, baseline: Baseline | None, registry: Registry | None = None
) -> Design | InputError:
    try:
        return design_monitor(spec, baseline, registry)
    except InputError as error:
        return error
