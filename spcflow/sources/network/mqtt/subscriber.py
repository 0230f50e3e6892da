"""A subscription that loses and repeats nothing that was published at QoS 1."""

from __future__ import annotations

import time
import zlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from spcflow.connectors.collectors import BatchCollector
from spcflow.connectors.mqtt import Broker, MqttSession
from spcflow.core.batch import Batch
from spcflow.core.errors import UnavailableError
from spcflow.core.source import SourceContext
from spcflow.sources.network.mqtt.filters import without_overlaps
from spcflow.sources.network.pacing import Inbox

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

_INBOX_SIZE = 5000
# An acknowledgement that we have sent may still be lost, so the cursor remembers this many more.
_UNCONFIRMED_RECEIPTS = 256


class Subscriber(ABC):
    """The cursor holds the topics, and a receipt for each message that the broker might send again."""

    longest_message: ClassVar[int] = 1 << 20

    def __init__(
        self, broker: Broker, topics: Sequence[str], context: SourceContext, collector: BatchCollector
    ) -> None:
        self._asked, self._topics = topics, without_overlaps(topics)
        self._widened = [topic for topic in self._topics if topic not in topics]
        self._context, self._collector = context, collector
        self._inbox: Inbox[tuple[MQTTMessage, float]] = Inbox(_INBOX_SIZE)
        name = broker.client_name(context.identity, f"source/{context.name}")
        self._session = MqttSession(broker, name, bool(context.identity), self._receive, self._inbox.fail)
        self._receipts: deque[int] = deque()
        self._taken = self._acknowledged = 0
        self._subscribed = False

    def read(self) -> Iterator[Batch]:
        try:
            self._on_connect(resumed=self._subscribe())
            yield self._flush([])
            try:
                for arrivals in self._inbox.drain(self._context.stop, self._is_due):
                    yield from self._batches(arrivals)
            except UnavailableError:
                yield from self._on_loss()
                raise
        finally:
            self._inbox.closed.set()
            self._session.close()

    @abstractmethod
    def _add(self, message: MQTTMessage, arrival: float) -> Sequence[Batch]:
        """Add a message to the collector, and return any batches that it cut short. Raises `ValueError`."""

    @abstractmethod
    def _batch(self, cursor: dict[str, Any], **details: Any) -> Batch:
        """What has been collected, with the subscriber's own state added to the cursor."""

    def _on_connect(self, resumed: bool) -> None:  # noqa: B027
        """`resumed` says that the broker still had our session."""

    def _on_loss(self) -> Iterator[Batch]:
        """The last batches of a connection that broke."""
        yield from ()

    def _is_due(self) -> bool:
        """Whether there is a batch to give, though no message has come."""
        return False

    def _receive(self, message: MQTTMessage) -> None:
        if len(message.payload) > self.longest_message:
            message.payload = message.payload[: self.longest_message + 1]
        # A backlog may come before the answer to our subscription, which must not wait behind it.
        self._inbox.put((message, time.time()), wait=self._subscribed)

    def _subscribe(self) -> bool:
        session, cursor, note = self._session, self._context.cursor, self._collector.note
        resumed = session.connect()
        if cursor and resumed:
            self._receipts.extend(cursor["receipts"])
            self._taken = len(self._receipts)
            if dropped := [topic for topic in cursor["topics"] if topic not in self._topics]:
                session.client.unsubscribe(dropped)
        elif cursor and self._context.identity:
            note(f"{session.place} has lost our session, so what was published meanwhile is lost")
        session.client.subscribe([(topic, 1) for topic in self._topics])
        answers = dict(zip(self._topics, session.answer(), strict=False))
        self._subscribed = True
        if refused := [topic for topic, answer in answers.items() if answer.is_failure]:
            complaint = f"{session.place} refused the subscription to {', '.join(refused)}"
            if len(refused) == len(self._topics):
                raise UnavailableError(complaint)
            note(complaint)
        if unsafe := [topic for topic, answer in answers.items() if answer.value == 0]:
            note(
                f"{session.place} grants only QoS 0 for {', '.join(unsafe)}, so what is published while we "
                "are away is lost"
            )
        return resumed

    def _batches(self, arrivals: Sequence[tuple[MQTTMessage, float]]) -> Iterator[Batch]:
        known = set(self._receipts)
        for message, arrival in arrivals:
            receipt = zlib.crc32(message.payload, zlib.crc32(message.topic.encode())) << 16 | message.mid
            if not (message.dup and receipt in known) and self._was_asked_for(message.topic):
                yield from self._add_readable(message, arrival)
            if message.qos:
                self._receipts.append(receipt)
                self._taken += 1
        yield self._flush([message.mid for message, _ in arrivals if message.qos])

    def _was_asked_for(self, topic: str) -> bool:
        """Merging two filters may have let in topics that fit neither."""
        if not self._widened:
            return True
        from paho.mqtt.client import topic_matches_sub

        def fits(filters: Sequence[str]) -> bool:
            return any(topic_matches_sub(each, topic) for each in filters)

        return fits(self._asked) or not fits(self._widened)

    def _add_readable(self, message: MQTTMessage, arrival: float) -> Sequence[Batch]:
        try:
            if len(message.payload) > self.longest_message:
                raise ValueError(f"it is longer than {self.longest_message >> 20} MiB")
            return self._add(message, arrival)
        except ValueError as error:
            self._collector.note(
                f"skipping messages on {message.topic!r} like this one: {error}", message.topic
            )
            return ()

    def _flush(self, packets: Sequence[int], **details: Any) -> Batch:
        while len(self._receipts) > self._taken - self._acknowledged + _UNCONFIRMED_RECEIPTS:
            self._receipts.popleft()
        cursor = {"topics": list(self._topics), "receipts": list(self._receipts)}
        return self._batch(cursor, acknowledge=partial(self._acknowledge, packets, self._taken), **details)

    def _acknowledge(self, packets: Sequence[int], taken: int) -> None:
        for packet in packets:
            self._session.client.ack(packet, 1)
        if packets:
            self._acknowledged = taken
