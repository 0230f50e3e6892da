"""The JSON API's questions about capability and causes."""

import json
import time
from typing import Annotated

from pydantic import BeforeValidator, Field
from starlette.exceptions import HTTPException
from starlette.routing import Route

from spcflow.core.options import parse_duration
from spcflow.core.times import read_time, zone_of
from spcflow.runtime.store.causes import NOTHING_FOUND, findings
from spcflow.runtime.store.reader import Document, StoreReader
from spcflow.spec.baseline import Span
from spcflow.web import capability
from spcflow.web.pareto import CountedAlarm, pareto
from spcflow.web.reads import MonitorQuery, SearchQuery, json_route, searched

_ALARMS = """
SELECT id, monitor, json_extract(document, '$.type'), json_extract(document, '$.time'), recorded
FROM alarms JOIN events USING (seq) WHERE ?1 IS NULL OR monitor IN (SELECT value FROM json_each(?1))
"""


class CapabilityQuery(MonitorQuery, Span):
    pass


class ParetoQuery(SearchQuery):
    last: Annotated[float, BeforeValidator(parse_duration), Field(gt=0)] | None = None
    zone: str = Field("UTC", max_length=100)


def routes(reader: StoreReader) -> list[Route]:
    def capability_of(query: CapabilityQuery) -> Document:
        name = query.monitor
        if (summary := reader.monitors().get(name)) is None:
            raise HTTPException(404, f"there is no monitor '{name}'")
        return {"capability": capability.shown(reader, name, reader.history(name, query), summary["unit"])}

    def pareto_of(query: ParetoQuery) -> Document:
        try:
            zone = zone_of(query.zone)
        except (ValueError, LookupError, OSError):
            raise HTTPException(400, f"there is no time zone '{query.zone}'") from None
        names = json.dumps(searched(query, reader.monitors())) if query.search else None
        rows = reader.database.rows(_ALARMS, names)
        if query.last:
            since = time.time() - query.last
            rows = [
                row
                for row in rows
                if (read_time(row[3], zone) if isinstance(row[3], str) else row[4]) >= since
            ]
        found = findings(reader.database, (row[1] for row in rows))
        return pareto(
            [CountedAlarm(row[1], row[2], row[3], found.get(row[0], NOTHING_FOUND)["cause"]) for row in rows],
            zone,
        )

    return [
        json_route("capability", CapabilityQuery, capability_of),
        json_route("pareto", ParetoQuery, pareto_of),
    ]
