"""The built-in sources that talk to a network."""

from spcflow.core.hooks import hookimpl
from spcflow.core.source import Source
from spcflow.sources.network.http import Http
from spcflow.sources.network.kafka import Kafka
from spcflow.sources.network.modbus import Modbus
from spcflow.sources.network.mqtt import Mqtt
from spcflow.sources.network.opcua import OpcUa
from spcflow.sources.network.sql import Sql


@hookimpl
def spcflow_sources() -> list[type[Source]]:
    return [Mqtt, Kafka, OpcUa, Sql, Modbus, Http]
