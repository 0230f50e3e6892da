"""A source, read in a thread of its own into a short queue."""

import json
import math
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import replace

from spcflow.core.batch import Batch
from spcflow.core.errors import InputError, SpcflowError
from spcflow.core.source import Source, SourceContext
from spcflow.runtime.logs import log
from spcflow.runtime.workers.worker import Worker, explain
from spcflow.sources.derived.reading import read_source

QUEUE_BATCHES = 64
QUEUE_VALUES = 250_000


class SourceWorker(Worker):
    """Reads ahead of the monitors by a bounded amount, and opens the source again when it drops out.

    `wake` is called when there is news. After `patience` seconds down, the source has failed.
    """

    def __init__(
        self, source: Source, context: SourceContext, wake: Callable[[], None], patience: float = math.inf
    ) -> None:
        super().__init__("source", context.name)
        self.source = source
        self.context = replace(context, stop=self.stopping)
        self.error: SpcflowError | None = None
        """Why the source failed."""
        self._wake = wake
        self._patience = patience
        self._batches: list[Batch] = []
        self._taken: list[Batch] = []
        self._values = 0
        self._paused = False
        self._room = threading.Condition()

    @property
    def waiting(self) -> int:
        """Batches that are ready to take."""
        return len(self._batches)

    @property
    def exhausted(self) -> bool:
        """Whether the source has ended or failed, and its last batch was taken."""
        return self.health.state in ("ended", "failed") and not self.waiting

    def stoppage(self) -> str:
        """Why no samples come, for the monitors' `stale` events."""
        health = self.health
        what = {"failed": "has failed", "ended": "has ended"}.get(health.state, "is down")
        return f"source '{self.name}' {what}" + (f": {health.error}" if health.error else "")

    def pop_batches(self) -> list[Batch]:
        with self._room:
            taken, self._batches, self._values = self._batches, [], 0
            self._taken += taken
            self._room.notify()
        return taken

    def acknowledge(self) -> None:
        """Tell the source that all that was taken is durable."""
        for batch in self._taken:
            try:
                if batch.acknowledge is not None:
                    batch.acknowledge()
            except Exception as error:
                log.warning("source '%s' could not acknowledge: %s", self.name, explain(error))
        with self._room:
            self._taken = []
            self._room.notify()

    def pause(self) -> None:
        """Read at most one more batch and, even once stopped, stay connected until it is acknowledged."""
        self._paused = True

    def stop(self) -> None:
        with self._room:
            super().stop()
            self._room.notify()

    def _run(self) -> None:
        while not self.stopping.is_set() and not self._attempt():
            pass
        self._wake()

    def _attempt(self) -> bool:
        """Read for as long as that works. Returns whether the source is finished with."""
        try:
            self._read()
        except Exception as error:
            if self.stopping.is_set():
                return True
            if not self._is_final(error):
                self._back_off(error)
                return False
            named = SpcflowError(f"source '{self.name}': {explain(error)}")
            self.error = error if isinstance(error, InputError) else named
            self._become("failed", explain(error))
        else:
            if not self.stopping.is_set():
                self._become("ended")
        return True

    def _is_final(self, error: Exception) -> bool:
        if isinstance(error, InputError) or not (self.source.live or isinstance(error, SpcflowError)):
            return True
        return self.health.state == "down" and time.time() - self.health.since >= self._patience

    def _read(self) -> None:
        batches = read_source(self.source, self.context)
        try:
            for batch in batches:
                # A source that connects and then fails at once must still back off.
                self._worked(proven=batch.rows > 0)
                if batch.cursor is not None:
                    # A copy, as a source that reads on may change its own before this one is committed.
                    batch = replace(batch, cursor=json.loads(json.dumps(batch.cursor)))
                    self.context = replace(self.context, cursor=batch.cursor)
                self._put(batch)
                if self.stopping.is_set():
                    return
        finally:
            if isinstance(batches, Generator):
                batches.close()

    def _put(self, batch: Batch) -> None:
        with self._room:
            self._batches.append(batch)
            self._values += batch.values.size
            self._wake()
            self._room.wait_for(self._may_go_on)

    def _may_go_on(self) -> bool:
        if self._paused:
            return self.stopping.is_set() and not self._batches and not self._taken
        return self.stopping.is_set() or (self.waiting < QUEUE_BATCHES and self._values < QUEUE_VALUES)
