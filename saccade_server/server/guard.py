"""Middleware for every route and socket: checks access, limits the body, and adds security headers."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from saccade_server.server.access import Access, host_name

CONTENT_SECURITY_POLICY = (
    "default-src 'self'; img-src 'self' blob: data:; media-src 'self' blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
)
# These reveal nothing from the camera. All other paths but /static/ need the token.
PUBLIC_PATHS = frozenset(
    {"/", "/crop", "/history", "/docs", "/docs.css", "/openapi.json", "/healthz", "/favicon.ico"}
    | {"/client.js", "/client.d.ts"}
)
WS_3000_UNAUTHORIZED = 3000  # as registered with IANA
MAX_LOGGED_REFUSALS = 20
MAX_BODY_BYTES = 64 << 10
BODY_TIMEOUT_S = 10.0

log = logging.getLogger(__name__)


def refusal(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)


class GuardMiddleware:
    """`root_path` is the prefix under which a proxy shows the server. Requests may include it or not."""

    def __init__(self, app: ASGIApp, access: Access, root_path: str = "") -> None:
        self._app = app
        self._access = access
        self._root_path = root_path
        self._logged: set[str] = set()
        self._security_headers = {
            "content-security-policy": CONTENT_SECURITY_POLICY,
            "x-content-type-options": "nosniff",
            "referrer-policy": "no-referrer",
            "cache-control": "no-store",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._security_headers | self._embedding_policy(scope))
            await send(message)

        answer = self._strip_root_path(scope) or self._check(scope)
        if answer is None and scope["type"] == "http":
            body = await _read_body(scope, receive)
            if isinstance(body, Response):
                answer = body
            else:
                receive = _replaying(body, receive)
                # The Origin check prevents CSRF, so a bare `curl -d` need not give a content type.
                MutableHeaders(scope=scope)["content-type"] = "application/json"
        await (answer or self._app)(scope, receive, send_with_headers if scope["type"] == "http" else send)

    def _embedding_policy(self, scope: Scope) -> dict[str, str]:
        """A plain <img> sends no Origin, so the browser is told whether its page may show the answer."""
        if self._access.has_token:
            return {}
        is_allowed = self._access.allows_embedding(Headers(scope=scope).get("referer", ""))
        return {"cross-origin-resource-policy": "cross-origin" if is_allowed else "same-origin"}

    def _strip_root_path(self, scope: Scope) -> Response | None:
        root = self._root_path
        path = scope["path"]
        if root and path == root and scope["type"] == "http":  # the viewer's links are relative
            query = scope["query_string"].decode("latin-1")
            return RedirectResponse(f"{root}/?{query}".removesuffix("?"))
        if root and path.startswith(f"{root}/"):
            scope["path"] = path.removeprefix(root)
        return None

    def _check(self, scope: Scope) -> ASGIApp | None:
        headers = Headers(scope=scope)
        query = QueryParams(scope["query_string"])
        host = headers.get("host", "localhost")
        origin = headers.get("origin")
        if not self._access.allows_host(host):
            name = (host_name(host) or "NAME")[:200]
            return self._forbid(f"the host {host[:200]!r} is not allowed; start with --allow-host {name}")
        if origin is not None and not self._access.allows_origin(origin, host):
            shown = repr(origin[:200])
            return self._forbid(f"pages from {shown} are not allowed; start with --allow-origin {shown}")
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        offered = [bearer.strip()] if scheme.lower() == "bearer" else []
        scope["trusted"] = self._access.allows_token(offered + query.getlist("token")[:1])
        path = scope["path"]
        is_public = scope["type"] == "http" and (path in PUBLIC_PATHS or path.startswith("/static/"))
        if scope["trusted"] or (is_public and not (path == "/healthz" and "source" in query)):
            return None
        advice = "the token is missing or wrong; send it as 'Authorization: Bearer TOKEN' or ?token=TOKEN"
        if scope["type"] == "websocket" and query.get("explain") == "true":
            return partial(_close_unauthorized, advice)
        return refusal(401, advice, {"www-authenticate": "Bearer"})

    def _forbid(self, detail: str) -> Response:
        # A browser hides from a page why its WebSocket was refused, so log the reason.
        if detail not in self._logged and len(self._logged) < MAX_LOGGED_REFUSALS:
            self._logged.add(detail)
            log.warning("refused a request: %s", detail)
        return refusal(403, detail)


async def _close_unauthorized(reason: str, scope: Scope, receive: Receive, send: Send) -> None:
    """A page cannot read a refused handshake, but can read why its socket was closed."""
    socket = WebSocket(scope, receive, send)
    with suppress(WebSocketDisconnect, OSError):
        await socket.accept()
        await socket.close(WS_3000_UNAUTHORIZED, reason)


async def _read_body(scope: Scope, receive: Receive) -> bytes | Response:
    close = {"connection": "close"}
    too_large = f"the request is over {MAX_BODY_BYTES:,} bytes; send less"
    declared = Headers(scope=scope).get("content-length", "0")
    if declared.isdecimal() and (len(declared) > 12 or int(declared) > MAX_BODY_BYTES):
        return refusal(413, too_large, close)
    body = b""
    more = True
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            while more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    return refusal(400, "the request was cut off")
                body = body + message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > MAX_BODY_BYTES:
                    return refusal(413, too_large, close)
    except TimeoutError:
        return refusal(408, f"the request took over {BODY_TIMEOUT_S:g} s to arrive; send it again", close)
    return body


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
