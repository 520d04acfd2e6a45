"""Linux's video devices: their files, their names and the format that a driver is set to."""

import os
import re
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

DEVICES = Path("/dev")

# From linux/videodev2.h, for 64-bit machines.
_VIDIOC_G_FMT = 0xC0D05604
_BUF_TYPE_VIDEO_CAPTURE = 1
_FORMAT_BYTES = 208  # of struct v4l2_format
_PIX_FORMAT = struct.Struct("=8xII4s4xII")  # its width, height, pixelformat, bytesperline and sizeimage


class PixelFormat(NamedTuple):
    fourcc: str
    width: int
    height: int
    stride: int  # the bytes in a row of the first plane, padding included
    buffer_bytes: int


def device_path(spec: str) -> Path:
    return DEVICES / f"video{int(spec)}" if spec.isdigit() else Path(spec)


def device_numbers() -> list[int]:
    matches = (re.fullmatch(r"video([0-9]+)", path.name) for path in DEVICES.glob("video*"))
    return sorted(int(match[1]) for match in matches if match)


def device_name(number: int) -> str | None:
    try:
        return Path(f"/sys/class/video4linux/video{number}/name").read_text(errors="replace").strip()
    except OSError:
        return None


def current_format(spec: str) -> PixelFormat | None:
    """The device's format, or None if it is no single-planar V4L2 camera. This works while it streams."""
    if sys.platform == "linux":
        import fcntl  # Windows has none

        answer = bytearray(struct.pack("=I", _BUF_TYPE_VIDEO_CAPTURE).ljust(_FORMAT_BYTES, b"\0"))
        with suppress(OSError):
            device = os.open(device_path(spec), os.O_RDWR | os.O_NONBLOCK)
            try:
                fcntl.ioctl(device, _VIDIOC_G_FMT, answer)
            finally:
                os.close(device)
            width, height, fourcc, stride, buffer_bytes = _PIX_FORMAT.unpack_from(answer)
            return PixelFormat(fourcc.decode("latin-1"), width, height, stride, buffer_bytes)
    return None
