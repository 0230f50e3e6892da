"""The daemon's web application, and who may reach it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from spcflow.core.listener import Listener
from spcflow.core.serving import serve
from spcflow.runtime.store.reader import Reader
from spcflow.runtime.vitals import Vitals
from spcflow.web import health


class Guard:
    """Asks for the token on every path but the probes', which give nothing away."""

    def __init__(self, app: ASGIApp, listener: Listener) -> None:
        self._app, self._listener = app, listener

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["path"] not in health.PROBES and not self._listener.admits(
            Headers(scope=scope).get("authorization")
        ):
            app = PlainTextResponse("This needs the token.\n", 401, {"WWW-Authenticate": "Bearer"})
        await app(scope, receive, send)


def create_app(reader: Reader, vitals: Vitals, listener: Listener) -> Starlette:
    return Starlette(routes=health.routes(reader, vitals), middleware=[Middleware(Guard, listener)])


@contextmanager
def serving(folder: Path, vitals: Vitals, listener: Listener) -> Iterator[Callable[[], None]]:
    """Serve from a thread until the block ends. Gives a check that raises if that thread has died."""
    with Reader(folder) as reader, serve(create_app(reader, vitals, listener), listener) as check:
        yield check
