"""Opens a camera, agrees on a format, and reads its frames.

On Linux, OpenCV hands over the driver's buffer, and a JPEG or raw frame converts only what is read of it.
For other formats and systems, OpenCV converts every frame to BGR.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import cv2
import numpy as np

from saccade_server.errors import SourceError
from saccade_server.files.frame import Frame, read_only
from saccade_server.files.jpeg import MAX_BROKEN_IN_A_ROW, JpegStream
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.camera import macos, raw, v4l2
from saccade_server.sources.clocks import ArrivalClock

_READ_RETRY_S = 1.0  # some cameras fail a few reads, especially while starting
_JPEG_FORMATS = ("MJPG", "JPEG")

FrameParser = Callable[[np.ndarray], Frame | None]  # takes a driver's buffer, and counts it if it is broken


class _OnlyBrokenFramesError(SourceError):
    pass


class CameraSource(Source):
    """`spec` is a number or a device path; `size` is the width and height to ask for, and `fps` the rate."""

    live = True

    def __init__(self, spec: str, size: tuple[int, int] | None = None, fps: float | None = None) -> None:
        self._spec = spec
        self._size = size
        self._asked_fps = fps
        self._capture: cv2.VideoCapture | None = None
        self._parse: FrameParser | None = None  # None while OpenCV converts
        self._first: Frame | None = None
        self._clock = ArrivalClock()
        self.mode = ""  # the pixel format and rate that the driver granted

    def open(self) -> None:
        self.close()
        self.warning = None
        own_format = v4l2.current_format(self._spec)  # OpenCV changes it on opening
        self._capture = capture = _open_capture(self._spec)
        try:
            if capture.isOpened():
                self._request_mode(capture, own_format)
                self._first = self._first_frame(capture)
            # A busy camera may open successfully and then deliver no frames.
            if self._first is None:
                raise SourceError(self._open_error())
        except SourceError:
            self.close()
            raise
        self.mode = _mode_of(capture)
        self._clock = ArrivalClock()

    def read(self) -> TimedFrame | None:
        if self._capture is None:
            return None
        frame = self._first or self._next_frame(self._capture)
        self._first = None
        if frame is None:
            raise SourceError(f"camera {self._spec} stopped sending pictures; check its cable")
        return TimedFrame(frame, self._clock.now())

    def close(self) -> None:
        if self._capture:
            self._capture.release()
        self._capture = self._first = None

    def _request_mode(self, capture: cv2.VideoCapture, own_format: v4l2.PixelFormat | None) -> None:
        # Uncompressed, 720p fills USB 2 at 10 fps.
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
        # Without MJPG, OpenCV takes the first format on a list of its own, which starts with RGB.
        if own_format and own_format.fourcc in raw.RAW_FRAMES and _fourcc_of(capture) not in _JPEG_FORMATS:
            capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*own_format.fourcc))
        if self._size:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
        if self._asked_fps:
            capture.set(cv2.CAP_PROP_FPS, self._asked_fps)

    def _first_frame(self, capture: cv2.VideoCapture) -> Frame | None:
        """Choose who converts the frames, and read one."""
        # A multi-planar device has no layout here, because OpenCV does not copy its buffers safely.
        layout = v4l2.current_format(self._spec)
        is_jpeg = layout is not None and layout.fourcc in _JPEG_FORMATS
        self._parse = None
        if is_jpeg:
            self._parse = JpegStream(self._count_broken_frame, lazy=True).frame
        elif layout and raw.is_raw(layout):
            self._parse = partial(self._raw_frame, layout)
        if self._parse:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        try:
            return self._next_frame(capture)
        except _OnlyBrokenFramesError:
            if not is_jpeg:
                raise
            # OpenCV's decoder accepts more, such as a camera that makes the same mistake in every frame.
            self._parse = None
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 1)
            if (frame := self._next_frame(capture)) is None:
                raise
        self.warning = f"camera {self._spec} sends faulty JPEG frames; decoding them leniently, and slower"
        return frame

    def _raw_frame(self, layout: v4l2.PixelFormat, buffer: np.ndarray) -> Frame | None:
        # OpenCV 4.11 gives one row with all the bytes. Others give only as many as an unpadded picture has.
        if len(buffer) > 1 and raw.is_padded(layout):
            raise SourceError(
                f"camera {self._spec} pads its rows at {layout.width}x{layout.height}, which OpenCV cannot "
                "read; choose a --camera-size whose width is a multiple of 128, such as 1280x720"
            )
        try:
            return raw.RAW_FRAMES[layout.fourcc](buffer.reshape(-1), layout)
        except raw.ShortBufferError:
            self._count_broken_frame()
            return None

    def _next_frame(self, capture: cv2.VideoCapture) -> Frame | None:
        """The next whole frame, or None if the camera sends nothing."""
        if self._parse is None:
            image = _retried(lambda: _converted_image(capture))
            return None if image is None else Frame(read_only(np.ascontiguousarray(image)))
        for _ in range(MAX_BROKEN_IN_A_ROW):
            buffer = _retried(lambda: _driver_buffer(capture))
            if buffer is None:
                return None
            if frame := self._parse(buffer):
                return frame
        raise _OnlyBrokenFramesError(
            f"camera {self._spec} sends only broken frames, which are cut short or damaged; "
            "try another cable or USB port, or a smaller --camera-size"
        )

    def _open_error(self) -> str:
        camera = f"camera {self._spec}"
        if sys.platform != "linux":
            settings = "Privacy & Security" if sys.platform == "darwin" else "Privacy"
            return (
                f"{camera} is missing, busy or denied; plug it in, close other programs that use it, "
                f"and allow this terminal under Settings > {settings} > Camera"
            )
        device = v4l2.device_path(self._spec)
        if not device.exists():
            return f"there is no {camera}; plug it in, or list the others with: saccade cameras"
        if not os.access(device, os.R_OK | os.W_OK):
            return f"no permission to use {camera}; add yourself to the 'video' group and log in again"
        return f"{camera} is busy or gives no pictures; close the program using it, or see: saccade cameras"


def _open_capture(spec: str) -> cv2.VideoCapture:
    if "OPENCV_LOG_LEVEL" not in os.environ:  # OpenCV would print its own guess at why a camera fails
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)  # the function moved in OpenCV 4.13
    device = int(spec) if spec.isdigit() else spec
    backend = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY
    capture = cv2.VideoCapture(device, backend)
    if sys.platform == "darwin" and not capture.isOpened() and macos.wait_for_permission():
        capture = cv2.VideoCapture(device, backend)
    return capture


def _retried(read: Callable[[], np.ndarray | None]) -> np.ndarray | None:
    deadline = time.monotonic() + _READ_RETRY_S
    while True:
        with suppress(cv2.error):  # raised for a single corrupt JPEG
            if (array := read()) is not None:
                return array
        if time.monotonic() > deadline:
            return None
        time.sleep(0.02)


def _converted_image(capture: cv2.VideoCapture) -> np.ndarray | None:
    found, image = capture.read()
    if not found:
        return None
    if image.ndim == 3 or len(image) > 1:
        return image
    # One row of bytes is BGR as OpenCV 4.11 returns it, or an old buffer left after a JPEG failed to decode.
    width = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH))
    height = int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
    return image.reshape(height, width, 3) if image.size == 3 * width * height else None


def _driver_buffer(capture: cv2.VideoCapture) -> np.ndarray | None:
    """Unlike `read`, this tells an empty buffer, which is a broken frame, from no buffer."""
    if not capture.grab():
        return None
    found, buffer = capture.retrieve()
    return buffer if found else np.empty((1, 0), np.uint8)


def _fourcc_of(capture: cv2.VideoCapture) -> str:
    code = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little").strip()
    return code.decode() if code.isalnum() else ""


def _mode_of(capture: cv2.VideoCapture) -> str:
    fps = capture.get(cv2.CAP_PROP_FPS)
    parts = [_fourcc_of(capture), f"at {fps:g} fps" if 0 < fps < 1000 else ""]
    return " ".join(filter(None, parts))
