"""Named blobs of any size, in a Quix state.

Each change to a key is a message in the changelog topic. So a blob is cut into pages, which a broker takes
and of which a tick changes few.
"""

import json
import secrets
from collections.abc import Mapping
from typing import Any

PAGE = 32_768
_HEAD, _INDEX = "head", "index"


class Pages:
    """What this worker knows of one partition's state. Quix hands over the `state` anew for each message."""

    def __init__(self) -> None:
        self._version: str | None = None
        self._counts: dict[str, int] = {}
        self._large: dict[str, bytes] = {}

    def is_current(self, state: Any) -> bool:
        """False if another worker has had the partition since, or our last changes were not committed."""
        return self._version is not None and state.get(_HEAD, {}).get("version") == self._version

    def load(self, state: Any) -> dict[str, bytes]:
        def read(name: str, count: int) -> bytes:
            return b"".join(state.get_bytes(f"{name}#{page}") for page in range(count))

        head = state.get(_HEAD)
        self._counts = json.loads(read(_INDEX, head["pages"])) if head else {}
        blobs = {name: read(name, count) for name, count in self._counts.items()}
        self._counts[_INDEX] = head["pages"] if head else 0
        return blobs

    def save(self, state: Any, blobs: Mapping[str, bytes | None]) -> None:
        """None deletes a blob."""
        resized = [self._write(state, name, blob) for name, blob in blobs.items()]
        if any(resized) or self._version is None:
            index = {name: count for name, count in self._counts.items() if name != _INDEX}
            self._write(state, _INDEX, json.dumps(index).encode())
        self._version = secrets.token_hex(8)
        state.set(_HEAD, {"version": self._version, "pages": self._counts[_INDEX]})

    def _write(self, state: Any, name: str, blob: bytes | None) -> bool:
        """Says whether its number of pages has changed."""
        before, old = self._counts.get(name, 0), self._large.pop(name, b"")
        count = 0 if blob is None else len(blob) // PAGE + 1
        for page in range(count, before):
            state.delete(f"{name}#{page}")
        if blob is None:
            self._counts.pop(name, None)
            return before > 0
        for page in range(count):
            span = slice(page * PAGE, (page + 1) * PAGE)
            if (part := blob[span]) != old[span] or page == count - 1:
                state.set_bytes(f"{name}#{page}", part)
        self._counts[name] = count
        if count > 1:
            self._large[name] = blob
        return count != before
