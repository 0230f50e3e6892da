"""A sink for spcflow that sends events to an andon board."""

import json
import socket
from collections.abc import Sequence

from pydantic import Field

from spcflow import Duration, Event, RefusedError, Sink, SinkContext, UnavailableError, Writer, hookimpl


class AndonWriter(Writer):
    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._answers = connection, connection.makefile("rb")

    def send(self, events: Sequence[Event]) -> None:
        for event in events:
            # With the id, the board can drop an event that comes again after a crash.
            shown = {"id": event.id, "type": event.type, "monitor": event.monitor, "text": event.message}
            try:
                self._connection.sendall(json.dumps(shown).encode() + b"\n")
                answer = self._answers.readline(1000).decode(errors="replace").strip()
            except OSError as error:
                raise UnavailableError(f"the board does not answer: {error}") from error
            if answer.startswith("NO"):  # Trying again would not help, so it becomes a dead letter.
                raise RefusedError(f"the board answered {answer!r}")
            if answer != "OK":  # The event stays in the outbox, and the sink is opened again.
                raise UnavailableError("the board did not confirm the event")

    def close(self) -> None:
        self._answers.close()
        self._connection.close()


class Andon(Sink):
    """A board that takes a line of JSON over TCP for each event, and answers `OK`, or `NO` and a reason."""

    name = "andon"

    host: str = Field(description="The board's name or address.")
    port: int = Field(ge=1, le=65535, description="Its port.")
    timeout: Duration = Field(5, description="How long to wait for its answer.")

    def open(self, context: SinkContext) -> Writer:
        try:
            return AndonWriter(socket.create_connection((self.host, self.port), self.timeout))
        except OSError as error:
            raise UnavailableError(f"{self.host}:{self.port}: {error}") from error


@hookimpl
def spcflow_sinks() -> list[type[Sink]]:
    return [Andon]
