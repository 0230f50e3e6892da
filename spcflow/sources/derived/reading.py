"""Reads a source, with the derived fields that its monitors want."""

from collections.abc import Iterator

from spcflow.core.batch import Batch
from spcflow.core.source import Source, SourceContext


def read_source(source: Source, context: SourceContext) -> Iterator[Batch]:
    return source.read(context)
