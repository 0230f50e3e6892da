"""Sources that read files.

Bytes (`streams`, `lines`) become rows of a `table`. Its `survey` decides once what the columns hold, and the
`reader` makes batches. `datafile` joins these for one file; `follow` and `folder` go from file to file.
"""

from pathlib import Path
from typing import Any

from spcflow.core.hooks import hookimpl
from spcflow.core.source import Source
from spcflow.sources.files.plugins import Csv, FileSource, Jsonl, Parquet, Xlsx

_SOURCES: list[type[FileSource]] = [Csv, Jsonl, Xlsx, Parquet]


@hookimpl
def spcflow_sources() -> list[type[Source]]:
    return list(_SOURCES)


def source_type(path: Path) -> type[FileSource]:
    """The type of source that goes with a file's name."""
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    return next((source for source in reversed(_SOURCES) if suffixes.intersection(source.suffixes)), Csv)


def source_for(path: Path, **options: Any) -> FileSource:
    """The source that reads this data file, whatever its format. Options that are None are left out."""
    given = {key: value for key, value in options.items() if value is not None}
    return source_type(path).model_validate({"path": path, **given})
