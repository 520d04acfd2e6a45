"""A camera attached to this machine, read through OpenCV."""

import ctypes
import logging
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.errors import SourceError
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.clocks import ArrivalClock

DEVICES = Path("/dev")
_MAX_INDEXES = 10  # tried on systems that have no device files
_READ_RETRY_S = 1.0  # some cameras fail a few reads, especially while starting
UNDECIDED = 0  # macOS's AVAuthorizationStatusNotDetermined
GRANTED = 3  # AVAuthorizationStatusAuthorized
_PROMPT_TIMEOUT_S = 60

log = logging.getLogger(__name__)


class CameraInfo(NamedTuple):
    spec: str
    name: str
    width: int
    height: int
    mode: str


class CameraSource(Source):
    """`spec` is a number or a device path; `size` is the width and height to ask for, and `fps` the rate."""

    live = True

    def __init__(self, spec: str, size: tuple[int, int] | None = None, fps: float | None = None) -> None:
        self._spec = spec
        self._size = size
        self._asked_fps = fps
        self._capture: cv2.VideoCapture | None = None
        self._first: np.ndarray | None = None
        self._clock = ArrivalClock()
        self.mode = ""  # the pixel format and rate that the driver granted

    def open(self) -> None:
        self.close()
        if "OPENCV_LOG_LEVEL" not in os.environ:  # OpenCV would print its own guess at why a camera fails
            getattr(cv2.utils, "logging", cv2).setLogLevel(0)  # the function moved in OpenCV 4.13
        device = int(self._spec) if self._spec.isdigit() else self._spec
        backend = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY
        capture = cv2.VideoCapture(device, backend)
        if sys.platform == "darwin" and not capture.isOpened() and _wait_for_macos_permission():
            capture = cv2.VideoCapture(device, backend)
        self._capture = capture
        # Uncompressed, 720p fills USB 2 at 10 fps. A camera without MJPG keeps its own format.
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
        if self._size:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
        if self._asked_fps:
            capture.set(cv2.CAP_PROP_FPS, self._asked_fps)
        # A busy camera may open successfully and then deliver no frames.
        self._first = _next_image(capture) if capture.isOpened() else None
        if self._first is None:
            self.close()
            raise SourceError(self._open_error())
        self.mode = _mode_of(capture)
        self._clock = ArrivalClock()

    def read(self) -> TimedFrame | None:
        if self._capture is None:
            return None
        image = _next_image(self._capture) if self._first is None else self._first
        self._first = None
        if image is None:
            raise SourceError(f"camera {self._spec} stopped sending pictures; check its cable")
        return TimedFrame(image, self._clock.now())

    def close(self) -> None:
        if self._capture:
            self._capture.release()
        self._capture = self._first = None

    def _open_error(self) -> str:
        camera = f"camera {self._spec}"
        if sys.platform != "linux":
            settings = "Privacy & Security" if sys.platform == "darwin" else "Privacy"
            return (
                f"{camera} is missing, busy or denied; plug it in, close other programs that use it, "
                f"and allow this terminal under Settings > {settings} > Camera"
            )
        device = DEVICES / f"video{int(self._spec)}" if self._spec.isdigit() else Path(self._spec)
        if not device.exists():
            return f"there is no {camera}; plug it in, or list the others with: saccade cameras"
        if not os.access(device, os.R_OK | os.W_OK):
            return f"no permission to use {camera}; add yourself to the 'video' group and log in again"
        return f"{camera} is busy or gives no pictures; close the program using it, or see: saccade cameras"


def list_cameras() -> list[CameraInfo]:
    """The cameras that open and deliver a frame."""
    numbers: list[int] = list(range(_MAX_INDEXES))
    if sys.platform == "linux":
        matches = (re.fullmatch(r"video([0-9]+)", path.name) for path in DEVICES.glob("video*"))
        numbers = sorted(int(match[1]) for match in matches if match)
    cameras = []
    for number in numbers:
        with suppress(SourceError), CameraSource(str(number)) as source:
            height, width = next(iter(source)).image.shape[:2]
            cameras.append(CameraInfo(str(number), _name_of(number), width, height, source.mode))
    return cameras


def _next_image(capture: cv2.VideoCapture) -> np.ndarray | None:
    deadline = time.monotonic() + _READ_RETRY_S
    while True:
        with suppress(cv2.error):  # raised for a single corrupt JPEG
            found, image = capture.read()
            if found:
                return image
        if time.monotonic() > deadline:
            return None
        time.sleep(0.02)


def _mode_of(capture: cv2.VideoCapture) -> str:
    code = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little").strip()
    fps = capture.get(cv2.CAP_PROP_FPS)
    parts = [code.decode() if code.isalnum() else "", f"at {fps:g} fps" if 0 < fps < 1000 else ""]
    return " ".join(filter(None, parts))


def _name_of(number: int) -> str:
    try:
        return Path(f"/sys/class/video4linux/video{number}/name").read_text(errors="replace").strip()
    except OSError:
        return f"camera {number}"


def _wait_for_macos_permission() -> bool:
    """Wait for the answer to the permission prompt, which OpenCV shows but does not wait for."""
    deadline = time.monotonic() + _PROMPT_TIMEOUT_S
    if _macos_permission() == UNDECIDED:
        log.warning("waiting for you to allow the camera in the system's prompt")
    while (answer := _macos_permission()) == UNDECIDED and time.monotonic() < deadline:
        time.sleep(0.1)
    return answer == GRANTED


def _macos_permission() -> int | None:
    """`[AVCaptureDevice authorizationStatusForMediaType:AVMediaTypeVideo]`, or None if unavailable."""
    pointer = ctypes.c_void_p
    try:
        framework = ctypes.CDLL("/System/Library/Frameworks/AVFoundation.framework/AVFoundation")
        runtime = ctypes.CDLL("/usr/lib/libobjc.A.dylib")
        video = pointer.in_dll(framework, "AVMediaTypeVideo")
    except (OSError, ValueError):
        return None
    by_name = ctypes.CFUNCTYPE(pointer, ctypes.c_char_p)
    device = by_name(("objc_getClass", runtime))(b"AVCaptureDevice")
    question = by_name(("sel_registerName", runtime))(b"authorizationStatusForMediaType:")
    send = ctypes.CFUNCTYPE(ctypes.c_long, pointer, pointer, pointer)(("objc_msgSend", runtime))
    return send(device, question, video) if device else None
