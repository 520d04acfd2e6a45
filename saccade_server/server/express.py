"""Lets the eye's thread write events straight to a subscriber's socket.

Waking the event loop and a task in it takes longer than the eye's whole step. So while a socket is idle and
keeps up, the loop lends it out. Anything else, TLS included, goes the ordinary way.
"""

import asyncio
import os
import struct
import threading
from collections.abc import Iterable
from typing import Any, cast

from starlette.types import Scope
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_WHOLE_TEXT = 0x81


class Express:
    """Stands in for a socket's transport. `send` is for any thread, and the rest for the loop's."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._loop = transport, asyncio.get_running_loop()
        self._descriptor = transport.get_extra_info("socket").fileno()
        self._lock = threading.Lock()
        self._lent = False
        self._rest = b""  # of a message that the system took only a part of

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def lend(self) -> None:
        """Call just after sending a message, which shows that no close frame has gone out."""
        with self._lock:
            transport = self._transport
            self._lent = not (self._rest or transport.is_closing() or transport.get_write_buffer_size())

    def recall(self) -> None:
        with self._lock:
            self._lent = False

    def write(self, data: bytes) -> None:
        with self._lock:
            self._lent, rest, self._rest = False, self._rest, b""
        if not self._transport.is_closing():
            self._transport.write(rest + data if rest else data)

    def send(self, texts: Iterable[str]) -> bool:
        """Send each as a message, or none of them. After a refusal, all are refused until the next `lend`."""
        with self._lock:
            if not self._lent:
                return False
            data = b"".join(map(text_frame, texts))
            try:
                written = os.write(self._descriptor, data)
            except OSError:  # it is full, or the peer has gone
                self._lent = False
                return False
            if written < len(data):
                self._lent, self._rest = False, data[written:]
                self._loop.call_soon_threadsafe(self.write, b"")
            return True


class ExpressProtocol(WebSocketsSansIOProtocol):
    """uvicorn's own, with an `Express` in each plain socket's scope."""

    _express: Express | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if os.name == "posix" and not transport.get_extra_info("sslcontext"):
            self._express = Express(cast(asyncio.Transport, transport))
            self.app_state = {**self.app_state, "express": self._express}
        super().connection_made(cast(asyncio.Transport, self._express or transport))

    def connection_lost(self, exc: Exception | None) -> None:
        if self._express:  # the descriptor is about to be closed, and may then be another's
            self._express.recall()
        super().connection_lost(exc)


def express_of(scope: Scope) -> Express | None:
    return cast(Express | None, scope.get("state", {}).get("express"))


def text_frame(text: str) -> bytes:
    """A server's text message, as in RFC 6455, section 5.2."""
    data = text.encode()
    if len(data) < 126:
        return struct.pack("!BB", _WHOLE_TEXT, len(data)) + data
    if len(data) < 1 << 16:
        return struct.pack("!BBH", _WHOLE_TEXT, 126, len(data)) + data
    return struct.pack("!BBQ", _WHOLE_TEXT, 127, len(data)) + data
