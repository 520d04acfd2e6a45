"""Encodes the framed picture at the stream's one size, with black bars if its shape has changed."""

from typing import Any, NamedTuple

import av
from av.video.frame import PictureType

from saccade_server.files.frame import Frame
from saccade_server.framing import largest_crop
from saccade_server.framing.layouts import filling
from saccade_server.geometry import XYWH
from saccade_server.outputs.pictures.colour import Colours, colours_of
from saccade_server.outputs.pictures.yuv import conformed, for_encoder
from saccade_server.outputs.stream.format import (
    KEY_FRAME_INTERVAL_S,
    EncodedPacket,
    StreamFormat,
    even,
    stream_rate,
    stream_size,
)
from saccade_server.sources.decoding.frame import samples

_BLACK = 16, 128, 128  # in each plane
_MAX_STRETCH = 0.01  # a shape this near the stream's gets no bars


class FramedFrame(NamedTuple):
    frame: Frame
    crop: XYWH
    pixel_aspect: float
    t: float
    arrived: float  # time.monotonic()

    @property
    def shown_size(self) -> tuple[float, float]:
        """In square pixels. It stays the same while the crop zooms."""
        width, height = largest_crop(self.frame.width, self.frame.height, self.crop[2] / self.crop[3])
        return width * self.pixel_aspect, height


def format_for(first: FramedFrame, fps: float) -> StreamFormat:
    size = stream_size(*first.shown_size)
    picture = for_encoder(first.frame, filling(first.crop, size), size, sdr=True)
    matrix, primaries, transfer = colours_of(picture) if isinstance(picture, av.VideoFrame) else Colours()
    return StreamFormat(*size, stream_rate(fps), (matrix, primaries, transfer))


class PictureEncoder:
    """`show` sets the picture, and `encode` may then be called for any number of slots."""

    def __init__(self, stream: Any, form: StreamFormat) -> None:
        self._stream = stream
        self._form = form
        self._colours = Colours(*form.colours)
        self._slots_per_key_frame = round(KEY_FRAME_INTERVAL_S * form.rate)
        self._last_group = -1

    def show(self, framed: FramedFrame) -> None:
        whole = self._form.width, self._form.height
        size = _fitted(framed.shown_size, whole)
        picture = conformed(for_encoder(framed.frame, filling(framed.crop, size), size), self._colours)
        self._picture = picture if size == whole else _letterboxed(picture, whole)

    def encode(self, slot: int, wants_key_frame: bool) -> list[EncodedPacket]:
        """An extra key frame does not move the regular ones, by which a service cuts its segments."""
        group = slot // self._slots_per_key_frame
        is_key_frame = wants_key_frame or group != self._last_group
        self._last_group = group
        self._picture.pict_type = PictureType.I if is_key_frame else PictureType.NONE
        self._picture.pts = slot
        self._picture.time_base = 1 / self._form.rate
        return [EncodedPacket.of(packet) for packet in self._stream.encode(self._picture)]


def _fitted(size: tuple[float, float], whole: tuple[int, int]) -> tuple[int, int]:
    scales = whole[0] / size[0], whole[1] / size[1]
    if max(scales) / min(scales) < 1 + _MAX_STRETCH:
        return whole
    return even(size[0] * min(scales)), even(size[1] * min(scales))


def _letterboxed(picture: av.VideoFrame, whole: tuple[int, int]) -> av.VideoFrame:
    padded = av.VideoFrame(*whole, "yuv420p")
    left = (whole[0] - picture.width) // 4  # in chroma samples
    top = (whole[1] - picture.height) // 4
    for index, black in enumerate(_BLACK):
        step = 1 if index else 2
        part = samples(picture, index)
        plane = samples(padded, index)
        plane[:] = black
        plane[step * top :, step * left :][: part.shape[0], : part.shape[1]] = part
    return padded
