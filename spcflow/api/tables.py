"""Reads a monitor's columns out of arrays, series and data frames."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from spcflow.api.times import Times, is_of, times_in
from spcflow.connectors.messages import read_label
from spcflow.core.arrays import Floats, Texts
from spcflow.core.batch import Batch
from spcflow.core.errors import DataError, InputError, did_you_mean
from spcflow.core.names import fold, is_pattern, matches
from spcflow.design.sampling import usual_interval
from spcflow.monitor.monitor_set import wanted_by
from spcflow.spec.monitor import MonitorSpec

Library: TypeAlias = Literal["pandas", "polars"]

UNNAMED = "values"
_CHUNK = 1 << 18
"""Values in a batch: enough to outweigh its fixed cost, in some tens of megabytes."""


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that one monitor reads."""

    name: str
    """The monitor's."""
    numbers: Mapping[str, Floats]
    labels: Mapping[str, Texts]
    times: Times | None
    library: Library | None
    index: Any = None
    """A pandas index, or a Polars column of times."""

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    def column(self, name: str) -> Floats:
        return self.numbers[_find(self.numbers, name)]

    def spacing(self, first: int | None = None) -> float | None:
        """The usual seconds from one sample to the next, among so many."""
        return usual_interval(self.times.seconds[:first]) if self.times else None

    def batches(self, distinct: bool) -> Iterator[Batch]:
        columns = list(self.numbers.values())
        whole = Batch(
            tuple(self.numbers),
            columns[0][None] if len(columns) == 1 else np.array(columns),
            self.times.seconds if self.times else None,
            self.times.clock if self.times else "utc",
            labels=self.labels,
            distinct=distinct,
        )
        rows = max(_CHUNK // len(columns), 1)
        return (whole.take(slice(start, start + rows)) for start in range(0, len(self), rows))

    def at_times(self, seconds: Floats) -> "Table":
        """For the rows of a result that are not the caller's, as after resampling."""
        return replace(self, times=self.times and replace(self.times, seconds=seconds), index=None)


def read_table(data: Any, times: Any, spec: MonitorSpec) -> Table:
    """The monitor's columns of an array, a series or a data frame. `times` may name one of its columns."""
    library = _library_of(data)
    columns = columns_of(data, spec.field, spec.fields)
    index = data.index if library == "pandas" else None
    when = None if index is None or times is not None else times_in(index)
    if when is None and (chosen := _time_column(columns, times)) is not None:
        when, index = times_in(chosen), chosen if is_of(chosen, "polars", "Series") else None
        if when is None:
            raise DataError("'times' holds no dates", cure="Convert them first, as with pandas.to_datetime.")
    name = _name(columns, spec)
    wanted = wanted_by({name: spec})
    numbers = {key: _floats(columns[key], key) for field in wanted.fields for key in _fitting(columns, field)}
    labels = {field: _texts(columns[_find(columns, field)]) for field in wanted.labels}
    table = Table(name, numbers, labels, when, library, index)
    if when and len(when.seconds) != len(table):
        raise DataError(
            f"there are {len(when.seconds):,} times for {len(table):,} samples", cure="Give each one."
        )
    return table


def _library_of(data: object) -> Library | None:
    if is_of(data, "pandas", "Series", "DataFrame"):
        return "pandas"
    return "polars" if is_of(data, "polars", "Series", "DataFrame") else None


def columns_of(data: Any, name: str | None = None, names: Sequence[str] = ()) -> dict[str, Any]:
    """By name. A single series may be given a `name`, and an array's columns `names` if there are so many."""
    library = _library_of(data)
    if library and is_of(data, library, "DataFrame"):
        return {str(key): data[key] for key in data.columns}
    if not library and np.ndim(data := np.asanyarray(data)) == 2 and data.size:
        if len(names) != data.shape[1] or any(map(is_pattern, names)):
            names = [f"x{number}" for number in range(1, data.shape[1] + 1)]
        return dict(zip(names, data.T, strict=True))
    own = data.name if library else None
    return {name or (UNNAMED if own is None else str(own).strip() or UNNAMED): data}


def watchable(columns: Mapping[str, Any], spec: MonitorSpec) -> list[str]:
    """The columns of numbers that the spec has no other use for."""
    others = {fold(field) for _, field in spec.label_fields() + spec.number_fields()}
    return [name for name, column in columns.items() if _is_numeric(column) and fold(name) not in others]


def _time_column(columns: Mapping[str, Any], times: Any) -> Any:
    if times is not None:
        return columns[_find(columns, times)] if isinstance(times, str) else times
    others = columns.values() if len(columns) > 1 else ()
    return next((column for column in others if not _is_numeric(column) and times_in(column)), None)


def _is_numeric(column: Any) -> bool:
    if is_of(column, "polars", "Series"):
        return bool(column.dtype.is_numeric())
    return getattr(getattr(column, "dtype", None), "kind", "") in ("f", "i", "u")


def _name(columns: Mapping[str, Any], spec: MonitorSpec) -> str:
    """That of the column to watch."""
    if spec.separate_fields or spec.by:
        key, other = ("by", "group") if spec.by else ("fields", "column, or give joint=True")
        raise InputError(
            f"'{key}' gives several monitors, and this runs one", cure=f"Call it for each {other}."
        )
    if spec.stacked_fields:
        return UNNAMED
    if spec.field or len(columns) == 1:
        return _find(columns, spec.field) if spec.field else next(iter(columns))
    if len(numeric := watchable(columns, spec)) != 1:
        cure = f"Name it with 'field'. {did_you_mean('', numeric or columns)}"
        raise DataError("it is not clear which column to watch", cure=cure)
    return numeric[0]


def _find(columns: Mapping[str, Any], name: str) -> str:
    found = name if name in columns else next((key for key in columns if fold(key) == fold(name)), None)
    if found is None:
        cure = did_you_mean(name, columns) if len(columns) > 1 else "Pass a data frame that has it."
        raise DataError(f"there is no column '{name}'", cure=cure)
    return found


def _fitting(columns: Mapping[str, Any], field: str) -> list[str]:
    patterned = is_pattern(field) and field not in columns
    found = [
        name
        for name, column in columns.items()
        if patterned and matches(name, [field]) and _is_numeric(column)
    ]
    return found or [_find(columns, field)]


def _floats(column: Any, name: str) -> Floats:
    dtype = getattr(column, "dtype", None)
    if is_of(column, "polars", "Series"):
        column = column.to_numpy()
        dtype = column.dtype
    try:
        if getattr(dtype, "kind", "") == "M":
            raise ValueError("it holds dates")
        if is_of(column, "pandas", "Series"):
            column = column.to_numpy(dtype=float, na_value=np.nan)
        values: Floats = np.ma.filled(np.ma.asarray(column, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        cure = "Convert it to numbers, with NaN for a missing sample."
        raise DataError(f"'{name}' is not a series of numbers: {error}", cure=cure) from None
    if values.ndim != 1 or not len(values):
        raise DataError(f"expected one series of samples, not an array of shape {values.shape}")
    # A copy lets a result outlast changes to the caller's data, but would slow a long run.
    return np.array(values) if len(values) <= _CHUNK else np.asarray(values)


def _texts(column: Any) -> Texts:
    missing = column.isna() if is_of(column, "pandas", "Series") else column.is_null()
    pairs = zip(column.to_list(), missing.to_list(), strict=True)
    return np.array([None if absent else read_label(cell) for cell, absent in pairs], dtype=object)
