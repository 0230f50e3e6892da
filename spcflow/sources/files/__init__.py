"""Sources that read files."""

from pathlib import Path
from typing import Any

from spcflow.core.hooks import hookimpl
from spcflow.core.source import Source
from spcflow.sources.files.plugins import Csv


@hookimpl
def spcflow_sources() -> list[type[Source]]:
    return [Csv]


def source_for(path: Path, **options: Any) -> Source:
    """The source that reads this data file, whatever its format."""
    return Csv(path=path, **options)
