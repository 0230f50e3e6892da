import math

import pytest

from spcflow.core.errors import UnavailableError
from spcflow.core.source import Source, SourceContext, Wanted
from spcflow.registry import default_registry
from spcflow.testing.sources import Reading


def source(kind, **options):
    return default_registry().validate(Source, {"type": kind, **options})


def reading(plugin, *fields, labels=(), acknowledge=True, **context):
    context = {"identity": "test", **context}
    return Reading(plugin, SourceContext("plant", Wanted(fields, labels), **context), acknowledge)


def nulls(values):
    return [None if math.isnan(value) else value for value in values]


def notes(read):
    return "\n".join(note for batch in read.batches for note in batch.notes)


def times(read):
    return [time for batch in read.batches for time in batch.times]


def labels(read, name):
    return [text for batch in read.batches for text in batch.labels.get(name, ()) if text is not None]


def expect_outage(read, match=None):
    with pytest.raises(UnavailableError, match=match) as caught:
        while read.next():
            pass
    return str(caught.value)
