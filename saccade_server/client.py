"""Follows a running server from Python: `for event in subscribe("http://127.0.0.1:8000")`."""

import asyncio
import json
import os
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress
from socket import SHUT_RDWR
from typing import Any, Generic, TypeVar
from urllib.parse import parse_qsl, urlencode, urlsplit, urlunsplit

from pydantic import ValidationError
from websockets.asyncio.client import connect as connect_async
from websockets.exceptions import InvalidStatus, InvalidURI, WebSocketException
from websockets.http11 import Response
from websockets.sync.client import ClientConnection, connect

from saccade_server.errors import InputError, SaccadeError
from saccade_server.events import EVENT_TYPES, Event, FrameEvent, Hello, Visit, parse_event
from saccade_server.files.redact import redact
from saccade_server.snapshot import Snapshot

__all__ = ["snapshots", "subscribe"]

T = TypeVar("T")

_EVENTS_ROUTE = "/ws/fixations"
_SNAPSHOTS_ROUTE = "/ws/snapshots"
_MAX_SNAPSHOT_BYTES = 256 << 20  # more than a JPEG of the largest frame
_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}
_FIRST_RETRY_S = 0.1
_MAX_RETRY_S = 2.0
_FAULTS = (WebSocketException, OSError, EOFError)


def subscribe(
    url: str = "http://127.0.0.1:8000",
    *,
    token: str | None = None,
    source: str | None = None,
    types: Iterable[str] | None = None,
    wait_s: float = 5.0,
    ssl_context: ssl.SSLContext | None = None,
) -> "Events":
    """The server's events, under `for` or `async for`.

    `url` is the server's address, its ready link or the socket's address. The token may also be in
    SACCADE_TOKEN. With `types`, only those are yielded; `visit` comes only if it is named.
    A server that refuses, or does not answer within `wait_s` at first, raises SaccadeError. After that the
    client reconnects for as long as it takes, and the server replays the missed events.
    """
    address, query, options = _endpoint(url, _EVENTS_ROUTE, token, source, ssl_context)
    if types is not None:
        query["types"] = types if isinstance(types, str) else ",".join(types)
    return Events(address, query, options, wait_s)


def snapshots(
    url: str = "http://127.0.0.1:8000",
    *,
    token: str | None = None,
    source: str | None = None,
    wait_s: float = 5.0,
    ssl_context: ssl.SSLContext | None = None,
) -> "Snapshots":
    """The looks that are worth sending, under `for` or `async for`. It connects as `subscribe` does."""
    address, query, options = _endpoint(url, _SNAPSHOTS_ROUTE, token, source, ssl_context)
    # While the caller is busy with a picture, the answer to a ping waits behind the next ones.
    options |= {"max_size": _MAX_SNAPSHOT_BYTES, "max_queue": 1, "ping_timeout": None}
    return Snapshots(address, query, options, wait_s)


def _endpoint(
    url: str, route: str, token: str | None, source: str | None, ssl_context: ssl.SSLContext | None
) -> tuple[str, dict[str, str], dict[str, Any]]:
    """The socket's address, its query, and the options for `connect`."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        scheme = _SCHEMES[parts.scheme]
        _ = parts.port  # raises if it is not a valid port
    except (KeyError, ValueError):
        raise InputError(f"{redact(url)} is not a server's address, such as http://127.0.0.1:8000") from None
    query = dict(parse_qsl(parts.query))
    linked_token = query.pop("token", None)
    token = token or linked_token or os.environ.get("SACCADE_TOKEN")
    if source is not None:
        query["source"] = source
    options: dict[str, Any] = {
        "additional_headers": {"Authorization": f"Bearer {token}"} if token else {},
        "close_timeout": 0.2,
        "compression": None,
    }
    if parts.hostname in ("127.0.0.1", "::1", "localhost"):
        options["proxy"] = None
    if ssl_context and scheme == "wss":
        options["ssl"] = ssl_context
    path = parts.path.rstrip("/").removesuffix(_EVENTS_ROUTE).removesuffix(_SNAPSHOTS_ROUTE) + route
    return urlunsplit((scheme, parts.netloc, path, "", "")), query, options


class _Connection(ClientConnection):
    def close_socket(self) -> None:
        """Closing alone does not wake a thread that reads TLS, so a timeout would never return."""
        with suppress(OSError):
            self.socket.shutdown(SHUT_RDWR)
        super().close_socket()


class _Stream(ABC, Generic[T]):
    """Each loop over it has its own connection, closed when it is left."""

    def __init__(self, address: str, query: dict[str, str], options: dict[str, Any], wait_s: float) -> None:
        self._address = address
        self._query = query
        self._options = options
        self._wait_s = wait_s

    @abstractmethod
    def _read(self, message: str | bytes, cursor: "_Cursor") -> T | None:
        """Parse a message and move the cursor past it. None stands for one that is not wanted."""

    def __iter__(self) -> Iterator[T]:
        cursor = _Cursor(self._address, self._query, self._wait_s)
        while True:
            try:
                with connect(cursor.url(), create_connection=_Connection, **self._options) as socket:
                    cursor.connected(socket.response)
                    while True:
                        if item := self._read(socket.recv(), cursor):
                            yield item
            except _FAULTS as fault:
                time.sleep(cursor.retry_delay_s(fault))

    async def __aiter__(self) -> AsyncIterator[T]:
        cursor = _Cursor(self._address, self._query, self._wait_s)
        while True:
            try:
                async with connect_async(cursor.url(), **self._options) as socket:
                    cursor.connected(socket.response)
                    while True:
                        if item := self._read(await socket.recv(), cursor):
                            yield item
            except _FAULTS as fault:
                await asyncio.sleep(cursor.retry_delay_s(fault))


class Events(_Stream[Event]):
    """What `subscribe` returns."""

    def _read(self, message: str | bytes, cursor: "_Cursor") -> Event | None:
        try:
            event = parse_event(message)
        except ValidationError as error:
            if error.errors()[0]["type"] == "union_tag_invalid":  # a type from a later release
                return None
            message = f"{redact(self._address)} sent something other than an event; check the address"
            raise SaccadeError(message) from error
        if isinstance(event, FrameEvent):
            cursor.last_seen[event.source] = event.seq
        elif isinstance(event, Hello) and event.last_seq is not None:
            cursor.last_seen[event.source] = event.last_seq
        elif isinstance(event, Visit):
            cursor.query["visits_after"] = repr(event.announced_at)
        return event if event.type in (cursor.types or EVENT_TYPES) else None


class Snapshots(_Stream[Snapshot]):
    """What `snapshots` returns."""

    def _read(self, message: str | bytes, cursor: "_Cursor") -> Snapshot:
        try:
            snapshot = Snapshot.from_message(message.encode() if isinstance(message, str) else message)
        except ValidationError as error:
            message = f"{redact(self._address)} sent something other than a snapshot; check the address"
            raise SaccadeError(message) from error
        cursor.last_seen[snapshot.source] = snapshot.id
        return snapshot


class _Cursor:
    """One loop's position in its stream and its backoff, which outlast each connection."""

    def __init__(self, address: str, query: dict[str, str], wait_s: float) -> None:
        self._address = address
        self.query = dict(query)
        self.types = {name.strip().lower() for name in query.get("types", "").split(",")} - {""}
        self._give_up_at: float | None = time.monotonic() + wait_s
        self._pause_s = _FIRST_RETRY_S
        self._has_spare_try = address.startswith("wss:")
        self.last_seen: dict[str, int] = {}

    def url(self) -> str:
        resumed = [("since", f"{source}:{seq}") for source, seq in self.last_seen.items()]
        return f"{self._address}?{urlencode([*self.query.items(), *resumed])}"

    def connected(self, response: Response | None) -> None:
        run = response.headers.get("saccade-run", "") if response else ""
        if self.query.get("run", run) != run:  # the server has restarted, and counts from 0 again
            self.query["since"] = "-1"
            self.last_seen = {}
        self.query["run"] = run
        for source, number in parse_qsl(response.headers.get("saccade-since", "") if response else ""):
            self.last_seen.setdefault(source, int(number))
        if response and "visit" in self.types and "saccade-time" in response.headers:
            self.query.setdefault("visits_after", response.headers["saccade-time"])
        self._give_up_at = None
        self._pause_s = _FIRST_RETRY_S

    def retry_delay_s(self, fault: Exception) -> float:
        """How long to wait before reconnecting. Raises SaccadeError if retrying cannot help."""
        shown = redact(self._address)
        reason = redact(str(fault))
        permanent = isinstance(fault, ssl.SSLCertVerificationError | InvalidURI)
        if isinstance(fault, InvalidStatus):
            reason = _detail(fault.response)
            # A full server may empty. After a first connection, a source or a proxy's route may also return.
            transient = (429,) if self._give_up_at else (404, 429)
            permanent = fault.response.status_code < 500 and fault.response.status_code not in transient
        if permanent:
            raise SaccadeError(f"cannot subscribe to {shown}: {reason}") from None
        if isinstance(fault, TimeoutError) and self._has_spare_try:
            # One TLS handshake in a thousand stalls, as the plain client reads and writes on two threads.
            self._has_spare_try = False
        elif self._give_up_at is not None and time.monotonic() >= self._give_up_at:
            raise SaccadeError(f"cannot reach {shown}: {reason}; is `saccade serve` running there?") from None
        pause_s = self._pause_s
        self._pause_s = min(2 * pause_s, _MAX_RETRY_S)
        return pause_s


def _detail(response: Response) -> str:
    try:
        return str(json.loads(response.body or b"")["detail"])
    except (ValueError, KeyError, TypeError):
        return f"HTTP {response.status_code}; check the address"
