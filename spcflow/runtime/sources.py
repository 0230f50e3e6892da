"""Which of a spec's sources a run reads."""

from spcflow.core.errors import InputError, SpecError
from spcflow.core.source import Source
from spcflow.spec.root import Spec


def watched_sources(spec: Spec) -> dict[str, Source]:
    """The sources that monitors read, in the spec's order. Raises `SpecError` if there are none."""
    named = {monitor.source for monitor in spec.monitors.values()}
    if sources := {name: source for name, source in spec.sources.items() if name in named}:
        return sources
    error = InputError("it has no source to read", cure="Add one under 'sources', or use 'spcflow design'.")
    raise SpecError(spec.locate(name, error) for name in spec.monitors)
