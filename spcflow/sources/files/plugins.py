"""The options of the file sources."""

import csv
import itertools
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from pydantic import Field

from spcflow.core.batch import Batch, Clock
from spcflow.core.errors import DataError, did_you_mean
from spcflow.core.names import fold, is_pattern
from spcflow.core.options import SpecPath
from spcflow.core.source import Source, SourceContext


def _number(text: str) -> float:
    try:
        return float(text) if math.isfinite(float(text)) else math.nan
    except ValueError:
        return math.nan


def _seconds(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class Csv(Source):
    """A file of separated values."""

    name = "csv"

    path: SpecPath = Field(description="The file.")
    time: str | None = Field(None, description="The column with each row's time.")

    @property
    def live(self) -> bool:
        return False

    def _rows(self) -> Iterator[list[str]]:
        if not self.path.is_file():
            raise DataError("there is no such file", self.path)
        with self.path.open(encoding="utf-8-sig", newline="") as file:
            separator = max(",;\t", key=file.readline().count)
            file.seek(0)
            yield from csv.reader(file, delimiter=separator)

    def fields(self) -> Sequence[str] | None:
        return [name.strip() for name in next(self._rows())]

    def at_path(self, path: Path) -> Source:
        return self.model_copy(update={"path": path})

    def read(self, context: SourceContext) -> Iterator[Batch]:
        rows, wanted, done = self._rows(), context.wanted, context.cursor or 0
        names = [name.strip() for name in next(rows)]
        place = {fold(name): column for column, name in enumerate(names)}
        for name in (*wanted.fields, *wanted.labels, *filter(None, [self.time])):
            if not is_pattern(name) and fold(name) not in place:
                raise DataError(f"there is no column '{name}'", self.path, 1, did_you_mean(name, names))
        rows = itertools.islice(rows, done, None)
        taken: list[str] = []
        while chunk := list(itertools.islice(rows, 20_000)):
            columns = list(itertools.zip_longest(*chunk, fillvalue=""))
            taken = taken or [
                name
                for name, cells in zip(names, columns, strict=False)
                if wanted.names(name)
                or (
                    wanted.takes(name)
                    and fold(name) != fold(self.time or "")
                    and any(_number(c) == _number(c) for c in cells)
                )
            ]
            values = np.array([[_number(cell) for cell in columns[place[fold(name)]]] for name in taken])
            clock: Clock = "counter"
            times = None
            if self.time:
                cells = columns[place[fold(self.time)]]
                clock = "local" if math.isnan(_number(cells[0])) else "counter"
                times = np.array(list(map(_seconds if clock == "local" else _number, cells)))
            labels = {name: np.array(columns[place[fold(name)]], dtype=object) for name in wanted.labels}
            done += len(chunk)
            yield Batch(
                tuple(taken), values.reshape(len(taken), len(chunk)), times, clock, labels=labels, cursor=done
            )
