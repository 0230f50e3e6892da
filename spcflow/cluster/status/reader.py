"""A cluster, as the daemon's commands and pages read a store and act on it."""

import json
import sqlite3
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path

from spcflow.cluster.alarms import RoutedEvent
from spcflow.cluster.control import AuditLine, encode_orders
from spcflow.cluster.message import key_of
from spcflow.cluster.status.mirror import Mirror
from spcflow.cluster.status.report import PartitionReport
from spcflow.cluster.status.summary import partition_states, sinks_of, sources_of
from spcflow.cluster.topics import TopicScanner
from spcflow.connectors.kafka import Message
from spcflow.core.errors import InputError, UnavailableError
from spcflow.core.event import Event
from spcflow.core.names import lineage
from spcflow.runtime.store.causes import NO_CHOICES
from spcflow.runtime.store.database import Database
from spcflow.runtime.store.reader import Document, History, StoreReader, stamp
from spcflow.spec.baseline import Span
from spcflow.spec.cluster import ClusterSpec

_REMOVED = {"type": None, "state": "removed", "since": None, "error": None, "delivered": 0}
_ON_DEAD_LETTERS = ("retry", "discard")
_OPEN_SINCE = (
    "SELECT monitor, id, recorded, json_extract(document, '$.type'), json_extract(document, '$.reason') "
    "FROM alarms JOIN events USING (seq) WHERE end_seq IS NULL AND recorded >= ?"
)


class ClusterReader(StoreReader):
    """Reads the topics when it is asked, unless it did within `max_age` seconds. Threads may share one.

    Any question may raise `UnavailableError`: with Kafka down, nothing is known.
    """

    def __init__(
        self, cluster: ClusterSpec, max_age: float = 1.0, scanner: TopicScanner | None = None
    ) -> None:
        self._cluster, self._max_age, self._scanner = cluster, max_age, scanner or TopicScanner(cluster)
        self._turn = threading.RLock()
        self._updated: float | None = None
        self._outage: str | None = None
        with ExitStack() as stack:
            stack.enter_context(closing(self._scanner))
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spcflow-")))
            self._mirror = Mirror(cluster, stack.enter_context(Database(folder, owner=True)), self._scanner)
            self.database = stack.enter_context(_OrderingDatabase(folder, self.update, self._send))
            self._resources = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        with self._turn:
            self._resources.close()

    def update(self) -> None:
        with self._turn:
            if self._updated is None or time.monotonic() >= self._updated + self._max_age:
                try:
                    self._mirror.update()
                    self._outage = None
                except UnavailableError as error:
                    self._outage = str(error)
                self._updated = time.monotonic()
            if self._outage:
                raise UnavailableError(self._outage)

    def choices(self) -> dict[str, list[str]]:
        self.update()
        latest = max(self._reports(), key=lambda report: report.as_of, default=None)
        return dict(latest.worker.get("choices", NO_CHOICES) if latest else NO_CHOICES)

    @property
    def alive(self) -> bool:
        return True

    def obstacle(self) -> str | None:
        """Why the cluster is not monitoring all that it should, as of the last `update`."""
        if self._updated is None or self._outage:
            return "the cluster cannot be read" if self._outage else "starting"
        now, reports = time.time(), self._mirror.reports.values()
        if overdue := sum(not (report and report.is_current(now)) for report in reports):
            return f"no worker is up to date with {overdue} of the {len(reports)} partitions"
        connected = all(
            each["state"] in ("up", "ended") for each in sources_of(self._reports(), now).values()
        )
        return None if connected else "a source is not connected"

    def status(self) -> Document:
        """As a daemon's, with a `cluster` that has its `workers`, `partitions` and `unreadable` messages."""
        refused = dict(self.database.rows("SELECT sink, count(*) FROM deliveries GROUP BY sink"))
        now, mirror, reports = time.time(), self._mirror, self._reports()
        workers = [report.worker for report in reports if report.is_current(now)]
        sinks = dict.fromkeys([*refused, *mirror.backlogs], _REMOVED) | sinks_of(reports, now)
        return {
            "running": bool(workers),
            "writable": True,
            "pid": None,
            "spec": next((report.worker["spec"] for report in reports), None),
            "started": min((worker["started"] for worker in workers), default=None),
            "updated": stamp(max((report.as_of for report in reports), default=None)),
            "sources": sources_of(reports, now),
            "sinks": {
                name: sink | {"backlog": mirror.backlogs[name], "dead_letters": refused.get(name, 0)}
                for name, sink in sinks.items()
            },
            "cluster": {
                "name": self._cluster.name,
                "workers": sorted({worker["name"] for worker in workers}),
                "partitions": partition_states(mirror.reports, now),
                "unreadable": len(mirror.unreadable),
            },
        }

    def monitors(self) -> dict[str, Document]:
        """As a daemon's, each with its `partition`. None is in control unless that has reported lately."""
        self.update()
        found: dict[str, Document] = {}
        for report in self._reports():
            for name, summary in report.monitors(time.time(), self._mirror.shelves):
                # Each partition has its own stand-in for the values past `max_keys`.
                if name in found and "max_keys" in summary["set_aside"]:
                    count = found[name]["samples"] + summary["samples"]
                    summary |= {"samples": count, "read": count, "set_aside": {"max_keys": count}}
                found[name] = summary
        self._add_newer_alarms(found)
        return dict(sorted(found.items()))

    def entry(self, monitor: str) -> Document:
        known = {name: limits for report in self._reports() for name, limits in report.tolerances.items()}
        return {"tolerance": next((known[name] for name in lineage(monitor) if name in known), None)}

    def history(self, monitor: str, span: Span | None = None) -> History:
        if span and (span.start is not None or span.end is not None):
            raise InputError("a cluster keeps no history of samples", cure="Fit to the next samples instead.")
        return super().history(monitor)

    def _add_newer_alarms(self, monitors: Mapping[str, Document]) -> None:
        """An event comes at once, and a large partition's next report may take a while."""
        reports = {report.partition: report.as_of for report in self._reports()}
        for name, alarm, recorded, kind, reason in self.database.rows(
            _OPEN_SINCE, min(reports.values(), default=0)
        ):
            monitor = monitors.get(name)
            if monitor is None or recorded < reports[monitor["partition"]] or alarm in monitor["open_events"]:
                continue
            status = monitor["status"]
            monitor["open_events"] = [*monitor["open_events"], alarm]
            if kind == "raised":
                monitor["alarm"] = monitor["alarm"] or alarm
                monitor["status"] = status if status in ("failed", "shelved") else "alarm"
            else:
                monitor["stale"], monitor["stale_reason"] = alarm, monitor["stale_reason"] or reason
                monitor["status"] = status if status in ("failed", "shelved", "alarm") else "stale"

    def _reports(self) -> list[PartitionReport]:
        return [report for report in self._mirror.reports.values() if report]

    def _send(self, lines: Sequence[AuditLine]) -> None:
        """To the monitors' partitions first, so that the audit never tells of what did not happen."""
        with self._turn:
            cluster, orders = self._cluster, [line for line in lines if line.action not in _ON_DEAD_LETTERS]
            letters, retries = self._take_dead_letters(
                [line for line in lines if line.action in _ON_DEAD_LETTERS]
            )
            try:
                self._scanner.publish([*self._addressed(orders), *retries])
                self._scanner.publish([line.as_message(cluster.audit_topic) for line in orders + letters])
            except UnavailableError as error:
                raise UnavailableError(
                    f"{error}. That may not have been done: check, and repeat it."
                ) from error
            self._mirror.add_audit(orders + letters)

    def _addressed(self, orders: Sequence[AuditLine]) -> Iterator[Message]:
        by_monitor = defaultdict(list)
        by_partition: dict[int, list[AuditLine]] = defaultdict(list)
        for order in orders:
            by_monitor[order.monitor].append(order)
        for report in self._reports():
            for table in report.summaries.values():
                for name in filter(table["rows"].__contains__, by_monitor):
                    by_partition[report.partition] += by_monitor[name]
        for partition, own in by_partition.items():
            for message in encode_orders(own):
                yield Message(self._cluster.samples_topic, message, key_of(partition), partition=partition)

    def _take_dead_letters(self, lines: Sequence[AuditLine]) -> tuple[list[AuditLine], list[Message]]:
        """The lines, each with its letter's origin, and the events to send again: a start with its end."""
        audit: dict[tuple[str, str], AuditLine] = {}
        again: dict[tuple[str, str], Message] = {}
        for line in lines:
            sink = line.details["sink"]
            for (document,) in self.database.rows(
                "SELECT document FROM events WHERE id = ?1 OR (?2 AND seq = "
                "(SELECT end_seq FROM alarms JOIN events USING (seq) WHERE id = ?1)) ORDER BY seq",
                *(line.details["event"], line.action == "retry"),
            ):
                event = Event.from_json(json.loads(document))
                if origin := self._mirror.refusals.get((sink, event.id)):
                    details = {"sink": sink, "event": event.id, "origin": origin}
                    audit[sink, event.id] = AuditLine(
                        **line.model_dump(exclude={"id", "details"}), details=details
                    )
                if line.action == "retry":
                    routed = RoutedEvent(event, [sink], retry=line.id)
                    again.setdefault((sink, event.id), routed.as_message(self._cluster.alarms_topic))
        return list(audit.values()), list(again.values())


class _OrderingDatabase(Database):
    """The mirror as `Actions` sees it. Those check a request and audit it just as they do for a daemon.

    Their transaction is then undone, and its lines of audit are sent to the cluster as orders.
    """

    def __init__(
        self, folder: Path, update: Callable[[], None], send: Callable[[Sequence[AuditLine]], None]
    ) -> None:
        self._update: Callable[[], None] = lambda: None
        super().__init__(folder)
        self._update, self._send = update, send

    def reading(self) -> AbstractContextManager[sqlite3.Connection]:
        self._update()
        return super().reading()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        self._update()
        with super().writing() as sql:
            (last,) = sql.execute("SELECT coalesce(max(id), 0) FROM audit").fetchone()
            yield sql
            rows = sql.execute(
                "SELECT action, monitor, user, note, document FROM audit WHERE id > ? ORDER BY id", (last,)
            ).fetchall()
            sql.rollback()
        if rows:
            self._send([_order(*row) for row in rows])


def _order(action: str, monitor: str | None, user: str | None, note: str, document: str) -> AuditLine:
    details = json.loads(document)
    named = {key: details.pop(key, None) for key in ("alarm", "verdict", "first", "until")}
    named["until"] = named["until"] and datetime.fromisoformat(named["until"]).timestamp()
    return AuditLine(action=action, monitor=monitor, user=user, note=note, details=details, **named)
