"""Pictures over plain HTTP."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from saccade_server.live.errors import NotNowError
from saccade_server.live.feed import Feed
from saccade_server.server.context import Chosen, Context, Shared
from saccade_server.server.encoding import fovea_jpeg, frame_jpeg
from saccade_server.server.sockets import until_one_ends

router = APIRouter(prefix="/api")


class Jpeg(Response):
    media_type = "image/jpeg"


class _FoveaStream(StreamingResponse):
    """Always the newest fovea: the next one is asked for only when the last has been sent."""

    media_type = "multipart/x-mixed-replace; boundary=frame"

    def __init__(self, shared: Context, feed: Feed) -> None:
        super().__init__(self._parts())
        self._shared, self._feed = shared, feed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._shared.clients.admit("viewers", self._feed.name), suppress(OSError):
            # Starlette alone would notice a client leave only on a write, and a dead source causes none.
            await until_one_ends(self.stream_response(send), self.listen_for_disconnect(receive))

    async def _parts(self) -> AsyncIterator[bytes]:
        yield b"--frame\r\n"
        with suppress(NotNowError):
            while True:
                sight = await asyncio.wrap_future(self._feed.audience.watch())
                jpeg = await self._shared.in_worker(fovea_jpeg, sight)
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
    return _FoveaStream(shared, chosen.feed)
