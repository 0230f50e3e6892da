"""Writes small files and reads them through a source."""

import json
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from spcflow.core.batch import format_time
from spcflow.core.source import SourceContext, Wanted
from spcflow.sources.files import source_for


@dataclass
class Read:
    """By field, with None for a missing value."""

    values: dict = field(default_factory=lambda: defaultdict(list))
    times: dict = field(default_factory=lambda: defaultdict(list))
    labels: dict = field(default_factory=lambda: defaultdict(list))
    notes: str = ""
    cursor: object = None

    def add(self, batch):
        for place, name in enumerate(batch.fields):
            rows = slice(None) if batch.tags is None else batch.tags == place
            values = batch.values[place if batch.tags is None else 0, rows]
            self.values[name] += [None if np.isnan(value) else value for value in values.tolist()]
            if batch.times is not None:
                self.times[name] += [format_time(time, batch.clock) for time in batch.times[rows].tolist()]
        for name, texts in batch.labels.items():
            self.labels[name] += texts.tolist()
        self.notes += "".join(f"{note}\n" for note in batch.notes)
        if batch.cursor is not None:
            self.cursor = json.loads(json.dumps(batch.cursor, allow_nan=False))
        return self


def batches(path, fields=("*",), labels=(), cursor=None, **options):
    context = SourceContext("test", Wanted(tuple(fields), tuple(labels)), cursor)
    return source_for(path, **options).read(context)


def gather(all_batches):
    result = Read()
    for batch in all_batches:
        result.add(batch)
    return result


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return gather(batches(path, **options))
