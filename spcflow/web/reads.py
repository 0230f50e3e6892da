"""The JSON API's questions."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeVar, get_args

from pydantic import Field
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from spcflow.core.event import Severity
from spcflow.core.names import fold, matches
from spcflow.core.options import Options
from spcflow.core.strict_json import finite
from spcflow.design.plan import Plan
from spcflow.monitor.counts import CURES
from spcflow.registry import default_registry
from spcflow.runtime.store.alarm_views import incidents, with_current_sizes
from spcflow.runtime.store.reader import Document, History, StoreReader
from spcflow.spec.baseline import Span
from spcflow.web.chart.joint import OPEN_ALARM, contributions
from spcflow.web.chart.thinning import trimmed
from spcflow.web.chart.timeline import Timeline
from spcflow.web.export import alarms_csv
from spcflow.web.probes import Probed
from spcflow.web.wording import design_facts

Status = Literal["alarm", "failed", "stale", "shelved", "paused", "learning", "waiting", "in control"]
URGENCY = {"alarm": 0, "failed": 1, "stale": 2}
SPARK_SAMPLES = 90
MOST_MARKS = 500
LATEST_EVENTS = 20

Query = TypeVar("Query", bound=Options)


class SearchQuery(Options):
    search: str = Field("", max_length=500)


class Page(SearchQuery):
    limit: int = Field(100, ge=0, le=10_000)
    offset: int = Field(0, ge=0, le=10**9)


class MonitorsQuery(Page):
    status: Status | None = None
    area: str | None = None


class AlarmFilter(SearchQuery):
    monitor: str | None = None
    active: bool | None = None
    acknowledged: bool | None = None


class AlarmsQuery(AlarmFilter, Page):
    pass


class MonitorQuery(Options):
    monitor: str


class HistoryQuery(MonitorQuery, Span):
    last: int | None = Field(None, ge=1, le=10**9)
    baseline: bool = False
    points: int = Field(2000, ge=8, le=50_000)


def routes(reader: StoreReader, health: Probed) -> list[Route]:
    answers = Answers(reader, health)

    def export(request: Request) -> Response:
        query = AlarmFilter.model_validate(dict(request.query_params))
        headers = {"Content-Disposition": 'attachment; filename="alarms.csv"'}
        return StreamingResponse(alarms_csv(answers.filtered(query)), 200, headers, "text/csv")

    return [
        json_route("status", Options, answers.status),
        json_route("monitors", MonitorsQuery, answers.monitors),
        json_route("monitor", MonitorQuery, answers.monitor),
        json_route("history", HistoryQuery, answers.history),
        json_route("alarms", AlarmsQuery, answers.alarms),
        json_route("incidents", AlarmsQuery, answers.incidents),
        Route("/api/alarms.csv", export),
    ]


def json_route(name: str, query: type[Query], answer: Callable[[Query], Document]) -> Route:
    def endpoint(request: Request) -> Response:
        document = answer(query.model_validate(dict(request.query_params)))
        try:
            text = json.dumps(document, separators=(",", ":"), allow_nan=False)
        except ValueError:
            text = json.dumps(finite(document))
        return Response(text, media_type="application/json")

    return Route(f"/api/{name}", endpoint)


class Answers:
    def __init__(self, reader: StoreReader, health: Probed) -> None:
        self._reader, self._health = reader, health

    def status(self, _: Options) -> Document:
        status, monitors = self._reader.status(), self._reader.monitors()
        return {
            "name": Path(status.get("spec") or "").stem,
            "obstacle": self._health.obstacle(),
            "monitors": dict(Counter(monitor["status"] for monitor in monitors.values())),
            "severities": dict(
                Counter(each["severity"] for each in monitors.values() if each["status"] == "alarm")
            ),
            "past_max_keys": sum(monitor["set_aside"].get("max_keys", 0) for monitor in monitors.values()),
            "choices": self._reader.choices(),
            "unacknowledged": sum(self._reader.unacknowledged().values()),
            **{key: status.get(key) for key in ("started", "writable", "sources", "sinks")},
            **({"cluster": status["cluster"]} if "cluster" in status else {}),
        }

    def monitors(self, query: MonitorsQuery) -> Document:
        monitors, waiting = self._reader.monitors(), self._reader.unacknowledged()

        def urgency(name: str) -> tuple[object, ...]:
            monitor = monitors[name]
            status, calm = monitor["status"], not monitor["warning"]
            gravity = get_args(Severity).index(monitor["severity"]) if status == "alarm" else 0
            rank = URGENCY.get(status, len(URGENCY)), -gravity, name not in waiting, calm
            return *rank, status == "in control", not monitor["area"], monitor["area"] or ""

        names = [
            name
            for name in searched(query, monitors)
            if query.status in (None, monitors[name]["status"])
            and query.area in (None, monitors[name]["area"])
        ]
        shown = sorted(names, key=urgency)[query.offset : query.offset + query.limit]
        recent = self._reader.recent(shown, SPARK_SAMPLES) if shown else {}
        active = defaultdict(list)
        for alarm in with_current_sizes(self._reader.alarms(shown, active=True), monitors):
            active[alarm["monitor"]].append(alarm)
        areas: dict[str, Counter[str]] = defaultdict(Counter)
        for name in names:
            areas[monitors[name]["area"] or ""][monitors[name]["status"]] += 1
        return {
            "total": len(names),
            "areas": areas,
            "monitors": [
                {"name": name, **monitors[name], "unacknowledged": waiting.get(name, 0)}
                | {
                    "message": _message(active[name]),
                    "active": active[name],
                    "recent": _spark(recent.get(name)),
                }
                for name in shown
            ],
        }

    def monitor(self, query: MonitorQuery) -> Document:
        summary, design = self._summary(query.monitor), self._reader.design(query.monitor)
        plan = Plan.from_json(design, default_registry()) if design else None
        judged = self._reader.alarms([query.monitor], acknowledged=True)
        facts = design_facts(design, plan, summary["unit"], summary, judged) if design and plan else None
        events = self._reader.events(query.monitor, LATEST_EVENTS)
        advice = next((event for event in events if event["type"] in ("adjust", "interval")), None)
        active = self._reader.alarms([query.monitor], active=True)
        return {
            "name": query.monitor,
            **summary,
            "active": with_current_sizes(active, {query.monitor: summary}),
            "cures": {reason: CURES.get(reason) for reason in summary["set_aside"]},
            "tolerance": self._reader.entry(query.monitor).get("tolerance"),
            "design": facts,
            "advice": advice,
            "contributions": contributions(summary.get("contributors"), OPEN_ALARM),
        }

    def history(self, query: HistoryQuery) -> Document:
        name = query.monitor
        unit = self._summary(name)["unit"]
        if query.last and (query.start is not None or query.end is not None):
            raise HTTPException(400, "give 'last', or 'from' and 'to', not both")
        latest = self._reader.recent([name], query.last).get(name) if query.last else None
        timeline = Timeline.of(self._reader, name, latest or self._reader.history(name, query))
        return (timeline.phase_one() if query.baseline else timeline).to_json(query.points, MOST_MARKS, unit)

    def alarms(self, query: AlarmsQuery) -> Document:
        alarms = self.filtered(query, query.limit + 1, query.offset)
        shown = with_current_sizes(alarms[: query.limit], self._reader.monitors())
        return {"alarms": shown, "more": len(alarms) > query.limit}

    def incidents(self, query: AlarmsQuery) -> Document:
        found = incidents(
            self._reader,
            self._names(query),
            active=query.active,
            acknowledged=query.acknowledged,
            limit=query.limit + 1,
            offset=query.offset,
        )
        return {"incidents": found[: query.limit], "more": len(found) > query.limit}

    def filtered(self, query: AlarmFilter, limit: int | None = None, offset: int = 0) -> list[Document]:
        return self._reader.alarms(
            self._names(query),
            active=query.active,
            acknowledged=query.acknowledged,
            limit=limit,
            offset=offset,
        )

    def _names(self, query: AlarmFilter) -> list[str] | None:
        names = None if query.monitor is None else [query.monitor]
        if not query.search:
            return names
        return [name for name in searched(query, self._reader.monitors()) if names is None or name in names]

    def _summary(self, name: str) -> Document:
        if (summary := self._reader.monitors().get(name)) is None:
            raise HTTPException(404, f"there is no monitor '{name}'")
        return summary


def searched(query: SearchQuery, monitors: Mapping[str, Document]) -> list[str]:
    """Those with every word of the search in their name, area or description. `*` and `?` are wildcards."""
    patterns = [[f"*{word}*"] for word in fold(query.search).split()]
    return [
        name
        for name, monitor in monitors.items()
        if all(
            any(matches(text, pattern) for text in (name, monitor["area"], monitor["description"]) if text)
            for pattern in patterns
        )
    ]


def _message(active: Sequence[Document]) -> str | None:
    """That of the chart's alarm, or else of the tolerance's."""
    raised = [alarm for alarm in active if alarm["type"] == "raised"]
    return min(raised, key=lambda alarm: alarm["chart"] == "tolerance")["message"] if raised else None


def _spark(history: History | None) -> Document:
    if history is None:
        return {"value": [], "signals": []}
    return {"value": trimmed(history.value), "signals": history.signal.nonzero()[0].tolist()}
