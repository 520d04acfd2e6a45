"""The webcam of whoever has the viewer open: the page sends its frames."""

import threading
from contextlib import suppress

import numpy as np

from saccade_server.errors import InputError, SourceError
from saccade_server.files.frame import Frame
from saccade_server.files.images import decode_image
from saccade_server.files.jpeg import BrokenJpegError, JpegFrame
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.clocks import ArrivalClock

_OPEN_WAIT_S = 0.5
_READ_WAIT_S = 2.5
_WAITING = "waiting for a browser: open the viewer of `saccade serve` and choose to use your webcam"


def decode_upload(data: bytes, max_pixels: int) -> np.ndarray | Frame:
    """A JPEG stays compressed, unless its EXIF data may ask for a rotation. Raises InputError."""
    if data.startswith(b"\xff\xd8") and b"Exif\0\0" not in data:
        with suppress(BrokenJpegError):
            return JpegFrame(data, max_pixels)
    return decode_image(data, max_pixels)


class BrowserSource(Source):
    """Gives the newest frame that was passed to `push`, which any thread may call."""

    live = True

    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._image: np.ndarray | Frame | None = None
        self._clock = ArrivalClock()

    def push(self, image: np.ndarray | Frame) -> None:
        with self._arrived:
            self._image = image
            self._arrived.notify()

    def open(self) -> None:
        with self._arrived:
            self._wait(_OPEN_WAIT_S)
        self._clock = ArrivalClock()

    def read(self) -> TimedFrame:
        with self._arrived:
            image = self._wait(_READ_WAIT_S)
            self._image = None
        return TimedFrame(image, self._clock.now())

    def _wait(self, seconds: float) -> np.ndarray | Frame:
        self._arrived.wait_for(lambda: self._image is not None, seconds)
        if self._image is None:
            raise SourceError(_WAITING)
        return self._image
