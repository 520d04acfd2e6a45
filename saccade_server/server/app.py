"""Builds the ASGI app from the routes, the viewer and the guard, and runs it under uvicorn."""

import asyncio
import contextlib
import logging
import mimetypes
import socket
from collections.abc import Callable
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI, WebSocket
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp

from saccade_server import __version__
from saccade_server.errors import (
    InputError,
    LimitError,
    SaccadeError,
    StaleError,
    UnavailableError,
    UnknownSourceError,
)
from saccade_server.events import JsonModel
from saccade_server.live.control import describe_errors
from saccade_server.live.service import Service
from saccade_server.server import (
    api,
    config_file,
    head,
    javascript,
    monitoring,
    pictures,
    reference,
    sockets,
    visits,
)
from saccade_server.server.access import Access
from saccade_server.server.context import AppContext, refuse_misspelt_parameters
from saccade_server.server.guard import GuardMiddleware, refusal
from saccade_server.server.javascript import WEB
from saccade_server.server.listener import Listener
from saccade_server.server.sockets import MAX_UPLOAD_BYTES

SHUTDOWN_GRACE_S = 0.3
_STATUS = {UnknownSourceError: 404, UnavailableError: 409, StaleError: 412, LimitError: 429, InputError: 422}
_DESCRIPTION = (
    "Makes a camera decide where to look. Positions are pixels of the source frame. "
    "If the server has a token, send it as a bearer header or ?token=."
)


class Refusal(JsonModel):
    """One line that names the cause and the remedy."""

    detail: str


def create_app(
    service: Service, access: Access, describe_setup: Callable[[], str], root_path: str = ""
) -> ASGIApp:
    app = FastAPI(
        title="saccade-server",
        version=__version__,
        description=_DESCRIPTION,
        servers=[{"url": root_path}] if root_path else None,
        dependencies=[Depends(refuse_misspelt_parameters)],
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # a redirect would lose a proxy's prefix
    )
    app.state.context = AppContext(service, describe_setup)
    refused: dict[int | str, dict[str, Any]] = {"4XX": {"model": Refusal, "description": "Refused"}}
    for part in (api, head, config_file, pictures, visits, monitoring, javascript, reference, sockets):
        app.include_router(part.router, responses=refused)
    for kind in (SaccadeError, RequestValidationError, WebSocketRequestValidationError):
        app.add_exception_handler(kind, _refuse)

    @app.get("/", include_in_schema=False)
    async def viewer() -> FileResponse:
        return FileResponse(WEB / "index.html")

    @app.get("/crop", include_in_schema=False)
    async def crop_page() -> FileResponse:
        return FileResponse(WEB / "crop.html")

    @app.get("/history", include_in_schema=False)
    async def history_page() -> FileResponse:
        return FileResponse(WEB / "history.html")

    # Windows may map .js to text/plain, which browsers refuse to load as a module.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/static", StaticFiles(directory=WEB))
    guarded = GuardMiddleware(app, access, root_path)
    if not access.origins:
        return guarded
    exposed = ["saccade-frame", "saccade-target", "etag", "link"]
    return CORSMiddleware(
        guarded, access.origins, allow_methods=["*"], allow_headers=["*"], expose_headers=exposed
    )


async def _refuse(connection: HTTPConnection, error: Exception) -> Any:
    """Gives the response, or None once a socket that asks for it has been told the reason."""
    if isinstance(error, RequestValidationError | WebSocketRequestValidationError):
        status = 422
        reason = describe_errors(error.errors())
    else:
        status = next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 500)
        reason = str(error)
    if isinstance(connection, WebSocket) and connection.query_params.get("explain") == "true":
        return await sockets.refuse_by_closing(connection, reason, try_later=isinstance(error, LimitError))
    return refusal(status, reason)


class _UvicornServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service, on_ready: Callable[[], None]) -> None:
        super().__init__(config)
        self._service = service
        self._on_ready = on_ready
        self._announced = False

    async def on_tick(self, counter: int) -> bool:
        started = self._service.started
        if started.done() and not self._announced:
            if started.exception():
                return True
            self._announced = True
            self._on_ready()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Cut connections after a grace period. uvicorn would wait on a client that has stopped reading."""
        for server in self.servers:
            server.close()
        self._service.begin_stopping()
        if self.server_state.tasks:
            await asyncio.wait(self.server_state.tasks, timeout=SHUTDOWN_GRACE_S)
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        if self.server_state.tasks:
            await asyncio.wait(self.server_state.tasks, timeout=SHUTDOWN_GRACE_S)
        # uvicorn would log each request that was cut off as an error.
        logging.getLogger("uvicorn.error").disabled = True


def run(app: ASGIApp, listener: Listener, service: Service, on_ready: Callable[[], None]) -> None:
    """Serve on the calling thread, which must be the main one. `on_ready` is called once the eyes run."""
    settings: dict[str, Any] = {
        "lifespan": "off",
        "loop": "asyncio",
        "ws": "websockets-sansio",
        "ws_max_size": MAX_UPLOAD_BYTES,
        "ws_per_message_deflate": False,  # each event would be compressed again for each subscriber
        "ws_ping_timeout": None,  # a paused reader gets `gap`; pings still let TCP detect a dead peer
        "proxy_headers": False,
        "server_header": False,
        "access_log": False,  # a request's URL may hold the token
        "log_config": None,
        "log_level": "error",
        "ssl_certfile": listener.certificate,
        "ssl_keyfile": listener.key,
    }
    with contextlib.suppress(KeyboardInterrupt):  # uvicorn raises the signal again once it has stopped
        _UvicornServer(uvicorn.Config(app, **settings), service, on_ready).run([listener.socket])
    if service.started.done():
        service.started.result()  # raises the error that aborted the start-up, if any
