"""A source for spcflow that follows a data logger's binary file."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from spcflow import Batch, DataError, Floats, Source, SourceContext, SpecPath, UnavailableError, hookimpl

MOST_ROWS = 10_000


class BinaryLog(Source):
    """A file of records of little-endian doubles: seconds since 1970, then a value for each channel."""

    name = "binary_log"

    path: SpecPath = Field(description="The logger's file, which only grows.")
    channels: tuple[str, ...] = Field(min_length=1, description="The fields, in the order of a record.")
    follow: bool = Field(False, description="Wait for more records, rather than end.")

    @property
    def live(self) -> bool:
        return self.follow

    def fields(self) -> Sequence[str]:
        return self.channels

    def read(self, context: SourceContext) -> Iterator[Batch]:
        done = context.cursor or 0
        records = self._records_after(done)
        if self.live:
            yield Batch((), np.empty((0, 0)))  # Says that the source is connected.
        while not context.stop.is_set():
            if len(records):
                done += len(records)
                yield Batch(self.channels, records[:, 1:].T, times=records[:, 0], cursor=done)
            elif not self.live or context.stop.wait(0.2):
                return
            records = self._records_after(done)

    def _records_after(self, done: int) -> Floats:
        """Whole records only, as the logger may be halfway through the last."""
        width = 1 + len(self.channels)
        try:
            waiting = self.path.stat().st_size // (8 * width) - done
            if waiting < 0:
                raise DataError("the file has shrunk", self.path, cure="Rename the source, to read it anew.")
            numbers = np.fromfile(self.path, "<f8", min(waiting, MOST_ROWS) * width, offset=8 * width * done)
        except OSError as error:
            if self.live:  # It is opened again after a while, at the same cursor.
                raise UnavailableError(f"{self.path}: {error.strerror}") from error
            raise DataError(f"cannot read it: {error.strerror}", self.path) from error
        return numbers.astype(np.float64).reshape(-1, width)


@hookimpl
def spcflow_sources() -> list[type[Source]]:
    return [BinaryLog]
