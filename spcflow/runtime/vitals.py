"""Whether the daemon is alive and at work, for health checks and for systemd."""

import time
from collections.abc import Sequence
from typing import Literal

from spcflow.runtime.systemd import Notifier
from spcflow.runtime.tasks import Task, log

STALLED_AFTER = 60.0

Phase = Literal["starting", "running", "reloading", "stopping"]


class Vitals:
    """Kept in memory, as the store cannot say that it is full. The main loop writes, and any thread reads."""

    def __init__(self) -> None:
        self.phase: Phase = "starting"
        self.store_error: str | None = None
        self.sources: Sequence[Task] = ()
        self._beaten = time.monotonic()
        self._systemd = Notifier()

    @property
    def alive(self) -> bool:
        """Whether the main loop is turning."""
        return time.monotonic() - self._beaten < STALLED_AFTER

    def obstacle(self) -> str | None:
        """Why samples are not being monitored, in words that give no name away."""
        if not self.alive:
            return "stalled"
        if self.phase in ("starting", "stopping"):
            return self.phase
        if self.store_error is not None:
            return "the state cannot be written"
        connected = all(source.health.state in ("up", "ended") for source in self.sources)
        return None if connected else "a source is not connected"

    def beat(self) -> None:
        self._beaten = time.monotonic()
        self._systemd.feed_watchdog()

    def enter(self, phase: Phase) -> None:
        self.phase = phase
        if phase == "reloading":
            self._systemd.reloading()
        else:
            self._systemd.say("STOPPING=1" if phase == "stopping" else "READY=1")

    def set_store_error(self, error: str | None) -> None:
        self.beat()
        if error is not None and self.store_error is None:
            log.error("cannot write the state, so no samples are taken until there is room: %s", error)
        elif error is None and self.store_error is not None:
            log.warning("the state can be written again")
        self.store_error = error
