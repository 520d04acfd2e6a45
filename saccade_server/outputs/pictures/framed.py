"""Writes the framing's crop of each frame as a video, for `reframe` and `--fovea-video`, or as a photo."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import Image

from saccade_server.errors import InputError
from saccade_server.events import Event, Gaze
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.outputs.pictures import drawing
from saccade_server.outputs.pictures.cropping import crop_of, resampled
from saccade_server.outputs.pictures.encoder import BT601, UNSPECIFIED, VideoSink
from saccade_server.outputs.pictures.sound import Soundtrack
from saccade_server.outputs.sink import Create, FileSink
from saccade_server.sources.decoding.frame import DecodedFrame, planar_layout, samples, turned

SizeFor = Callable[[int, int], tuple[int, int]]  # the output's width and height, given a frame's

PHOTO_FORMATS = {f".{name.lower()}": name for name in ("JPEG", "TIFF", "PNG", "WEBP", "AVIF", "BMP")}
PHOTO_FORMATS |= {".jpg": "JPEG", ".tif": "TIFF"}
_PHOTO_QUALITY = 95
_STANDARD_DEFINITION_PX = 576


class FramedVideo(VideoSink):
    def __init__(
        self, path: Path, create: Create, size_for: SizeFor, sound: Soundtrack | None = None
    ) -> None:
        super().__init__(path, create, sound)
        self._size_for = size_for

    def _picture(self, frame: Frame, gaze: Gaze, events: Sequence[Event]) -> np.ndarray | av.VideoFrame:
        assert gaze.crop
        size = self._size_for(frame.width, frame.height)
        if isinstance(frame, DecodedFrame) and size[0] % 2 == size[1] % 2 == 0:
            return _crop_yuv(frame, gaze.crop, size)
        return drawing.colour_copy(crop_of(frame, gaze.crop, size))


def _crop_yuv(frame: DecodedFrame, crop: XYWH, size: tuple[int, int]) -> av.VideoFrame:
    """Crop the decoder's YUV planes directly, which is quicker than going through BGR and loses no colour."""
    source = frame.decoded
    layout = planar_layout(source.format.name)
    assert layout
    planes = []
    for index in range(3):
        plane = turned(samples(source, index, layout.bits), frame.turns)
        across, down = plane.shape[1] / frame.width, plane.shape[0] / frame.height
        box = crop[0] * across, crop[1] * down, crop[2] * across, crop[3] * down
        part = resampled(plane, box, (size[0] // 2, size[1] // 2) if index else size)
        gain = 2.0 ** (8 - layout.bits)
        offset = 0.0
        if not frame.plane_black:  # convert full range to limited range, which many players assume
            gain = gain * (224 if index else 219) / 255
            offset = 128 * 31 / 255 if index else 16
        part = part if gain == 1 else cv2.convertScaleAbs(part, alpha=gain, beta=offset)
        planes.append(part if part.flags.writeable and part.strides[0] > 0 else part.copy())
    cut = av.VideoFrame.from_dlpack(tuple(planes), "yuv420p")  # which copies nothing
    # Players guess an unspecified colour space from the size, which scaling may change.
    guessed = source.colorspace == UNSPECIFIED and source.height <= _STANDARD_DEFINITION_PX
    cut.colorspace = BT601 if guessed else source.colorspace
    cut.color_primaries = source.color_primaries
    cut.color_trc = source.color_trc
    return cut


class FramedPhoto(FileSink):
    """The first frame's crop. `profile` is the ICC profile that says what its colours mean."""

    def __init__(self, path: Path, create: Create, size_for: SizeFor, profile: bytes | None = None) -> None:
        super().__init__(path, create)
        self._size_for = size_for
        self._profile = profile
        self._written = False

    def _write(self, events: Sequence[Event]) -> None:
        gaze = events[-1]
        if self._written or not (isinstance(gaze, Gaze) and gaze.crop):
            return
        pixels = crop_of(self._frame, gaze.crop, self._size_for(self._frame.width, self._frame.height))
        photo = Image.fromarray(pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))
        kind = PHOTO_FORMATS[self.path.suffix.lower()]
        options = {"quality": _PHOTO_QUALITY} if kind in ("JPEG", "WEBP", "AVIF") else {}
        try:
            photo.save(self._file, kind, icc_profile=self._profile, **options)
        except ValueError as error:  # such as a size beyond the format's limit
            raise InputError(f"cannot write {self.path}: {error}; try .png or a smaller --size") from error
        self._written = True


def colour_profile(photo: Path) -> bytes | None:
    """A colour photo's ICC profile. Without it, a phone's wide-gamut photo looks washed out."""
    with warnings.catch_warnings(action="ignore"), Image.open(photo) as image:  # Pillow warns of size
        return image.info.get("icc_profile") if image.mode in ("RGB", "RGBA") else None
