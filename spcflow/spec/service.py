"""The top-level keys that concern the daemon."""

from pydantic import Field

from spcflow.core.options import Options, SpecPath


class ServiceSpec(Options):
    """Where the daemon keeps its state, and how it is reached."""

    state: SpecPath | None = Field(
        None, description="The state folder. With a live source, the default is one beside the spec."
    )
