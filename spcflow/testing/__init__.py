"""Conformance checks for plugin authors. Each raises `AssertionError` with the rule that is broken."""

from spcflow.testing.charts import check_chart
from spcflow.testing.sinks import check_sink
from spcflow.testing.sources import check_source

__all__ = ["check_chart", "check_sink", "check_source"]
