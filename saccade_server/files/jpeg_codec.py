"""Decodes and encodes JPEGs through libjpeg-turbo.

simplejpeg is preferred, as it reports damage and prints nothing. Where it has no wheel, OpenCV stands in, and
only a frame that lacks its end marker is known to be broken.

JPEG has no checksum, so some overwritten bytes go unnoticed by either.
"""

import re
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.files.jpeg_syntax import Jpeg

try:
    import simplejpeg
except ImportError:
    simplejpeg = None

MAX_PADDING_BYTES = 16  # before a marker; more are left over from damage, unless they are final zeros
_EXTRA_BYTES = re.compile(r"(\d+) extraneous bytes before marker 0xd[0-79]")  # a restart marker, or the end
_OPENCV_GREY_FLAGS = {
    1: cv2.IMREAD_GRAYSCALE,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}


class Form(NamedTuple):
    """What a JPEG is decoded to. Each pixel covers `step` a side: 1, 2, 4 or 8."""

    in_colour: bool
    step: int

    def covers(self, other: "Form") -> bool:
        return self.in_colour >= other.in_colour and self.step <= other.step

    def size_of(self, jpeg: Jpeg) -> tuple[int, int]:
        return -(-jpeg.width // self.step), -(-jpeg.height // self.step)


def decode(jpeg: Jpeg, form: Form, strict: bool) -> np.ndarray:
    """If `strict`, raises ValueError for damage that libjpeg would paint grey. Padding is no damage."""
    if simplejpeg is None:
        return _decode_with_opencv(jpeg, form, strict)
    width, height = form.size_of(jpeg)
    picture = np.empty((height, width, 3) if form.in_colour else (height, width), np.uint8)
    colours = "BGR" if form.in_colour else "GRAY"
    try:
        simplejpeg.decode_jpeg(
            jpeg.data, colours, min_width=width, min_height=height, buffer=picture, strict=strict
        )
    except ValueError as warning:
        # libjpeg decodes to the end despite a warning, and only the first is reported. If that is of padding,
        # a later loss still shows, as the grey that it paints where data is missing.
        if not _is_padding(str(warning), jpeg) or (picture[-1, -8:] == 128).all():
            raise
    return picture


def _is_padding(warning: str, jpeg: Jpeg) -> bool:
    extra = _EXTRA_BYTES.search(warning)
    return bool(
        extra and (int(extra[1]) <= MAX_PADDING_BYTES or jpeg.data[:-2].endswith(bytes(int(extra[1]))))
    )


def _decode_with_opencv(jpeg: Jpeg, form: Form, strict: bool) -> np.ndarray:
    flags = _OPENCV_GREY_FLAGS[form.step] | (cv2.IMREAD_COLOR if form.in_colour else 0)
    is_cut_off = strict and not jpeg.had_end_marker
    picture = None if is_cut_off else cv2.imdecode(np.frombuffer(jpeg.data, np.uint8), flags)
    if picture is None:
        raise ValueError("the JPEG is damaged")
    return picture


def encode(picture: np.ndarray, quality: int) -> bytes:
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def as_jpeg(frame: Frame, quality: int) -> bytes:
    """The camera's own JPEG if there is one, whatever its quality."""
    if frame.jpeg:
        return frame.jpeg
    if simplejpeg and (planes := frame.jfif_planes()):
        return simplejpeg.encode_jpeg_yuv_planes(*planes, quality)
    return encode(frame.pixels, quality)
