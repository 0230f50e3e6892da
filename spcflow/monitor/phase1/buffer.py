"""Samples that wait for their monitor's design: its baseline, and those that came since."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from spcflow.core.arrays import Ints, State, take_lanes
from spcflow.monitor.block import Samples
from spcflow.monitor.state.codec import BUFFER_PREFIX, pack_columns


@dataclass
class _Buffered:
    first_entry: int
    layout: np.dtype
    records: bytearray = field(default_factory=bytearray)


def _widened(raw: bytearray | memoryview, old: np.dtype, new: np.dtype) -> bytearray:
    """A joint monitor's records, with empty cells for the tags that came later."""
    before = np.frombuffer(raw, old)
    records = np.empty(len(before), new)
    records["cells"] = np.nan
    for name in old.names or ():
        records[name][tuple(map(slice, before[name].shape))] = before[name]
    return bytearray(records.tobytes())


class SampleBuffer:
    """Kept by monitor in memory, and saved as a journal of blocks, so that each sample is written once."""

    def __init__(self) -> None:
        self._buffered: dict[int, _Buffered] = {}
        self._unsaved: dict[int, State] = {}
        self._saved: list[int] = []
        self._next_entry = 0
        self._discarded = False

    def add(self, keys: Ints, block: Samples) -> None:
        columns = block.columns()
        self._unsaved[self._next_entry] = columns | {"buffer_key": keys}
        self._append(keys, columns, self._next_entry)
        self._next_entry += 1

    def _append(self, keys: Ints, columns: State, entry: int) -> None:
        layout = np.dtype([(name, columns[name].dtype, columns[name].shape[2:]) for name in sorted(columns)])
        records = np.empty(columns["index"].shape, layout)
        for name, column in columns.items():
            records[name] = column
        raw, size = memoryview(records.tobytes()), columns["index"].shape[1] * layout.itemsize
        for lane, key in enumerate(keys.tolist()):
            buffered = self._buffered.get(key) or self._buffered.setdefault(key, _Buffered(entry, layout))
            own = raw[lane * size : (lane + 1) * size]
            if buffered.layout.itemsize < layout.itemsize:
                buffered.records, buffered.layout = (
                    _widened(buffered.records, buffered.layout, layout),
                    layout,
                )
            buffered.records += own if buffered.layout == layout else _widened(own, layout, buffered.layout)

    def samples(self, key: int, row: int) -> Samples | None:
        """A copy of all that waits under a key, as the one lane of a block."""
        if key not in self._buffered:
            return None
        records = np.frombuffer(self._buffered[key].records, self._buffered[key].layout)
        columns = {name: records[name][None].copy() for name in records.dtype.names or ()}
        return Samples.from_columns(np.array([row]), columns)

    def discard(self, key: int) -> int | None:
        """Returns the index of the last sample that waited. The journal may hold them a while yet."""
        if (gone := self._buffered.pop(key, None)) is None:
            return None
        self._discarded = True
        if not self._buffered:
            self._unsaved.clear()
        return int(np.frombuffer(gone.records, gone.layout)["index"][-1])

    def save(self) -> Iterator[tuple[str, bytes | None]]:
        for entry, columns in self._unsaved.items():
            self._saved.append(entry)
            yield f"{BUFFER_PREFIX}{entry}", pack_columns(columns)
        self._unsaved.clear()
        if self._discarded:
            oldest = min((each.first_entry for each in self._buffered.values()), default=self._next_entry)
            yield from ((f"{BUFFER_PREFIX}{entry}", None) for entry in self._saved if entry < oldest)
            self._saved, self._discarded = [entry for entry in self._saved if entry >= oldest], False

    def restore(self, journal: Mapping[int, State], wanted: Mapping[int, int]) -> None:
        """`wanted` has the keys to restore, each with the index up to which to skip their samples."""
        self._saved = list(journal)
        for entry, stored in journal.items() if wanted else ():
            columns = dict(stored)
            keys = columns.pop("buffer_key")
            kept = columns["index"][:, -1] > [wanted.get(key, np.inf) for key in keys.tolist()]
            if kept.any():
                self._append(keys[kept], take_lanes(columns, kept), entry)
        self._next_entry, self._discarded = max(self._saved, default=-1) + 1, True
