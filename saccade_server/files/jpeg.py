"""A camera's JPEG as a frame. It stays compressed, and only reduced grey is decoded until more is read."""

import re
import struct
import threading
from functools import cache

import numpy as np
import simplejpeg

from saccade_server.errors import InputError
from saccade_server.files.frame import MAX_VIDEO_PIXELS, Frame, read_only

MIN_REDUCED_PX = 360  # the shorter side of the reduced grey, which the retina and most faces need no more of

# The markers that begin a JPEG's segments.
_START = b"\xff\xd8"
_END = b"\xff\xd9"
_BASELINE = 0xC0
_HUFFMAN_TABLES = 0xC4
_SCAN = 0xDA
_FRAME_HEADERS = (_BASELINE, 0xC1, 0xC2)
# Tables, the restart interval, and Adobe's colour transform. Other segments hold only metadata.
_NEEDED = (*_FRAME_HEADERS, _HUFFMAN_TABLES, 0xDB, 0xDD, 0xEE, _SCAN)
_SEGMENT = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)
_MAX_SEGMENTS = 256
_PADDED = re.compile(r"extraneous bytes before marker 0xd[0-79]")  # at a restart marker, or at the end


class BrokenJpegError(InputError):
    """The bytes are not a whole JPEG of 8-bit grey or colour and of a usable size."""


class JpegFrame(Frame):
    """Raises BrokenJpegError for a damaged picture, and for one of more than `max_pixels`.

    `jpeg` is the same picture without the camera's padding and metadata, in a form that any browser shows.
    """

    __slots__ = ("_bgr", "_greys", "_is_grey", "_lock", "_step", "jpeg")

    def __init__(self, data: bytes | memoryview | np.ndarray, max_pixels: int = MAX_VIDEO_PIXELS) -> None:
        self.jpeg, self.width, self.height, components = _normalised(bytes(data))
        if self.width * self.height > max_pixels:
            raise BrokenJpegError(f"a JPEG frame of {self.width}x{self.height} is too large")
        self._is_grey = components == 1
        self._step = 1
        while self._step < 8 and min(self.width, self.height) >= 2 * self._step * MIN_REDUCED_PX:
            self._step *= 2
        self._bgr: np.ndarray | None = None
        self._lock = threading.Lock()  # so that the eye and a viewer do not both decode the colour
        self._greys = {self._step: self._checked_grey()}

    @property
    def pixels(self) -> np.ndarray:
        if self._is_grey:
            return self.plane
        with self._lock:
            if self._bgr is None:
                self._bgr = self._decode("BGR", 1)
            return self._bgr

    @property
    def plane(self) -> np.ndarray:
        return self.reduced(1)[0]

    def reduced(self, max_step: float) -> tuple[np.ndarray, int]:
        step = self._step
        while step > max(max_step, 1):
            step //= 2
        if step not in self._greys:
            self._greys[step] = self._decode("GRAY", step)
        return self._greys[step], step

    def _checked_grey(self) -> np.ndarray:
        """Even reduced grey reads every coefficient, so it finds all the damage that a decoder can."""
        try:
            try:
                return self._decode("GRAY", self._step, strict=True)
            except ValueError as warning:
                if not _PADDED.search(str(warning)):
                    raise
                return self._decode("GRAY", self._step)
        except ValueError as error:
            raise BrokenJpegError(f"a JPEG frame is damaged: {error}") from None

    def _decode(self, colours: str, step: int, strict: bool = False) -> np.ndarray:
        width = -(-self.width // step)
        height = -(-self.height // step)
        picture = simplejpeg.decode_jpeg(
            self.jpeg, colours, min_width=width, min_height=height, strict=strict
        )
        return read_only(picture[..., 0] if colours == "GRAY" else picture)


def _normalised(data: bytes) -> tuple[bytes, int, int, int]:
    """The JPEG with only its needed segments; its width and height; and its number of components."""
    segments, scan_start = _header(data)
    frame_header = next((segment for segment in segments if segment[1] in _FRAME_HEADERS), b"")
    if len(frame_header) < 10:
        raise BrokenJpegError("a JPEG frame is damaged: it does not state its size")
    bits, height, width, components = struct.unpack_from(">BHHB", frame_header, 4)
    if bits != 8 or components not in (1, 3) or not (width and height):
        raise BrokenJpegError("a JPEG frame is not 8-bit grey or colour")
    if not any(segment[1] == _HUFFMAN_TABLES for segment in segments):
        segments.insert(-1, _standard_tables())
    # Some cameras leave the end marker out. Decoding tells whether the picture is whole.
    end = data.rfind(_END, scan_start)
    scan = data[scan_start:].rstrip(b"\0") if end < 0 else memoryview(data)[scan_start:end]
    return b"".join([_START, *segments, scan, _END]), width, height, components


def _header(data: bytes) -> tuple[list[bytes], int]:
    """The needed segments up to the first scan's header, and the offset at which that scan's data starts."""
    at = data.find(_START)
    segments = []
    for _ in range(_MAX_SEGMENTS if at >= 0 else 0):
        found = _SEGMENT.search(data, at)
        if not found:
            break
        marker = found[1][0]
        at = found.start() + 2 + max(int.from_bytes(found[2]), 2)
        if marker in _NEEDED:
            segments.append(data[found.start() : at])
        if marker == _SCAN:
            return segments, at
    raise BrokenJpegError("a JPEG frame is damaged: its header is missing or cut off")


@cache
def _standard_tables() -> bytes:
    """The Huffman tables of the standard's annex K, which webcams use and omit. libjpeg writes the same."""
    segments, _ = _header(simplejpeg.encode_jpeg(np.zeros((8, 8, 3), np.uint8)))
    return b"".join(segment for segment in segments if segment[1] == _HUFFMAN_TABLES)
