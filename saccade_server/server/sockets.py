"""The sockets: events out, pictures out, and a browser's webcam in."""

import asyncio
import math
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect, WebSocketException, status
from starlette.websockets import WebSocketState

from saccade_server.errors import InputError, UnavailableError
from saccade_server.events import ALL_EVENT_TYPES, EVENT_TYPES
from saccade_server.live.feed import Feed
from saccade_server.live.hub import Subscription
from saccade_server.live.result import FrameResult, Preview
from saccade_server.live.snapshot_log import SnapshotReader
from saccade_server.outputs.clock import unix_time
from saccade_server.server.context import AppContext, Context, CropWidth, SourceControl, SourceName
from saccade_server.server.encoding import CROP_PX, crop_jpeg, is_framed, needs_encoding, view_message
from saccade_server.snapshot import pack
from saccade_server.sources.browser import BrowserSource

MAX_IN_FLIGHT = 2  # pictures sent but not yet acknowledged
MAX_MESSAGE_BYTES = 1 << 10  # on sockets that carry no uploads
MAX_UPLOAD_BYTES = 4 << 20
WS_4000_REPLACED = 4000  # this server's own close code

router = APIRouter(prefix="/ws")


@router.websocket("/fixations")
async def fixations(
    socket: WebSocket,
    context: Context,
    source: SourceName = None,
    types: str | None = None,
    since: Annotated[list[str] | None, Query()] = None,
    run: str | None = None,
    visits_after: float = math.inf,
) -> None:
    hub = context.service.hub
    woken = asyncio.Event()
    last_seen = _last_seen(context, source, since, run)
    wake = partial(context.waker.wake, asyncio.get_running_loop(), woken)
    subscription = Subscription(wake, source, _parse_types(types))

    async def send_events() -> None:
        ended = False
        while not ended:
            await woken.wait()
            woken.clear()
            ended = subscription.ended
            for count, entry in enumerate(hub.take(subscription), 1):
                if count % 64 == 0:  # a long replay must not hold up the others
                    await asyncio.sleep(0)
                await socket.send_text(entry.text)
        raise UnavailableError("the source has been stopped")

    with context.clients.admit("subscribers", source):
        headers = (b"saccade-run", hub.run_id.encode()), (b"saccade-time", b"%.6f" % unix_time())
        hub.subscribe(subscription, last_seen, visits_after)
        try:
            async with _accepted(socket, *headers):
                await run_until_first_done(send_events(), _listen(socket, lambda text: None))
        finally:
            hub.unsubscribe(subscription)


@router.websocket("/snapshots")
async def snapshots(
    socket: WebSocket,
    context: Context,
    source: SourceName = None,
    since: Annotated[list[str] | None, Query()] = None,
    run: str | None = None,
) -> None:
    log = context.service.snapshots
    woken = asyncio.Event()
    last_seen = _last_seen(context, source, since, run)
    reader = SnapshotReader(partial(context.waker.wake, asyncio.get_running_loop(), woken), source)

    async def send_snapshots() -> None:
        while not reader.ended:
            await woken.wait()
            woken.clear()
            while taken := log.take(reader):
                await socket.send_bytes(pack(*taken))  # it waits while the reader's buffer is full
                await asyncio.sleep(0)
        raise UnavailableError("the source has been stopped")

    with context.clients.admit("subscribers", source):
        log.subscribe(reader, last_seen)
        # Snapshots are rare, so a reader may be cut off before it has an id to resume from.
        start = urlencode({name: next_id - 1 for name, next_id in reader.next_ids.items()})
        headers = (b"saccade-run", context.service.hub.run_id.encode()), (b"saccade-since", start.encode())
        try:
            async with _accepted(socket, *headers):
                await run_until_first_done(send_snapshots(), _listen(socket, lambda text: None))
        finally:
            log.unsubscribe(reader)


@router.websocket("/view")
async def view(
    socket: WebSocket,
    context: Context,
    control: SourceControl,
    width: Annotated[int, Query(ge=160, le=1920)] = 960,
    preview: bool = False,
    fovea: bool = True,
) -> None:
    feed = control.feed

    async def next_message() -> bytes:
        result = await asyncio.wrap_future(feed.waiters.next_frame(inspect=True, preview=preview))
        build = partial(view_message, context.service, feed, result, width, fovea)
        # Waking the worker would cost more than a message that needs no encoding.
        return await context.in_worker(build) if fovea or needs_encoding(result.picture, width) else build()

    await stream_pictures(socket, context, feed, next_message)


@router.websocket("/crop")
async def crop(
    socket: WebSocket,
    context: Context,
    control: SourceControl,
    width: CropWidth = CROP_PX,
    labelled: bool = False,
) -> None:
    async def next_message() -> bytes:
        result = await _next_to_crop(control.feed)
        if labelled:
            await socket.send_text("framed" if is_framed(result) else "whole")
        return await context.in_worker(crop_jpeg, result, width)

    await stream_pictures(socket, context, control.feed, next_message)


@router.websocket("/camera")
async def camera(socket: WebSocket, context: Context, source: SourceName = None) -> None:
    feed, browser = _browser_feed(context, source)
    if earlier := context.webcam_senders.get(feed.name):
        earlier.set()
    replaced = context.webcam_senders[feed.name] = asyncio.Event()

    async def take_frames() -> None:
        receive = browser.receiver()
        while (message := await socket.receive())["type"] == "websocket.receive":
            try:
                await context.in_worker(receive, message.get("bytes") or b"")
            except InputError as error:
                raise WebSocketException(status.WS_1003_UNSUPPORTED_DATA, str(error)) from None
            await socket.send_text("ack")

    async def wait_for_replacement() -> None:
        await replaced.wait()
        raise WebSocketException(WS_4000_REPLACED, "another page is sending its webcam now")

    async with _accepted(socket):
        await run_until_first_done(take_frames(), wait_for_replacement(), _wait_for_stop(feed))


async def next_crop(context: AppContext, feed: Feed, width: int) -> bytes:
    return await context.in_worker(crop_jpeg, await _next_to_crop(feed), width)


async def _next_to_crop(feed: Feed) -> FrameResult | Preview:
    """A preview has no crop, and would show the whole room to an audience that should see one person."""
    unframed = feed.config.framing == "off"
    return await asyncio.wrap_future(feed.waiters.next_frame(preview=unframed))


async def stream_pictures(
    socket: WebSocket, context: AppContext, feed: Feed, next_message: Callable[[], Awaitable[bytes]]
) -> None:
    """Credit-based flow control: a picture is encoded only when the client is ready for it."""
    credit = asyncio.BoundedSemaphore(MAX_IN_FLIGHT)

    def acknowledge(text: str | None) -> None:
        if text == "ack":
            with suppress(ValueError):  # surplus acknowledgements give no credit
                credit.release()

    async def send_pictures() -> None:
        while True:
            async with credit:  # only waits: the credit is spent once there is a message
                message = await next_message()
            await credit.acquire()
            await socket.send_bytes(message)

    with context.clients.admit("viewers", feed.name):
        async with _accepted(socket):
            await run_until_first_done(send_pictures(), _listen(socket, acknowledge), _wait_for_stop(feed))


async def run_until_first_done(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs concurrently. The first to end cancels the rest, and any error of its own is raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    done.pop().result()


async def refuse_by_closing(socket: WebSocket, reason: str, try_later: bool) -> None:
    """A browser hides from a page why a handshake failed, but shows it why a socket was closed."""
    code = status.WS_1013_TRY_AGAIN_LATER if try_later else status.WS_1008_POLICY_VIOLATION
    async with _accepted(socket):
        raise WebSocketException(code, reason)


@asynccontextmanager
async def _accepted(socket: WebSocket, *headers: tuple[bytes, bytes]) -> AsyncIterator[None]:
    """Accept the socket, and turn an error in the block into a close code and reason."""
    try:
        await socket.accept(headers=headers)
        yield
        return
    except (WebSocketDisconnect, OSError):
        return
    except UnavailableError as error:
        code = status.WS_1001_GOING_AWAY
        reason = str(error)
    except WebSocketException as error:
        code = error.code
        reason = error.reason
    if socket.client_state == socket.application_state == WebSocketState.CONNECTED:
        with suppress(WebSocketDisconnect, OSError, RuntimeError):
            await socket.close(code, reason.encode()[:120].decode(errors="ignore"))


async def _listen(socket: WebSocket, on_text: Callable[[str | None], None]) -> None:
    while (message := await socket.receive())["type"] == "websocket.receive":
        if len(message.get("text") or message.get("bytes") or "") > MAX_MESSAGE_BYTES:
            reason = f"messages on this socket are at most {MAX_MESSAGE_BYTES} bytes"
            raise WebSocketException(status.WS_1009_MESSAGE_TOO_BIG, reason)
        on_text(message.get("text"))


async def _wait_for_stop(feed: Feed) -> None:
    while not feed.mailbox.closed:
        await asyncio.sleep(0.2)
    raise UnavailableError("the source has been stopped")


def _browser_feed(context: AppContext, name: str | None) -> tuple[Feed, BrowserSource]:
    for feed in context.service.feeds.values() if name is None else [context.service.feed(name)]:
        if isinstance(feed.source, BrowserSource):
            return feed, feed.source
    advice = 'start one with POST /api/sources {"kind": "browser"}'
    raise UnavailableError(f"only a browser source takes pictures; {advice}")


def _parse_types(text: str | None) -> list[str]:
    wanted = [name.strip().lower() for name in (text or "").split(",") if name.strip()]
    for name in wanted:
        if name not in ALL_EVENT_TYPES:
            raise InputError(
                f"there is no event type {name[:40]!r}; choose from {', '.join(ALL_EVENT_TYPES)}"
            )
    return wanted or list(EVENT_TYPES)


def _last_seen(
    context: AppContext, source: str | None, since: list[str] | None, run: str | None
) -> dict[str, int]:
    """By source, the number after which a reader resumes."""
    service = context.service
    names = list(service.feeds) if source is None else [service.feed(source).name]
    last_seen: dict[str, int] = {}
    for value in since or ():
        name, _, number = value.rpartition(":")
        if not re.fullmatch(r"-1|[0-9]{1,18}", number):
            raise InputError(f"since must be SEQ or NAME:SEQ, the last number received; got {value[:40]!r}")
        last_seen |= dict.fromkeys([name] if name else names, int(number))
    if run not in (None, service.hub.run_id):  # the server has restarted, so replay everything
        return dict.fromkeys(names, -1)
    return last_seen
