"""The built-in sinks."""

from spcflow.core.hooks import hookimpl
from spcflow.core.sink import Sink
from spcflow.sinks.alertmanager import Alertmanager
from spcflow.sinks.chat import Apprise
from spcflow.sinks.console import Console
from spcflow.sinks.email import Email
from spcflow.sinks.jsonl import Jsonl
from spcflow.sinks.kafka import Kafka
from spcflow.sinks.mqtt import Mqtt
from spcflow.sinks.sql import Sql
from spcflow.sinks.syslog import Syslog
from spcflow.sinks.webhook import Webhook


@hookimpl
def spcflow_sinks() -> list[type[Sink]]:
    return [Console, Jsonl, Webhook, Mqtt, Kafka, Sql, Email, Alertmanager, Syslog, Apprise]
