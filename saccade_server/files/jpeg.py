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
MAX_LENGTH_CHANGE = 0.02  # between two frames; lost data, most cuts and the blur of a jolt change it by more
WARY_FRAMES = 300  # after a broken frame, for which every frame is checked at once
MAX_BROKEN_IN_A_ROW = 30  # from which a source should give up, or turn to a more lenient decoder
USUAL_SHARE = 0.3  # of the frames; a form that is read this often is decoded in the first pass
SHARE_GAIN = 0.04  # the weight of one frame in that running mean


class JpegStream:
    """Turns one camera's JPEGs into frames, and calls `on_broken` for each that is damaged or too large.

    Only decoding can tell that a JPEG is whole. If `lazy`, a frame of about the same length as the last is
    not decoded until it is read. Should it prove broken then, it shows the last whole picture.
    """

    def __init__(self, on_broken: Callable[[], None], lazy: bool) -> None:
        self.broken_in_a_row = 0
        self._on_broken = on_broken
        self._lazy = lazy
        self._count = 0  # numbers the frames
        self._wary_until = 0  # a frame's number
        self._last: Jpeg | None = None
        self._last_whole: tuple[int, Jpeg] | None = None  # with its number
        self._lock = threading.Lock()  # guards `_last_whole`, as any thread may be the first to read a frame
        self._read_shares: dict[Form, float] = {}  # the share of recent frames that were read in each form

    @property
    def has_given_frame(self) -> bool:
        return self._last is not None

    def frame(self, data: bytes | memoryview | np.ndarray) -> "JpegFrame | None":
        """None if the JPEG is broken."""
        self._count += 1
        try:
            jpeg = standard_form(bytes(data))
            if jpeg.width * jpeg.height > MAX_VIDEO_PIXELS:
                raise ValueError("the JPEG is too large")
            may_wait = self._lazy and self._count > self._wary_until and _are_alike(jpeg, self._last)
            stand_in = self._last_whole[1] if may_wait and self._last_whole else None
            frame = JpegFrame(jpeg, self, self._count, stand_in)
        except ValueError:
            self.broken_in_a_row += 1
            self.note_broken()
            return None
        self.broken_in_a_row = 0
        self._last = jpeg
        return frame

    def note_broken(self) -> None:
        self._wary_until = self._count + WARY_FRAMES
        self._on_broken()

    def note_whole(self, number: int, jpeg: Jpeg) -> None:
        with self._lock:
            if self._last_whole is None or number > self._last_whole[0]:
                self._last_whole = number, jpeg

    def note_read(self, form: Form) -> None:
        # A new dict each time, as another thread may be iterating over the old one.
        self._read_shares = {**self._read_shares, form: self._read_shares.get(form, 0.0) + SHARE_GAIN}

    def first_pass(self, needed: Form) -> Form:
        """A form that covers the `needed` one, and all that frames are usually read in.

        Entropy decoding is most of the work for every form, so a second pass is worth avoiding.
        Derived pictures differ by rounding, so a run that must repeat exactly does without this.
        """
        if not self._lazy:
            return needed
        self._read_shares = {form: share * (1 - SHARE_GAIN) for form, share in self._read_shares.items()}
        usual = [needed, *(form for form, share in self._read_shares.items() if share > USUAL_SHARE)]
        return Form(any(form.in_colour for form in usual), min(form.step for form in usual))


class JpegFrame(Frame):
    """Made by a `JpegStream`. Any thread may read it.

    With no `stand_in` it is checked at once, and raises ValueError if it is broken.
    """

    def __init__(self, jpeg: Jpeg, stream: JpegStream, number: int, stand_in: Jpeg | None) -> None:
        self.width = jpeg.width
        self.height = jpeg.height
        self.seems_unchanged = stand_in is not None
        self._jpeg = jpeg
        self._stream = stream
        self._number = number
        self._stand_in = stand_in  # None once the frame has been checked
        self._passes: dict[Form, np.ndarray] = {}  # what the decoder gave
        self._pictures: dict[Form, np.ndarray] = {}  # what readers got: those, or pictures derived from them
        self._lock = threading.Lock()  # so that a detector and a viewer do not both decode the colour
        step = _power_of_two(min(jpeg.width / MIN_REDUCED_PX, jpeg.height / MIN_REDUCED_PX, MAX_STEP))
        self._coarsest = Form(False, step)
        if stand_in is None:  # even reduced grey reads every coefficient
            self._decode_checked(stream.first_pass(self._coarsest))

    @property
    def jpeg(self) -> bytes:
        """Unchecked until the frame has been read. It becomes the stand-in if it then proves broken."""
        return self._jpeg.data

    @property
    def pixels(self) -> np.ndarray:
        return self._picture(Form(True, 1))

    @property
    def plane(self) -> np.ndarray:
        return self._picture(Form(False, 1))

    def reduced(self, max_step: float) -> tuple[np.ndarray, int]:
        form = self._coarsest if max_step >= self._coarsest.step else Form(False, _power_of_two(max_step))
        return self._picture(form), form.step

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        step = _power_of_two(min((right - left) / size[0], (bottom - top) / size[1], self._coarsest.step))
        picture = self._passes.get(Form(True, 1))
        if picture is None:
            picture = self._picture(Form(True, step))
        else:  # reducing all of it first would cost more
            step = 1
        return resize(picture[top // step : -(-bottom // step), left // step : -(-right // step)], size)

    def _picture(self, form: Form) -> np.ndarray:
        if form not in self._pictures:
            with self._lock:
                if form not in self._pictures:
                    self._pictures[form] = self._derive(form)
                    self._stream.note_read(form)
        return self._pictures[form]

    def _derive(self, form: Form) -> np.ndarray:
        source = next((each for each in self._passes if each.covers(form)), None)
        if source is None:
            source = form if self._passes else self._stream.first_pass(form)
            self._decode_or_conceal(source)
        picture = self._passes[source]
        if source.in_colour and not form.in_colour:
            picture = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        if source.step != form.step:
            picture = cv2.resize(picture, form.size_of(self._jpeg), interpolation=cv2.INTER_AREA)
        return read_only(picture)

    def _decode_or_conceal(self, form: Form) -> None:
        stand_in, self._stand_in = self._stand_in, None
        if stand_in:
            try:
                return self._decode_checked(form)
            except ValueError:
                self._stream.note_broken()
                self._jpeg = stand_in
        self._passes[form] = decode(self._jpeg, form, strict=False)

    def _decode_checked(self, form: Form) -> None:
        self._passes[form] = decode(self._jpeg, form, strict=True)
        self._stream.note_whole(self._number, self._jpeg)


def _power_of_two(most: float) -> int:
    """The largest that is no more than `most`, or 1."""
    return 1 << max(int(most).bit_length() - 1, 0)


def _are_alike(jpeg: Jpeg, last: Jpeg | None) -> bool:
    return (
        last is not None
        and (jpeg.width, jpeg.height, jpeg.had_end_marker) == (last.width, last.height, last.had_end_marker)
        and abs(len(jpeg.data) - len(last.data)) <= MAX_LENGTH_CHANGE * len(last.data)
    )
