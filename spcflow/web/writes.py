"""The JSON API's actions."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from pydantic import BeforeValidator, Field
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from spcflow.core.event import AlarmVerdict
from spcflow.core.options import Options, parse_duration
from spcflow.runtime.store.actions import Actions
from spcflow.runtime.store.reader import StoreReader
from spcflow.spec.baseline import Span
from spcflow.spec.causes import LONGEST_CHOICE

LARGEST_BODY = 1 << 20

Names = Annotated[list[str], Field(min_length=1, max_length=10_000)]


class Order(Options):
    note: str = ""
    user: str = Field("dashboard", min_length=1, max_length=100)


class Ack(Order):
    alarms: Names
    verdict: AlarmVerdict | None = None
    cause: str | None = Field(None, max_length=LONGEST_CHOICE)
    action: str | None = Field(None, max_length=LONGEST_CHOICE)


class Accept(Order):
    monitors: Names


class Shelve(Order):
    monitors: Names
    seconds: Annotated[float, BeforeValidator(parse_duration)] = Field(alias="for")


class RebaselineBody(Order, Span):
    monitors: Names
    first: int | None = Field(None, le=10**9)


Body = TypeVar("Body", bound=Order)


def routes(reader: StoreReader) -> list[Route]:
    def route(name: str, body: type[Body], key: str, act: Callable[[Actions, Body], list[str]]) -> Route:
        async def endpoint(request: Request) -> Response:
            order = body.model_validate_json(await _body(request))
            return JSONResponse({key: await run_in_threadpool(act, Actions(reader, order.user), order)})

        return Route(f"/api/{name}", endpoint, methods=["POST"])

    return [
        route(
            "ack",
            Ack,
            "acknowledged",
            lambda do, order: do.acknowledge(
                order.alarms, order.note, order.verdict, order.cause, order.action
            ),
        ),
        route("accept", Accept, "accepted", lambda do, order: do.accept(order.monitors, order.note)),
        route(
            "shelve",
            Shelve,
            "shelved",
            lambda do, order: do.shelve(order.monitors, order.seconds, order.note),
        ),
        route("rebaseline", RebaselineBody, "rebaselining", _rebaseline),
    ]


def _rebaseline(actions: Actions, order: RebaselineBody) -> list[str]:
    span = Span.model_validate({"from": order.start, "to": order.end})
    return actions.rebaseline(order.monitors, span if span.block() else None, order.first, order.note)


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_BODY:
            raise HTTPException(413, f"a request holds at most {LARGEST_BODY:,} bytes")
    return bytes(body)
