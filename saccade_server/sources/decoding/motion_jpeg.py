"""Keeps the frames of Motion JPEG video as JPEGs, if they show the same pictures that FFmpeg would give."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import av
import cv2

from saccade_server.files.jpeg import MAX_BROKEN_IN_A_ROW, JpegFrame, JpegStream
from saccade_server.sources.decoding.frame import is_full_range, orientation, planar_layout, samples

MAX_TRIALS = 5  # a video that starts with this many unreadable JPEGs is left to FFmpeg, which is more lenient
MAX_DIFFERENCE = 2.0  # in mean luma, between the two decoders


class TimedJpeg(NamedTuple):
    frame: JpegFrame
    ticks: int | None  # its time, in the stream's time base


Decoded = av.VideoFrame | TimedJpeg
Decode = Callable[[av.Packet | None], list[av.VideoFrame]]


class MotionJpegDecoder:
    """`decode_video` is FFmpeg's decoder. `on_broken` and `lazy` are as for `JpegStream`."""

    def __init__(self, decode_video: Decode, on_broken: Callable[[], None], lazy: bool) -> None:
        self._decode_video = decode_video
        self._on_broken = on_broken
        self._trial = JpegStream(lambda: None, lazy=False)
        self._stream = JpegStream(on_broken, lazy)
        self._keeps_jpegs: bool | None = None  # None until one has been compared with FFmpeg's picture
        self._unreadable: list[av.Packet] = []  # the packets before that one

    def decode(self, packet: av.Packet | None) -> Sequence[Decoded]:
        """The frames of a packet. None flushes the decoder."""
        if self._keeps_jpegs is None:
            return self._decide(packet)
        if not self._keeps_jpegs:
            return self._decode_video(packet)
        jpeg = _read(self._stream, packet)
        self._keeps_jpegs = self._stream.broken_in_a_row < MAX_BROKEN_IN_A_ROW
        return [jpeg] if jpeg else []

    def _decide(self, packet: av.Packet | None) -> Sequence[Decoded]:
        jpeg = _read(self._trial, packet)
        if packet is not None and jpeg is None and len(self._unreadable) + 1 < MAX_TRIALS:
            self._unreadable.append(packet)
            return []
        earlier, self._unreadable = self._unreadable, []
        if jpeg is None:
            self._keeps_jpegs = False
            return [frame for each in (*earlier, packet) for frame in self._decode_video(each)]
        for _ in earlier:
            self._on_broken()
        frames = self._decode_video(packet)
        self._keeps_jpegs = bool(frames) and _shows_the_same(jpeg.frame, frames[0])
        return [jpeg] if self._keeps_jpegs else frames


def _read(stream: JpegStream, packet: av.Packet | None) -> TimedJpeg | None:
    if packet is None or (frame := stream.frame(memoryview(packet))) is None:
        return None
    return TimedJpeg(frame, packet.dts if packet.pts is None else packet.pts)


def _shows_the_same(jpeg: JpegFrame, decoded: av.VideoFrame) -> bool:
    """False for video that is rotated, flipped, interlaced as two JPEGs, or of limited range."""
    name = decoded.format.name
    if not (name == "gray" or (planar_layout(name) and is_full_range(decoded))):
        return False
    if (jpeg.width, jpeg.height) != (decoded.width, decoded.height) or orientation(decoded) != (0, False):
        return False
    return cv2.absdiff(jpeg.plane, samples(decoded, 0)).mean() < MAX_DIFFERENCE
