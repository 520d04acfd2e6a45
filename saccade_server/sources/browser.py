"""The webcam of whoever has the viewer open: the page sends its frames."""

import threading
from collections.abc import Callable

import numpy as np

from saccade_server.errors import SourceError
from saccade_server.files.frame import Frame
from saccade_server.files.images import decode_image
from saccade_server.files.jpeg import MAX_BROKEN_IN_A_ROW, JpegStream
from saccade_server.files.jpeg_syntax import standard_form
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.clocks import ArrivalClock

MAX_UPLOAD_PIXELS = 3840 * 2160
_OPEN_WAIT_S = 0.5
_READ_WAIT_S = 2.5
_WAITING = "waiting for a browser: open the viewer of `saccade serve` and choose to use your webcam"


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

    def receiver(self) -> Callable[[bytes], None]:
        """A function that takes one sender's encoded pictures, and raises InputError for an unusable one."""
        jpegs = JpegStream(self._count_broken_frame, lazy=True)

        def receive(data: bytes) -> None:
            if jpegs.broken_in_a_row >= MAX_BROKEN_IN_A_ROW or not _may_stay_a_jpeg(data):
                self.push(decode_image(data, MAX_UPLOAD_PIXELS))
            elif frame := jpegs.frame(data):
                self.push(frame)
            elif not jpegs.has_given_frame:  # a broken frame among good ones is only skipped
                self.push(decode_image(data, MAX_UPLOAD_PIXELS))

        return receive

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


def _may_stay_a_jpeg(data: bytes) -> bool:
    """Not if it is grey, which an upload stays, or if it has EXIF data, which may ask for a rotation."""
    if not data.startswith(b"\xff\xd8") or b"Exif\0\0" in data:
        return False
    try:
        jpeg = standard_form(data)
    except ValueError:
        return False
    return not jpeg.is_grey and jpeg.width * jpeg.height <= MAX_UPLOAD_PIXELS
