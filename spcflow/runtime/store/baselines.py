"""A baseline's samples as the columns `first_index`, `baseline` and `baseline_times`."""

import numpy as np

from spcflow.core.baseline import Baseline


def pack(baseline: Baseline | None) -> tuple[int | None, bytes | None, bytes | None]:
    if baseline is None:
        return None, None, None
    times = None if baseline.times is None else baseline.times.astype("<f8").tobytes()
    return int(baseline.first_index), baseline.values.astype("<f8").tobytes(), times


def unpack(first_index: int, values: bytes | None, times: bytes | None) -> Baseline | None:
    if values is None:
        return None
    dates = None if times is None else np.frombuffer(times, "<f8").astype(float)
    return Baseline(np.frombuffer(values, "<f8").astype(float), dates, first_index)
