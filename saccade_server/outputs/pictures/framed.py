"""Writes the framed pictures as a video, for `reframe` and `--fovea-video`, or the first as a photo."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import cv2
from PIL import Image

from saccade_server.errors import InputError
from saccade_server.events import Event
from saccade_server.files.atomic import writing
from saccade_server.files.frame import Frame
from saccade_server.framing.layouts import Pane
from saccade_server.outputs.pictures.cropping import arranged_picture
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.yuv import for_encoder
from saccade_server.outputs.sink import Create, FileSink

PHOTO_FORMATS = {f".{name.lower()}": name for name in ("JPEG", "TIFF", "PNG", "WEBP", "AVIF", "BMP")}
PHOTO_FORMATS |= {".jpg": "JPEG", ".tif": "TIFF"}
_PHOTO_QUALITY = 95


class FramedVideo(VideoSink):
    def show(self, frame: Frame, t: float, panes: Sequence[Pane], size: tuple[int, int]) -> None:
        with writing(self.path):
            self._encode(for_encoder(frame, panes, size), t)

    def _write(self, events: Sequence[Event]) -> None:
        """A plan is rendered without events, so `show` takes the pictures."""


class FramedPhoto(FileSink):
    """`profile` is the ICC profile that says what its colours mean."""

    def __init__(self, path: Path, create: Create, profile: bytes | None = None) -> None:
        super().__init__(path, create)
        self._profile = profile
        self._written = False

    def show(self, frame: Frame, t: float, panes: Sequence[Pane], size: tuple[int, int]) -> None:
        if self._written:
            return
        pixels = arranged_picture(frame, panes, size)
        photo = Image.fromarray(pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))
        kind = PHOTO_FORMATS[self.path.suffix.lower()]
        options = {"quality": _PHOTO_QUALITY} if kind in ("JPEG", "WEBP", "AVIF") else {}
        try:
            with writing(self.path):
                photo.save(self._file, kind, icc_profile=self._profile, **options)
        except ValueError as error:  # such as a size beyond the format's limit
            raise InputError(f"cannot write {self.path}: {error}; try .png or a smaller --size") from error
        self._written = True

    def _write(self, events: Sequence[Event]) -> None:
        """A plan is rendered without events, so `show` takes the picture."""


def colour_profile(photo: Path) -> bytes | None:
    """A colour photo's ICC profile. Without it, a phone's wide-gamut photo looks washed out."""
    with warnings.catch_warnings(action="ignore"), Image.open(photo) as image:  # Pillow warns of size
        return image.info.get("icc_profile") if image.mode in ("RGB", "RGBA") else None
