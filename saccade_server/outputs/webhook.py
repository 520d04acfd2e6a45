"""`--webhook`: posts each visit event as JSON, in order, on a thread of its own."""

import base64
import ipaddress
import logging
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote_to_bytes, urlsplit
from urllib.request import getproxies, proxy_bypass

from saccade_server import __version__
from saccade_server.errors import InputError
from saccade_server.events import Event
from saccade_server.outputs.sink import Sink
from saccade_server.sources.network.tls import TrustStore

TIMEOUT_S = 10.0  # for a whole try, from looking up the host to the end of the answer's headers
RETRY_PAUSES_S = (1.0, 2.0, 4.0, 8.0, 16.0)
MAX_RETRY_AFTER_S = 60.0
MAX_QUEUED = 1000
STOP_S = 0.5  # for all the last tries together; a server waits little longer for its outputs
MAX_LAST_TRIES = 32
BODY_WAIT_S = 0.1  # the answer's body is read only because some receivers log an error if it is not
MAX_BODY_BYTES = 1 << 16
_PORTS = {"http": 80, "https": 443}

log = logging.getLogger(__name__)


class _Outcome(NamedTuple):
    failure: str | None  # None if the receiver took the event
    is_temporary: bool = True
    retry_after_s: float = 0.0


class WebhookSink(Sink):
    """`write` only queues. `problem` tells of the last try, so it clears with the next success."""

    types = ("visit",)

    def __init__(self, url: str) -> None:
        self.problem: str | None = None
        self._receiver = _Receiver(url)
        self._changed = threading.Condition()  # guards the queue; notified of events, answers and the stop
        self._queue: deque[bytes] = deque()
        self._dropped = 0  # since the last delivery
        self._stop_at: float | None = None
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)

    def open(self) -> None:
        self._thread.start()

    def write(self, events: Sequence[Event]) -> None:
        with self._changed:
            self._queue.extend(event.to_json().encode() for event in events if event.type == "visit")
            if len(self._queue) > MAX_QUEUED:
                self._set_problem("does not keep up, so the oldest visit events are dropped")
                self._trim_queue(MAX_QUEUED)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._stop_at = time.monotonic() + STOP_S
            self._changed.notify()
        self._thread.join(STOP_S + 0.1)

    def _run(self) -> None:
        unanswered = None
        while self._wait(lambda: bool(self._queue)):
            with self._changed:
                body = self._queue.popleft()
            unanswered = self._deliver(body)
        self._try_the_rest([unanswered] if unanswered else [])

    def _deliver(self, body: bytes) -> "_Post | None":
        """Try until it is taken, refused or given up. Gives the try that is under way at a stop."""
        for pause_s in (*RETRY_PAUSES_S, None):
            post = _Post(self._receiver, body, self._wake)
            if not self._wait(post.is_answered, TIMEOUT_S):
                return post
            outcome = post.finish(BODY_WAIT_S)
            self._set_problem(outcome.failure)
            if not outcome.failure:
                self._log_dropped()
                return None
            if not outcome.is_temporary or pause_s is None:
                break
            if not self._wait(lambda: False, max(pause_s, outcome.retry_after_s)):
                with self._changed:
                    self._queue.appendleft(body)
                return None
        with self._changed:
            self._dropped += 1
        return None

    def _try_the_rest(self, posts: list["_Post"]) -> None:
        """Each event waits only its share of the time for the one before, so a slow receiver gets all."""
        assert self._stop_at is not None
        self._trim_queue(MAX_LAST_TRIES)
        while self._queue:
            if posts:
                posts[-1].thread.join((self._stop_at - time.monotonic()) / (len(self._queue) + 2))
            posts.append(_Post(self._receiver, self._queue.popleft(), self._wake))
        self._dropped += sum(bool(post.finish(self._stop_at - time.monotonic()).failure) for post in posts)
        self._log_dropped()

    def _wait(self, condition: Callable[[], bool], timeout_s: float | None = None) -> bool:
        """False if the sink is closing."""
        with self._changed:
            self._changed.wait_for(lambda: self._stop_at is not None or condition(), timeout_s)
            return self._stop_at is None

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify()

    def _trim_queue(self, most: int) -> None:
        while len(self._queue) > most:
            self._queue.popleft()
            self._dropped += 1

    def _set_problem(self, failure: str | None) -> None:
        problem = failure and f"{self._receiver.shown} {failure}"
        if problem != self.problem:
            log.warning("--webhook: %s", problem or f"{self._receiver.shown} takes visits again")
        self.problem = problem

    def _log_dropped(self) -> None:
        with self._changed:
            dropped, self._dropped = self._dropped, 0
        if dropped:
            log.warning("--webhook: visit events that %s did not confirm: %d", self._receiver.shown, dropped)


class _Receiver:
    """A validated address. Its path and query are often the secret, so messages use only `shown`."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            self._address = _host_and_port(parts)
            self.target = quote(parts.path or "/", "%/:=&~+!$,;'@()*[]")
            if parts.query:
                self.target += "?" + quote(parts.query, "%/:=&?~+!$,;'@()*[]")
            self.headers = _basic_login("Authorization", parts)
            if "#" in url:
                raise ValueError
        except ValueError:
            raise InputError(
                "--webhook needs an http:// or https:// address, as in https://HOST/PATH; "
                "in a password write / ? # as %2F %3F %23"
            ) from None
        host, port = self._address
        authority = (f"[{host}]" if ":" in host else host) + (f":{port}" if parts.port else "")
        self.shown = f"{parts.scheme}://{authority}"
        self.headers["Content-Type"] = "application/json"
        self.headers["User-Agent"] = f"saccade-server/{__version__}"
        self.headers["Connection"] = "close"
        self._tls = TrustStore().context() if parts.scheme == "https" else None
        self._proxy: tuple[str, int] | None = None
        self._proxy_login: dict[str, str] = {}
        if (proxy := getproxies().get(parts.scheme)) and not (
            _is_this_machine(host) or proxy_bypass(authority)
        ):
            self._use_proxy(proxy, parts.scheme)

    def connection(self) -> HTTPConnection:
        address = self._proxy or self._address
        if not self._tls:
            return HTTPConnection(*address, timeout=TIMEOUT_S)
        connection = HTTPSConnection(*address, timeout=TIMEOUT_S, context=self._tls)
        if self._proxy:
            connection.set_tunnel(*self._address, headers=self._proxy_login)
        return connection

    def _use_proxy(self, url: str, scheme: str) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            self._proxy = _host_and_port(parts)
            self._proxy_login = _basic_login("Proxy-Authorization", parts)
            if parts.scheme != "http":
                raise ValueError
        except ValueError:
            raise InputError(
                f"--webhook needs {scheme}_proxy to be an http:// address; or list its host in no_proxy"
            ) from None
        if not self._tls:
            self.target = self.shown + self.target
            self.headers |= self._proxy_login


class _Post:
    """One try. It has a thread, as a socket's timeout limits neither a name lookup nor a trickling answer."""

    def __init__(self, receiver: _Receiver, body: bytes, on_answer: Callable[[], None]) -> None:
        self._receiver = receiver
        self._connection = receiver.connection()
        self._socket: socket.socket | None = None  # the connection lets go of it before the body is read
        self._outcome: _Outcome | None = None
        self._is_cut_off = False
        self._on_answer = on_answer
        self.thread = threading.Thread(target=self._run, args=[body], name="webhook post", daemon=True)
        self.thread.start()

    def is_answered(self) -> bool:
        return self._outcome is not None

    def finish(self, wait_s: float) -> _Outcome:
        """Wait this long at most, and then cut the connection."""
        self.thread.join(wait_s)
        outcome = self._outcome or _failed(TimeoutError())
        self._is_cut_off = True
        if connected := self._socket or self._connection.sock:
            with suppress(OSError):  # it is closed already
                # An SSLSocket's own shutdown would let a write that is under way go out unencrypted.
                socket.socket.shutdown(connected, socket.SHUT_RDWR)
        return outcome

    def _run(self, body: bytes) -> None:
        connection = self._connection
        try:
            connection.connect()
            self._socket = connection.sock
            if self._is_cut_off:  # sent now, it could overtake a later event
                return
            connection.request("POST", self._receiver.target, body, self._receiver.headers)
            with connection.getresponse() as answer:
                self._outcome = _answered(answer.status, answer.headers.get("Retry-After", ""))
                self._on_answer()
                answer.read(MAX_BODY_BYTES)
        except (OSError, HTTPException, ValueError) as error:
            self._outcome = self._outcome or _failed(error)
            self._on_answer()
        finally:
            connection.close()


def _answered(status: int, retry_after: str) -> _Outcome:
    if 200 <= status < 300:
        return _Outcome(None)
    if 300 <= status < 400:
        return _Outcome(f"answers {status}, a redirect, which is not followed; give the final address", False)
    if status >= 500 or status in (408, 429):
        asked_s = float(retry_after) if retry_after.strip().isdecimal() else 0.0
        return _Outcome(f"answers {status}", True, min(asked_s, MAX_RETRY_AFTER_S))
    advice = "check the user name and the password" if status in (401, 403) else "check the address"
    return _Outcome(f"refuses the visit with {status}; {advice}", False)


def _failed(error: Exception) -> _Outcome:
    """The text of an HTTPException is left out, as it quotes the answer, which may echo the address."""
    if isinstance(error, TimeoutError):
        return _Outcome(f"does not answer within {TIMEOUT_S:g} s")
    if isinstance(error, ssl.SSLCertVerificationError):
        reason = error.verify_message.rstrip(".")
        return _Outcome(
            f"has a certificate that is not trusted ({reason}); SSL_CERT_FILE names those that are"
        )
    if isinstance(error, ssl.SSLError):
        return _Outcome("fails the TLS handshake; check that this port speaks https")
    if isinstance(error, OSError):
        return _Outcome(f"cannot be reached: {error.strerror or 'it or its proxy closed the connection'}")
    return _Outcome("does not answer in HTTP; check the scheme and the port")


def _host_and_port(parts: SplitResult) -> tuple[str, int]:
    host = (parts.hostname or "").encode("idna").decode()
    if parts.scheme not in _PORTS or not host or not host.isprintable() or " " in host or parts.port == 0:
        raise ValueError
    return host, parts.port or _PORTS[parts.scheme]


def _basic_login(header: str, parts: SplitResult) -> dict[str, str]:
    if parts.username is None:
        return {}
    login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
    return {header: f"Basic {base64.b64encode(login).decode()}"}


def _is_this_machine(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return f".{host}".removesuffix(".").endswith(".localhost")
