"""A camera's JPEGs as frames. Each stays compressed, and is decoded only as far as something reads it."""

import threading
from collections.abc import Callable

import cv2
import numpy as np

from saccade_server.files.frame import MAX_VIDEO_PIXELS, Frame, read_only, resize
from saccade_server.files.jpeg_codec import Form, decode
from saccade_server.files.jpeg_syntax import Jpeg, standard_form

MIN_REDUCED_PX = 360  # the shorter side of a reduced picture, which is enough for the retina and most faces
MAX_STEP = 8  # libjpeg reduces no further
MAX_LENGTH_CHANGE = 0.02  # between two frames; lost data, a cut or the blur of a jolt changes it by more
WARY_FRAMES = 300  # after a broken frame, for which every frame is checked at once

USUAL_SHARE = 0.3  # of the frames that are read; a richer form that is needed this often is decoded first
SHARE_GAIN = 0.04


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
        self._shares: dict[Form, float] = {}  # how often each form was needed lately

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

    def first_form(self, needed: Form) -> Form:
        """What to decode for a frame's first reader. Most of the work is the same for every form, so a second
        decoding is worth avoiding. A run that is to repeat exactly must not depend on earlier readers.
        """
        if not self._lazy:
            return needed
        self._shares = {form: share * (1 - SHARE_GAIN) for form, share in self._shares.items()}
        usual = [needed, *(form for form, share in self._shares.items() if share > USUAL_SHARE)]
        return Form(any(form.in_colour for form in usual), min(form.step for form in usual))

    def note_needed(self, form: Form) -> None:
        self._shares = {**self._shares, form: self._shares.get(form, 0.0) + SHARE_GAIN}

    def _resembles_last(self, jpeg: Jpeg) -> bool:
        last = self._last
        if last is None or not _is_same_format(jpeg, last):
            return False
        return abs(len(jpeg.data) - len(last.data)) <= MAX_LENGTH_CHANGE * len(last.data)


class JpegFrame(Frame):
    """Made by a `JpegStream`. Any thread may read it."""

    __slots__ = (
        "_coarsest",
        "_decoded",
        "_jpeg",
        "_lock",
        "_read",
        "_stand_in",
        "_stream",
        "seems_unchanged",
    )

    def __init__(self, jpeg: Jpeg, stream: JpegStream, stand_in: Jpeg | None, seems_unchanged: bool) -> None:
        self.width = jpeg.width
        self.height = jpeg.height
        self.seems_unchanged = seems_unchanged
        self._jpeg = jpeg
        self._stream = stream
        self._stand_in = stand_in  # None once the frame is known to be whole
        self._decoded: dict[Form, np.ndarray] = {}
        self._read: dict[Form, np.ndarray] = {}  # each is a decoded picture, or is derived from one
        self._lock = threading.Lock()  # so that a detector and a viewer do not both decode the colour
        self._coarsest = _coarsest_grey(min(self.width, self.height))

    @property
    def jpeg(self) -> bytes:
        return self._jpeg.data

    @property
    def pixels(self) -> np.ndarray:
        return self._picture(Form(not self._jpeg.is_grey, 1))

    @property
    def plane(self) -> np.ndarray:
        return self._picture(Form(False, 1))

    def reduced(self, max_step: float) -> tuple[np.ndarray, int]:
        form = self._coarsest if max_step >= self._coarsest.step else Form(False, _power_of_two(max_step))
        return self._picture(form), form.step

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        in_colour = not self._jpeg.is_grey
        step = _power_of_two(min((right - left) / size[0], (bottom - top) / size[1], self._coarsest.step))
        picture = self._decoded.get(Form(in_colour, 1))
        if picture is None:
            picture = self._picture(Form(in_colour, step))
        else:
            step = 1
        return resize(picture[top // step : -(-bottom // step), left // step : -(-right // step)], size)

    def check(self) -> None:
        """Raises ValueError if the JPEG is broken. Even reduced grey reads every coefficient."""
        form = self._stream.first_form(self._coarsest)
        self._decoded[form] = decode(self._jpeg, form, strict=True)
        self._stand_in = None

    def _picture(self, form: Form) -> np.ndarray:
        if form not in self._read:
            with self._lock:
                if form not in self._read:
                    self._read[form] = self._derive(form)
                    self._stream.note_needed(form)
        return self._read[form]

    def _derive(self, form: Form) -> np.ndarray:
        source = next((each for each in self._decoded if each.covers(form)), None)
        if source is None:
            source = form if self._decoded else self._stream.first_form(form)
            self._decoded[source] = self._decode_or_conceal(source)
        picture = self._decoded[source]
        if picture.ndim == 3 and not form.in_colour:
            picture = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        if source.step != form.step:
            picture = cv2.resize(picture, form.size_of(self._jpeg), interpolation=cv2.INTER_AREA)
        return read_only(picture)

    def _decode_or_conceal(self, form: Form) -> np.ndarray:
        stand_in, self._stand_in = self._stand_in, None
        if stand_in:
            try:
                picture = decode(self._jpeg, form, strict=True)
            except ValueError:
                self._stream.note_broken()
                self._jpeg = stand_in
            else:
                self._stream.note_whole(self._jpeg)
                return picture
        return decode(self._jpeg, form, strict=False)


def _coarsest_grey(shorter_side_px: int) -> Form:
    return Form(False, _power_of_two(min(shorter_side_px / MIN_REDUCED_PX, MAX_STEP)))


def _power_of_two(most: float) -> int:
    """The largest that is no more than `most`, or 1."""
    return 1 << max(int(most).bit_length() - 1, 0)


def _is_same_format(one: Jpeg, other: Jpeg) -> bool:
    return one[1:] == other[1:]
