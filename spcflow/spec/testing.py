"""The `tests` block: what must happen when the spec is run on recorded data."""

from pathlib import Path

from pydantic import ConfigDict, Field, model_validator

from spcflow.core.options import Options, SpecPath


class Recording(Options):
    """A file that stands in for a source. Any other key is an option of the file's type of source."""

    model_config = ConfigDict(extra="allow")

    path: SpecPath = Field(description="A data file, a folder or a pattern.")
    source: str | None = Field(
        None, description="The source that it stands in for. Default: every live one, or all if none is live."
    )

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_path(cls, block: object) -> object:
        return {"path": block} if isinstance(block, str | Path) else block
