"""The built-in sinks."""

from spcflow.core.hooks import hookimpl
from spcflow.core.sink import Sink
from spcflow.sinks.console import Console
from spcflow.sinks.jsonl import Jsonl


@hookimpl
def spcflow_sinks() -> list[type[Sink]]:
    return [Console, Jsonl]
