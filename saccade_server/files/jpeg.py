"""A camera's JPEGs as frames. Each stays compressed, and is decoded only as far as something reads it."""

import re
import threading
from collections.abc import Callable

import numpy as np
import simplejpeg

from saccade_server.files.frame import MAX_VIDEO_PIXELS, Frame, read_only, resize
from saccade_server.files.jpeg_syntax import Jpeg, standard_form

MIN_REDUCED_PX = 360  # the shorter side of a reduced picture, which is enough for the retina and most faces
MAX_STEP = 8  # libjpeg reduces no further
MAX_LENGTH_CHANGE = 0.02  # between two frames; lost data, a cut or the blur of a jolt changes it by more
WARY_FRAMES = 300  # after a broken frame, for which every frame is checked at once

_PADDED = re.compile(r"extraneous bytes before marker 0xd[0-79]")  # at a restart marker, or at the end


class JpegStream:
    """Turns one camera's JPEGs into frames, and calls `on_broken` for each that is damaged or too large.

    Only decoding can tell that a JPEG is whole. If `lazy`, a frame that seems unchanged is not decoded until
    it is read. Should it prove broken then, it shows the last whole picture.
    """

    def __init__(self, on_broken: Callable[[], None], lazy: bool, max_pixels: int = MAX_VIDEO_PIXELS) -> None:
        self._on_broken = on_broken
        self._lazy = lazy
        self._max_pixels = max_pixels
        self._last: Jpeg | None = None
        self._last_whole: Jpeg | None = None
        self._wary_frames = 0

    def frame(self, data: bytes | memoryview | np.ndarray) -> "JpegFrame | None":
        """None if the JPEG is broken."""
        try:
            jpeg = standard_form(bytes(data))
            if jpeg.width * jpeg.height > self._max_pixels:
                raise ValueError("the JPEG is too large")
            frame = JpegFrame(jpeg, self, self._last_whole, self._resembles_last(jpeg))
            self._wary_frames -= self._wary_frames > 0
            if self._wary_frames or not (self._lazy and frame.seems_unchanged):
                frame.check()
                self._last_whole = jpeg
        except ValueError:
            self.note_broken()
            return None
        self._last = jpeg
        return frame

    def note_broken(self) -> None:
        self._wary_frames = WARY_FRAMES
        self._on_broken()

    def note_whole(self, jpeg: Jpeg) -> None:
        if self._last_whole and _is_same_format(jpeg, self._last_whole):  # it may be read long after it came
            self._last_whole = jpeg

    def _resembles_last(self, jpeg: Jpeg) -> bool:
        last = self._last
        if last is None or not _is_same_format(jpeg, last):
            return False
        return abs(len(jpeg.data) - len(last.data)) <= MAX_LENGTH_CHANGE * len(last.data)


class JpegFrame(Frame):
    """Made by a `JpegStream`. Any thread may read it."""

    __slots__ = ("_decoded", "_jpeg", "_lock", "_max_step", "_stand_in", "_stream", "seems_unchanged")

    def __init__(self, jpeg: Jpeg, stream: JpegStream, stand_in: Jpeg | None, seems_unchanged: bool) -> None:
        self.width = jpeg.width
        self.height = jpeg.height
        self.seems_unchanged = seems_unchanged
        self._jpeg = jpeg
        self._stream = stream
        self._stand_in = stand_in  # None once the frame is known to be whole
        self._decoded: dict[tuple[str, int], np.ndarray] = {}  # by colour space and step
        self._lock = threading.Lock()  # so that a detector and a viewer do not both decode the colour
        self._max_step = min(min(self.width, self.height) // MIN_REDUCED_PX, MAX_STEP)

    @property
    def jpeg(self) -> bytes:
        return self._jpeg.data

    @property
    def pixels(self) -> np.ndarray:
        return self._picture("BGR", 1)

    @property
    def plane(self) -> np.ndarray:
        return self._picture("GRAY", 1)

    def reduced(self, max_step: float) -> tuple[np.ndarray, int]:
        step = self._step_within(max_step)
        return self._picture("GRAY", step), step

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        step = self._step_within(min((right - left) / size[0], (bottom - top) / size[1]))
        if ("BGR", 1) in self._decoded:
            step = 1
        rows = slice(top // step, -(-bottom // step))
        columns = slice(left // step, -(-right // step))
        return resize(self._picture("BGR", step)[rows, columns], size)

    def check(self) -> None:
        """Decode the reduced grey, which reads every coefficient. Raises ValueError if the JPEG is broken."""
        step = self._step_within(MAX_STEP)
        self._decoded["GRAY", step] = _decode(self._jpeg, "GRAY", step, strict=True)
        self._stand_in = None

    def _step_within(self, max_step: float) -> int:
        """The largest power of two that is allowed."""
        return 1 << max(int(min(max_step, self._max_step)).bit_length() - 1, 0)

    def _picture(self, colours: str, step: int) -> np.ndarray:
        key = "GRAY" if self._jpeg.is_grey else colours, step
        if key not in self._decoded:
            with self._lock:
                if key not in self._decoded:
                    self._decoded[key] = self._decode_or_conceal(*key)
        return self._decoded[key]

    def _decode_or_conceal(self, colours: str, step: int) -> np.ndarray:
        stand_in, self._stand_in = self._stand_in, None
        if stand_in:
            try:
                picture = _decode(self._jpeg, colours, step, strict=True)
            except ValueError:
                self._stream.note_broken()
                self._jpeg = stand_in
            else:
                self._stream.note_whole(self._jpeg)
                return picture
        return _decode(self._jpeg, colours, step, strict=False)


def _decode(jpeg: Jpeg, colours: str, step: int, strict: bool) -> np.ndarray:
    """If `strict`, raises ValueError for damage that libjpeg would paint grey. Padding is no damage."""
    width = -(-jpeg.width // step)
    height = -(-jpeg.height // step)
    try:
        picture = simplejpeg.decode_jpeg(
            jpeg.data, colours, min_width=width, min_height=height, strict=strict
        )
    except ValueError as warning:
        if strict and _PADDED.search(str(warning)):
            return _decode(jpeg, colours, step, strict=False)
        raise
    return read_only(picture[..., 0] if colours == "GRAY" else picture)


def _is_same_format(one: Jpeg, other: Jpeg) -> bool:
    return one[1:] == other[1:]
