"""Results as data frames of pandas or Polars."""

import importlib
import importlib.util
import sys
from collections.abc import Mapping
from typing import Any

from spcflow.api.tables import Library, Table
from spcflow.core.errors import InputError, did_you_mean


def to_frame(columns: Mapping[str, Any], library: Library | None, rows: Table | None = None) -> Any:
    """A data frame with the index or the times of `rows`. By default it is of their library, or else any."""
    library = _installed(library or (rows.library if rows else None))
    module = importlib.import_module(library)
    times, own = (rows.times, rows.index if rows.library == library else None) if rows else (None, None)
    zone = times.zone if times and times.clock == "utc" else None
    if library == "pandas":
        if own is None and times:
            own = module.Index(times.to_numpy(), name="time")
            own = own.tz_localize("UTC").tz_convert(zone) if zone else own
        return module.DataFrame(columns, index=own)
    if own is None and times:
        own = module.Series("time", times.to_numpy())
        own = (
            own.dt.replace_time_zone("UTC").dt.convert_time_zone(getattr(zone, "key", "UTC")) if zone else own
        )
    first = {} if own is None else {own.name if own.name and own.name not in columns else "time": own}
    return module.DataFrame(first | dict(columns), nan_to_null=True)


def _installed(library: Library | None) -> Library:
    choices: tuple[Library, ...] = ("pandas", "polars")
    if library not in (None, *choices):
        raise InputError(f"there is no library '{library}'", cure=did_you_mean(str(library), choices))
    wanted = sorted([library] if library else choices, key=lambda name: name not in sys.modules)
    if found := next((name for name in wanted if importlib.util.find_spec(name)), None):
        return found
    raise InputError(f"a data frame needs {' or '.join(wanted)}", cure=f"Run: pip install {wanted[0]}")
