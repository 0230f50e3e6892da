"""The stored form of the monitors' state, and the one place that spells its keys.

The spellings are a released format, whatever the Python names become. A blob is a JSON header and then raw
arrays; nothing is pickled.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spcflow.core.arrays import State
from spcflow.core.baseline import Baseline
from spcflow.core.names import fold
from spcflow.spec.monitor import MonitorSpec

SET_KEY = "station"
MONITOR_PREFIX, BASELINE_PREFIX = "monitor/", "baseline/"
"""Before a monitor's serial number."""
GROUP_PREFIX, BANK_PREFIX = "ledger/", "bank/"
"""Before a group's fingerprint; for a bank, its number follows."""
BUFFER_PREFIX = "waiting/"
"""Before the number of a block of buffered samples."""
CANDIDATE_PREFIX, ARCHIVE_PREFIX = "candidate/", "removed/"
"""Before a serial number: a new baseline that is being tried, and all the state of a removed monitor."""
DEFERRED_PREFIX = "deferred/"
BY_SERIAL = MONITOR_PREFIX, BASELINE_PREFIX, ARCHIVE_PREFIX
_CHECK = b"xor8"
"""After the arrays of a blob of state, and before their checksum. Blobs of 7af92d0 end without."""


def buffer_key(serial: Any, baseline_version: Any) -> Any:
    """Samples are keyed by monitor and baseline version, so a design for an old baseline cannot take them."""
    return (serial << 24) + baseline_version


def _spelled(same: str, **stored: str) -> dict[str, str]:
    """Python names, each with its stored spelling. Those in `same` are stored as they are."""
    return {name: name for name in same.split()} | stored


_SAMPLE_COLUMNS = _spelled("time value broken paused chosen size subgroup index line stage")
_FORMAT_1 = _spelled(
    "time value broken paused chosen size subgroup index serial phase backlog quota baseline_end samples "
    "missing is_paused latest latest_empty leap_from leap_to set_aside_run late repeated alive_time "
    "alive_index stale_id bin bin_sum bin_count bin_held bin_reported subgroups unfinished charted signals "
    "alarms alarm_id alarm_size seen_index seen_time seen_value changed_at broken_at misfits misfit_warned "
    "unsettled advised advice_effect last_deviation smoothed next_interval sampled_at",
    baseline_version="ticket",
    baseline_taken="taken",
    rising="inside_leap",
    window="ring",
    window_count="ring_count",
    impossible="refused",
    buffer_key="seat",
) | {"alarm:up": "alarm_up", "alarm:since": "alarm_since", "alarm:since_signal": "quiet"}
_OF_STAGES = _spelled("stage stage_number stage_index stage_time stage_short")
"""Columns that an edit may take away with no loss."""
_ADDED = _spelled(
    "beyond latest_value past_range range_alarms range_id range_since range_side range_inside range_warned "
    "unsized line released discounted bin_skipped late_time on_time_run novelty turned_at turned_from "
    "first_time first_value seen seen_count seen_from newer_from alive_count dead_rows replayed_rows "
    "dead_run long_run long_run_at usual_run spacing arrival_gap stale_reason unscored_id unscored_run "
    "scored_at failure_id count:stale_id count:unscored_id count:failure_id baseline_samples charted_samples "
    "charted_before aside:held aside:settling aside:no_forecast aside:incomplete aside:impossible "
    "aside:failed aside:outside_baseline out_of_tolerance tolerance_alarms tolerance_id tolerance_since "
    "tolerance_inside tolerance_peak tolerance_peak_value last_signal last_end alarm_peak_size alarm_recent "
    "alarm:points alarm:since_step_back alarm:level alarm:last alarm:total alarm:peak alarm:first_peak "
    "alarm:peak_value alarm:evidence alarm:least_evidence alarm:other_side_run alarm:reversals "
    "alarm:of_spread alarm:usual alarm:origin usual usual_lower usual_upper window_steps window_time spread "
    "burst unfiled unfiled_count cells tag"
) | {"interval:line": "bin:line", "subgroup:line": "sub:line"}
"""Columns that format 1 lacks. There they start at their defaults."""
_ADDED |= _OF_STAGES
_COLUMNS = _FORMAT_1 | _ADDED
_FAMILIES: dict[str, tuple[str, Mapping[str, str] | None]] = {
    "interval": ("bin", _SAMPLE_COLUMNS),
    "subgroup": ("sub", _SAMPLE_COLUMNS),
    "forecast": ("forecast", _spelled("forecast origin", covariance="doubt")),
    "input": ("input", None),
    "chart": ("chart", None),
    "effects": ("effects", None),
    "joint": ("joint", None),
}
"""Columns named `family:key`. With no spellings, the keys are those of a spec or a plugin."""

_BASELINE_ARRAYS = _spelled("values times subgroups sizes positions")
_BASELINE_NUMBERS = _spelled("first_index excluded")
_SET_FIELDS = _spelled("clock serial held overflow source batches")
_MONITOR_FIELDS = _spelled(
    "name entry field key serial freezes_after warnings plan first_set_aside accepted baseline_path "
    "new_baseline",
    baseline_version="ticket",
    samples_fingerprint="samples",
    design_fingerprint="design",
    series_fingerprint="series",
)


def pack(header: Mapping[str, Any], arrays: State | None = None) -> bytes:
    return b"".join(_parts(header, arrays or {}))


def pack_state(header: Mapping[str, Any], arrays: State | None = None) -> bytes:
    """With a checksum, so that a damaged byte is not taken for a limit or a sum."""
    parts = _parts(header, arrays or {})
    return b"".join([*parts, _CHECK, _checksum(parts)])


def _parts(header: Mapping[str, Any], arrays: State) -> list[memoryview]:
    """Arrays go column by column, so that a tick, which changes few columns, changes few disk pages."""
    layout = [[key, array.dtype.str, array.shape] for key, array in arrays.items()]
    head = json.dumps([header, layout]).encode()
    columns = (array.ravel("F").view(np.uint8).data for array in arrays.values())
    return [memoryview(len(head).to_bytes(4, "little") + head), *columns]


def _checksum(parts: Iterable[memoryview]) -> bytes:
    """The exclusive or of each part's 8-byte words, which costs little more than reading them."""
    total = 0
    for part in parts:
        whole = len(part) // 8 * 8
        total ^= int.from_bytes(part[whole:], "little")
        if whole == 8:
            total ^= int.from_bytes(part[:8], "little")
        elif whole:
            total ^= int(np.bitwise_xor.reduce(np.frombuffer(part[:whole], "<u8")))
    return total.to_bytes(8, "little")


def unpack(blob: bytes) -> tuple[dict[str, Any], State]:
    """Raises `ValueError`, among others, if the blob is damaged."""
    edges = [0, 4 + int.from_bytes(blob[:4], "little")]
    header, layout = json.loads(blob[4 : edges[1]])
    arrays = {}
    for key, dtype, shape in layout:
        arrays[key] = np.frombuffer(blob, dtype, math.prod(shape), edges[-1]).reshape(shape, order="F")
        edges.append(edges[-1] + arrays[key].nbytes)
    parts = (memoryview(blob)[start:end] for start, end in pairwise(edges))
    if len(blob) > edges[-1] and blob[edges[-1] :] != _CHECK + _checksum(parts):
        raise ValueError("its checksum is wrong")
    return header, arrays


@cache
def stored_name(column: str) -> str:
    """Raises `KeyError` for a column that has been given no spelling here."""
    family, colon, key = column.partition(":")
    if column in _COLUMNS or not colon:
        return _COLUMNS[column]
    stored, spellings = _FAMILIES[family]
    return f"{stored}:{key if spellings is None or key.startswith('input:') else spellings[key]}"


def pack_columns(columns: State) -> bytes:
    return pack_state({}, {stored_name(key): array for key, array in columns.items()})


def unpack_samples(blob: bytes) -> State:
    """The columns of a block of buffered samples."""
    names = {stored: name for name, stored in _COLUMNS.items()}
    columns = {names.get(key, key): array for key, array in unpack(blob)[1].items()}
    return {"line": np.zeros(columns["value"].shape, np.int64)} | columns


class RowLayout:
    """The columns of a table, each with its value at a cold start."""

    def __init__(self, cold: Mapping[str, Any]) -> None:
        self.cold = dict(cold)
        self._columns = [(key, stored_name(key), np.shape(value)) for key, value in cold.items()]

    def restore(self, stored: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """A cold row with what was stored of it, and the stored names of the columns that did not fit.

        Those are the ones that only one side has, or that differ in shape.
        """
        row, misfits, left = dict(self.cold), [], dict(stored)
        for key, name, shape in self._columns if stored else ():
            value = left.pop(name, None)
            if value is not None and value.shape == shape:
                row[key] = value
            elif value is not None or key not in _ADDED:
                misfits.append(name)
        return row, [*misfits, *(name for name in left if name not in _OF_STAGES)]


def pack_baseline(baseline: Baseline) -> bytes:
    arrays = {stored: getattr(baseline, name) for name, stored in _BASELINE_ARRAYS.items()}
    arrays |= {f"input:{name}": column for name, column in baseline.inputs.items()}
    header = {stored: getattr(baseline, name) for name, stored in _BASELINE_NUMBERS.items()}
    return pack_state(header, {key: array for key, array in arrays.items() if array is not None})


def unpack_baseline(blob: bytes) -> Baseline:
    header, arrays = unpack(blob)
    fields: dict[str, Any] = {name: arrays.get(stored) for name, stored in _BASELINE_ARRAYS.items()}
    fields |= {name: header[stored] for name, stored in _BASELINE_NUMBERS.items()}
    inputs = {key.removeprefix("input:"): array for key, array in arrays.items() if key.startswith("input:")}
    return Baseline(**fields, inputs=inputs)


@dataclass
class SetRecord:
    """What a `MonitorSet` stores of itself."""

    clock: Any = "counter"
    serial: int = 0
    """The last that a monitor was given."""
    held: dict[str, dict[str, Any]] = field(default_factory=lambda: {"labels": {}, "numbers": {}})
    """The last value of each field that monitors read beside their own."""
    overflow: dict[str, dict[str, Any]] = field(default_factory=dict)
    source: str | None = None
    """Its source's first name."""
    batches: int = 0
    """How many it has been fed."""

    def pack(self) -> bytes:
        return pack_state({stored: getattr(self, name) for name, stored in _SET_FIELDS.items()})

    @classmethod
    def unpack(cls, blob: bytes) -> "SetRecord":
        header = unpack(blob)[0]
        return cls(**{name: header[stored] for name, stored in _SET_FIELDS.items() if stored in header})


class Acceptance(NamedTuple):
    """What people have accepted as normal since the baseline. It is stored as a list, in this order."""

    offset: float
    """Of the level, on the model's scale."""
    gain: float
    """On the standard deviation; for counts, on the rate."""
    size: float
    """The move of the level, in the data's units."""


@dataclass
class MonitorRecord:
    """What is stored of one monitor, apart from its rows."""

    name: str
    entry: str
    field: str
    key: str | None
    serial: int
    baseline_version: int
    freezes_after: int
    warnings: dict[str, str]
    samples_fingerprint: str
    design_fingerprint: str
    plan: dict[str, Any] | None
    bank_row: Mapping[str, Any]
    """By stored names. It is kept here while the monitor has left its bank to be designed again."""
    first_set_aside: dict[str, str] = dataclasses.field(default_factory=dict)
    accepted: Acceptance | None = None
    series_fingerprint: str | None = None
    baseline_path: str | None = None
    new_baseline: bool = False

    def pack(self) -> bytes:
        header = {stored: getattr(self, name) for name, stored in _MONITOR_FIELDS.items()}
        return pack_state(header, {key: np.asarray(value)[None] for key, value in self.bank_row.items()})

    @classmethod
    def unpack(cls, blob: bytes) -> "MonitorRecord":
        header, arrays = unpack(blob)
        fields = {name: header[stored] for name, stored in _MONITOR_FIELDS.items() if stored in header}
        fields["accepted"] = Acceptance(*fields["accepted"]) if fields.get("accepted") else None
        return cls(**fields, bank_row={key: array[0] for key, array in arrays.items()})


_SAMPLE_KEYS = {"source", "baseline", "subgroup", "size", "every", "origin", "resample", "when", "by"}
_RUNNING_KEYS = {
    "after_signal",
    "clear_after",
    "clear_when",
    "max_gap",
    "same_time",
    "stale_after",
    "stages",
    "max_keys",
    "max_fields",
}
_LABEL_KEYS = {"field", "fields", "unit", "description", "area", "severity", "sinks"}


class Fingerprints(NamedTuple):
    """Digests of a monitor's spec. Keys at their defaults are left out, so a new option changes none."""

    samples: str
    """Of what decides its samples and its baseline. When this changes, it is a new monitor."""
    design: str
    """Of what else decides its limits. When this changes, it is designed again from the same baseline."""
    running: str
    """Monitors that agree in this share their handling of samples."""
    series: str
    """As `samples`, but without the baseline. While this stays, its history is that of the same series."""

    @classmethod
    def of(cls, spec: MonitorSpec) -> "Fingerprints":
        keys = spec.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude=_LABEL_KEYS)
        if spec.baseline and spec.baseline.path:
            # Moving the spec's folder must not change its monitors.
            keys["baseline"]["path"] = spec.baseline.path.name
        keys.get("tolerance", {}).pop("alarm", None)
        samples = {key: keys.pop(key) for key in _SAMPLE_KEYS & keys.keys()}
        running = {key: keys.pop(key) for key in _RUNNING_KEYS & keys.keys()}
        if keys.pop("joint", False):
            samples["joint"] = sorted(set(map(fold, spec.fields)))
        samples["inputs"] = spec.model.input_fields
        if spec.stages and spec.stages.by:
            samples["stages"] = spec.stages.by
        if spec.adapt:
            # Its details bear only on what is learned later.
            keys["adapt"] = running["adapts"] = True
        running["designs_subgroups"] = spec.costs is not None
        series = {key: value for key, value in samples.items() if key != "baseline"}
        return cls(
            _digest(samples), _digest(keys), _digest([samples, running]), _digest([series, spec.field])
        )

    def reading(self, meanings: list[str]) -> "Fingerprints":
        """For a monitor that reads derived fields with these expressions."""
        if not meanings:
            return self
        return self._replace(
            samples=_digest([self.samples, meanings]), series=_digest([self.series, meanings])
        )


def _digest(document: object) -> str:
    return hashlib.blake2b(json.dumps(document, sort_keys=True).encode(), digest_size=8).hexdigest()


def alarm_stem(monitor: str, kind: str, chart: str) -> bytes:
    """With one of `alarm_places`, what the id of a `raised` or `cleared` event is the digest of."""
    return repr((monitor, kind, chart)).encode()


def alarm_places(index: np.ndarray, time: np.ndarray, value: np.ndarray) -> list[bytes]:
    """Samples as bytes, which hash faster than text, with one spelling of NaN and of zero."""
    numbers = (np.nan_to_num(np.column_stack([index, time, value])) + 0.0).astype("<f8")
    places: list[bytes] = numbers.view("V24")[:, 0].tolist()
    return places
