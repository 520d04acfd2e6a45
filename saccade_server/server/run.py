"""Runs the app under uvicorn until a signal, and then leaves promptly."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from saccade_server.live.service import Service
from saccade_server.server.express import ExpressProtocol
from saccade_server.server.listener import Listener
from saccade_server.server.sockets import MAX_UPLOAD_BYTES

SHUTDOWN_GRACE_S = 0.3


class _UvicornServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service, on_ready: Callable[[], None]) -> None:
        super().__init__(config)
        self._service, self._on_ready = service, on_ready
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
        """uvicorn waits for open streams, and a client that has stopped reading would never let one end."""
        for server in self.servers:
            server.close()
        self._service.begin_stopping()
        if self.server_state.tasks:
            await asyncio.wait(self.server_state.tasks, timeout=SHUTDOWN_GRACE_S)
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        if self.server_state.tasks:
            await asyncio.wait(self.server_state.tasks, timeout=SHUTDOWN_GRACE_S)
        logging.getLogger(
            "uvicorn.error"
        ).disabled = True  # it takes each request that is cut off for a fault


def run(app: ASGIApp, listener: Listener, service: Service, on_ready: Callable[[], None]) -> None:
    """Serve on the calling thread, which must be the main one. `on_ready` is called once the eyes run."""
    settings: dict[str, Any] = {
        "lifespan": "off",
        "loop": "asyncio",
        "ws": ExpressProtocol,
        "ws_max_size": MAX_UPLOAD_BYTES,
        "ws_per_message_deflate": False,  # it would compress each event anew for each subscriber
        "ws_ping_timeout": None,  # one who pauses gets `gap`; pings still make TCP find a dead peer
        "proxy_headers": False,
        "server_header": False,
        # A request's line may hold the token, so none is ever logged.
        "access_log": False,
        "log_config": None,
        "log_level": "error",
        "ssl_certfile": listener.certificate,
        "ssl_keyfile": listener.key,
    }
    with contextlib.suppress(KeyboardInterrupt):  # uvicorn raises the signal again once it has stopped
        _UvicornServer(uvicorn.Config(app, **settings), service, on_ready).run([listener.socket])
    if service.started.done():
        service.started.result()  # raises what kept a first start from finishing
