"""Pictures over plain HTTP."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import partial

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from saccade_server.errors import UnavailableError
from saccade_server.live.feed import Feed
from saccade_server.server.context import AppContext, Context, CropWidth, SourceControl
from saccade_server.server.encoding import CROP_PX, crop_jpeg, fovea_jpeg, frame_jpeg
from saccade_server.server.sockets import next_crop, run_until_first_done

router = APIRouter(prefix="/api")


class Jpeg(Response):
    media_type = "image/jpeg"


class _JpegStream(StreamingResponse):
    """Always the newest picture: the next one is asked for only when the last has been sent."""

    media_type = "multipart/x-mixed-replace; boundary=frame"

    def __init__(self, context: AppContext, feed: Feed, next_jpeg: Callable[[], Awaitable[bytes]]) -> None:
        super().__init__(self._parts())
        self._context, self._feed, self._next_jpeg = context, feed, next_jpeg

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._context.clients.admit("viewers", self._feed.name), suppress(OSError):
            # Starlette alone would notice a client leave only on a write, and a dead source causes none.
            await run_until_first_done(self.stream_response(send), self.listen_for_disconnect(receive))

    async def _parts(self) -> AsyncIterator[bytes]:
        yield b"--frame\r\n"
        with suppress(UnavailableError):
            while True:
                jpeg = await self._next_jpeg()
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                yield head + jpeg + b"\r\n--frame\r\n"  # a browser shows a part once it sees the boundary


@router.get("/frame.jpg", response_class=Jpeg)
async def frame(context: Context, control: SourceControl) -> Response:
    """The latest frame, at full size. The Saccade-Frame header gives its number."""
    result = await control.latest_result()
    jpeg = await context.in_worker(frame_jpeg, control.feed, result)
    return Jpeg(jpeg, headers={"saccade-frame": str(result.glance.frame)})


@router.get("/fovea.jpg", response_class=Jpeg)
async def fovea(context: Context, control: SourceControl) -> Response:
    """The latest fovea, at source resolution."""
    return Jpeg(await context.in_worker(fovea_jpeg, await control.latest_result()))


@router.get("/fovea.mjpeg", response_class=Response)
async def fovea_stream(context: Context, control: SourceControl) -> Response:
    """The fovea as a motion JPEG stream."""

    async def next_fovea() -> bytes:
        return await context.in_worker(
            fovea_jpeg, await asyncio.wrap_future(control.feed.waiters.next_frame())
        )

    return _JpegStream(context, control.feed, next_fovea)


@router.get("/crop.jpg", response_class=Jpeg)
async def crop(context: Context, control: SourceControl, width: CropWidth = CROP_PX) -> Response:
    """The latest framed picture. With framing off, the whole frame."""
    return Jpeg(await context.in_worker(crop_jpeg, await control.latest_result(), width))


@router.get("/crop.mjpeg", response_class=Response)
async def crop_stream(context: Context, control: SourceControl, width: CropWidth = CROP_PX) -> Response:
    """The framed picture as a motion JPEG stream."""
    return _JpegStream(context, control.feed, partial(next_crop, context, control.feed, width))
