"""The times of samples, as numpy, pandas, Polars and Python keep them."""

import sys
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, tzinfo
from typing import Any

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.batch import Clock
from spcflow.core.errors import DataError
from spcflow.core.times import zone_of


@dataclass(frozen=True)
class Times:
    """Seconds since 1970, or with the clock `counter` since some start. NaN where a sample has no time."""

    seconds: Floats = field(repr=False)
    clock: Clock
    zone: tzinfo = UTC

    def to_numpy(self) -> np.ndarray:
        """In UTC, where there is a zone."""
        micro = np.round(self.seconds * 1e6).astype("timedelta64[us]")
        return micro if self.clock == "counter" else np.datetime64(0, "us") + micro


def is_of(thing: object, library: str, *kinds: str) -> bool:
    """Whether it is one of a library's classes. That cannot be unless the library has been imported."""
    module = sys.modules.get(library)
    return module is not None and isinstance(thing, tuple(getattr(module, kind) for kind in kinds))


def times_in(column: Any) -> Times | None:
    """The dates or durations in an index, a series, an array or a list; None if it holds something else."""
    zone = None
    if is_of(column, "pandas", "Series", "Index"):
        column, zone = _from_pandas(column)
    elif is_of(column, "polars", "Series"):
        if not column.dtype.is_temporal():
            return None
        name = getattr(column.dtype, "time_zone", None)
        column, zone = column.to_numpy(), name and zone_of(name)
    array = np.asarray(column)
    if array.dtype.kind == "O" and array.ndim == 1:
        array, zone = _from_objects(array)
    if array.dtype.kind not in "mM" or array.ndim != 1:
        return None
    if array.dtype.kind == "m":
        return Times(array / np.timedelta64(1, "s"), "counter")
    seconds = (array.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    if zone is None:
        return Times(seconds, "local")
    # A pytz zone gives wrong offsets to dates that it has not made itself.
    return Times(seconds, "utc", zone_of(zone.zone) if getattr(zone, "zone", None) else zone)


def _from_pandas(column: Any) -> tuple[Any, Any]:
    index = sys.modules["pandas"].Index(column)
    if is_of(index, "pandas", "PeriodIndex"):
        index = index.to_timestamp()
    zone = getattr(index, "tz", None)
    return (index.tz_convert(None) if zone else index).to_numpy(), zone


def _from_objects(array: np.ndarray) -> tuple[Any, Any]:
    # pandas' NaT passes for a date, but is not equal to itself.
    moments = [each if each is not None and (each == each) is True else None for each in array.tolist()]
    known = [each for each in moments if each is not None]
    if not known or not all(isinstance(each, date) for each in known):
        return array, None
    zones = [each.tzinfo if isinstance(each, datetime) else None for each in known]
    if any(zones) and not all(zones):
        raise DataError("some of the times have a zone and some have none", cure="Give them all one.")
    if zones[0]:
        moments = [each and each.astimezone(UTC).replace(tzinfo=None) for each in moments]
    return np.array(moments, dtype="datetime64[us]"), zones[0]
