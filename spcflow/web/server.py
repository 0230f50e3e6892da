"""The web application of a daemon, and of a cluster."""

import hashlib
import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from spcflow.connectors.listener import Listener
from spcflow.connectors.serving import serve
from spcflow.core.errors import InputError, SpcflowError
from spcflow.runtime.daemon.health import DaemonHealth
from spcflow.runtime.logs import log
from spcflow.runtime.store.reader import StoreReader
from spcflow.runtime.workers.worker import explain
from spcflow.web import assets, probes, quality, reads, writes
from spcflow.web.access import CHALLENGE, SESSION, Access, Guard, error

_TYPES = {".js": "text/javascript", ".css": "text/css"}


def create_app(
    reader: StoreReader, health: probes.Probed, listener: Listener, own: Sequence[Route] = ()
) -> Starlette:
    """A cluster's worker shows the whole cluster, but has its `own` probes."""
    # The monitors and the answers both load scipy late, and two threads that do so at once can deadlock.
    importlib.import_module("scipy.special")
    access = Access(listener)
    api = [*reads.routes(reader, health), *quality.routes(reader), *writes.routes(reader)]
    return _guarded([*_pages(access), *api, *(own or probes.routes(reader, health))], access)


def create_probe_app(routes: Sequence[Route], listener: Listener) -> Starlette:
    return _guarded(routes, Access(listener))


def _guarded(routes: Sequence[Route], access: Access) -> Starlette:
    return Starlette(
        routes=routes,
        middleware=[Middleware(Guard, access)],
        exception_handlers=dict.fromkeys(
            (HTTPException, ValidationError, SpcflowError, Exception), _explained
        ),
    )


@contextmanager
def serving(folder: Path, health: DaemonHealth, listener: Listener) -> Iterator[Callable[[], None]]:
    """Serve from a thread until the block ends. Gives a check that raises if that thread has died."""
    with StoreReader(folder) as reader, serve(create_app(reader, health, listener), listener) as check:
        yield check


def _pages(access: Access) -> list[Route]:
    def dashboard(request: Request) -> Response:
        # A browser shows the page whatever the status, and the page then asks for the token.
        page = assets.text("dashboard/dashboard.html")
        return HTMLResponse(page) if access.may_read(request.headers) else HTMLResponse(page, 401, CHALLENGE)

    async def session(request: Request) -> Response:
        allowed = {"read": access.may_read(request.headers), "write": access.may_write(request.headers)}
        return JSONResponse({**allowed, "token": access.made_up})

    return [Route("/", dashboard), Route("/static/{name:path}", _static), Route(SESSION, session)]


def _static(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in assets.names() or Path(name).suffix not in _TYPES:
        raise HTTPException(404)
    headers = {"ETag": _tag(name), "Cache-Control": "no-cache"}
    if request.headers.get("if-none-match") == _tag(name):
        return Response(None, 304, headers)
    return Response(assets.text(name), 200, headers, _TYPES[Path(name).suffix])


@cache
def _tag(name: str) -> str:
    return f'"{hashlib.sha256(assets.text(name).encode()).hexdigest()[:20]}"'


def _explained(request: Request, problem: Exception) -> Response:
    if isinstance(problem, HTTPException):
        return error(problem.status_code, problem.detail, dict(problem.headers or {}))
    if isinstance(problem, ValidationError):
        faults = (
            ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])
            for fault in problem.errors()
        )
        return error(400, "; ".join(faults))
    if isinstance(problem, InputError):
        return error(400, str(problem))
    is_known = isinstance(problem, SpcflowError)
    trace = None if is_known else problem
    log.error("%s %s failed: %s", request.method, request.url.path, explain(problem), exc_info=trace)
    return error(503, str(problem)) if is_known else error(500, "an internal error, which is in the log")
