"""Pictures over plain HTTP."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import partial

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from saccade_server.live.errors import NotNowError
from saccade_server.live.feed import Feed
from saccade_server.server.context import Chosen, Context, CropWidth, Shared
from saccade_server.server.encoding import CROP_PX, crop_jpeg, fovea_jpeg, frame_jpeg
from saccade_server.server.sockets import next_crop, until_one_ends

router = APIRouter(prefix="/api")


class Jpeg(Response):
    media_type = "image/jpeg"


class _JpegStream(StreamingResponse):
    """Always the newest picture: the next one is asked for only when the last has been sent."""

    media_type = "multipart/x-mixed-replace; boundary=frame"

    def __init__(self, shared: Context, feed: Feed, next_jpeg: Callable[[], Awaitable[bytes]]) -> None:
        super().__init__(self._parts())
        self._shared, self._feed, self._next_jpeg = shared, feed, next_jpeg

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._shared.clients.admit("viewers", self._feed.name), suppress(OSError):
            # Starlette alone would notice a client leave only on a write, and a dead source causes none.
            await until_one_ends(self.stream_response(send), self.listen_for_disconnect(receive))

    async def _parts(self) -> AsyncIterator[bytes]:
        yield b"--frame\r\n"
        with suppress(NotNowError):
            while True:
                jpeg = await self._next_jpeg()
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                yield head + jpeg + b"\r\n--frame\r\n"  # a browser shows a part once it sees the boundary


@router.get("/frame.jpg", response_class=Jpeg)
async def frame(shared: Shared, chosen: Chosen) -> Response:
    """The latest frame, at full size. The Saccade-Frame header gives its number."""
    sight = await chosen.sight()
    jpeg = await shared.in_worker(frame_jpeg, chosen.feed, sight)
    return Jpeg(jpeg, headers={"saccade-frame": str(sight.glance.frame)})


@router.get("/fovea.jpg", response_class=Jpeg)
async def fovea(shared: Shared, chosen: Chosen) -> Response:
    """The latest fovea, at source resolution."""
    return Jpeg(await shared.in_worker(fovea_jpeg, await chosen.sight()))


@router.get("/fovea.mjpeg", response_class=Response)
async def fovea_stream(shared: Shared, chosen: Chosen) -> Response:
    """The fovea as a motion JPEG stream."""

    async def next_fovea() -> bytes:
        return await shared.in_worker(fovea_jpeg, await asyncio.wrap_future(chosen.feed.audience.watch()))

    return _JpegStream(shared, chosen.feed, next_fovea)


@router.get("/crop.jpg", response_class=Jpeg)
async def crop(shared: Shared, chosen: Chosen, width: CropWidth = CROP_PX) -> Response:
    """The latest framed picture. With framing off, the whole frame."""
    return Jpeg(await shared.in_worker(crop_jpeg, await chosen.sight(), width))


@router.get("/crop.mjpeg", response_class=Response)
async def crop_stream(shared: Shared, chosen: Chosen, width: CropWidth = CROP_PX) -> Response:
    """The framed picture as a motion JPEG stream."""
    return _JpegStream(shared, chosen.feed, partial(next_crop, shared, chosen.feed, width))
