"""Pictures over plain HTTP."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from starlette.types import Receive, Scope, Send

from saccade_server.errors import UnavailableError
from saccade_server.live.control import Control
from saccade_server.live.feed import Feed
from saccade_server.live.result import FrameResult
from saccade_server.server.context import AppContext, Context, CropWidth, SourceControl
from saccade_server.server.encoding import CROP_PX, crop_jpeg, fovea_jpeg, frame_jpeg
from saccade_server.server.sockets import next_crop, run_until_first_done

router = APIRouter(prefix="/api")
FrameNumber = Annotated[int | None, Query(description="Give this frame's picture, or else 409.")]


class JpegResponse(Response):
    media_type = "image/jpeg"


class _JpegStream(Response):
    """Motion JPEG that never lags: the next picture is requested only once the last has been sent."""

    def __init__(self, context: AppContext, feed: Feed, next_jpeg: Callable[[], Awaitable[bytes]]) -> None:
        super().__init__()
        self._admission = context.clients.admit("viewers", feed.name)
        self._next_jpeg = next_jpeg

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def wait_for_disconnect() -> None:  # a dead source causes no write that could fail
            while (await receive())["type"] != "http.disconnect":
                pass

        with self._admission, suppress(OSError):
            await run_until_first_done(self._send_parts(send), wait_for_disconnect())

    async def _send_parts(self, send: Send) -> None:
        headers = [(b"content-type", b"multipart/x-mixed-replace; boundary=frame")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        part = b"--frame\r\n"
        with suppress(UnavailableError):
            while True:
                await send({"type": "http.response.body", "body": part, "more_body": True})
                jpeg = await self._next_jpeg()
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                part = head + jpeg + b"\r\n--frame\r\n"  # a browser shows a part once it sees the boundary
        await send({"type": "http.response.body"})


@router.get("/frame.jpg", response_class=JpegResponse)
async def whole_frame(context: Context, control: SourceControl, frame: FrameNumber = None) -> Response:
    """The latest frame, at full size. The Saccade-Frame header gives its number."""
    if frame is not None and (jpeg := control.feed.frame_history.full_size_jpeg(frame)):
        return _numbered(jpeg, frame)
    result = await _result(control, frame)
    return _numbered(await context.in_worker(frame_jpeg, control.feed, result), result.glance.frame)


@router.get("/fovea.jpg", response_class=JpegResponse)
async def fovea(context: Context, control: SourceControl, frame: FrameNumber = None) -> Response:
    """The latest fovea, at source resolution."""
    result = await _result(control, frame)
    return _numbered(await context.in_worker(fovea_jpeg, result), result.glance.frame)


@router.get("/fovea.mjpeg", response_class=Response)
async def fovea_stream(context: Context, control: SourceControl) -> Response:
    """The fovea as a motion JPEG stream."""

    async def next_fovea() -> bytes:
        result = await asyncio.wrap_future(control.feed.waiters.next_frame())
        return await context.in_worker(fovea_jpeg, result)

    return _JpegStream(context, control.feed, next_fovea)


@router.get("/crop.jpg", response_class=JpegResponse)
async def crop(
    context: Context, control: SourceControl, width: CropWidth = CROP_PX, frame: FrameNumber = None
) -> Response:
    """The latest framed picture. With framing off, the whole frame."""
    result = await _result(control, frame)
    return _numbered(await context.in_worker(crop_jpeg, result, width), result.glance.frame)


@router.get("/crop.mjpeg", response_class=Response)
async def crop_stream(context: Context, control: SourceControl, width: CropWidth = CROP_PX) -> Response:
    """The framed picture as a motion JPEG stream."""
    return _JpegStream(context, control.feed, partial(next_crop, context, control.feed, width))


async def _result(control: Control, frame: int | None) -> FrameResult:
    result = await control.latest_result()
    if frame not in (None, result.glance.frame):
        raise UnavailableError(
            f"frame {frame} is not kept, and the latest is {result.glance.frame}; leave frame out"
        )
    return result


def _numbered(jpeg: bytes, frame: int) -> Response:
    return JpegResponse(jpeg, headers={"saccade-frame": str(frame)})
