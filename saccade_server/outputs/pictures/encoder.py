"""The base of the video sinks: encodes for browsers, keeping each frame's time and the other tracks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from saccade_server.errors import InputError, OutputError
from saccade_server.files.atomic import writing
from saccade_server.outputs.pictures.colour import Colours, colours_of
from saccade_server.outputs.pictures.tracks import TrackPacket, TrackWriter
from saccade_server.outputs.pictures.yuv import conformed
from saccade_server.outputs.sink import Create, FileSink
from saccade_server.sources.clocks import DEFAULT_FPS
from saccade_server.sources.decoding.extras import Extras

_TICKS_PER_S = 90_000
_TIME_BASE = Fraction(1, _TICKS_PER_S)
THREADS = 4  # fixed, because the encoded bytes depend on it
_MIN_HEVC_SIDE_PX = 16

# With no B-frames, frames are stored in order, and an uneven rate cannot upset the file's length.
# Unless it is `cpu-independent`, x264's AVX-512 code reads memory that it never set, and the bytes vary.
H264 = ("libx264", {"crf": "20", "preset": "veryfast", "bf": "0", "x264-params": "cpu-independent=1"})
_VP9 = ("libvpx-vp9", {"crf": "30", "b": "0", "deadline": "realtime", "cpu-used": "7"})
# Phones and browsers play 10-bit HEVC, but not 10-bit H.264.
_HEVC = ("libx265", {"crf": "20", "preset": "superfast"})
_X265_PARAMS = f"log-level=none:bframes=0:info=0:pools={THREADS}:frame-threads=2"
_FORMATS = {  # the muxer and its options, then the codec and its options
    ".mp4": ("mp4", {"movflags": "+faststart"}, *H264),
    ".mov": ("mov", {"movflags": "+faststart"}, *H264),
    ".mkv": ("matroska", {}, *H264),
    ".webm": ("webm", {}, *_VP9),
}


def check_video_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot write the video {path}; end its name in .mp4, .mov, .mkv or .webm")


class VideoSink(FileSink):
    """Writes one picture for each frame, all at the size of the first."""

    _pixel_aspect = 1.0

    def __init__(self, path: Path, create: Create, fps: float | None, extras: Extras | None = None) -> None:
        super().__init__(path, create)
        self._extras = extras
        self._tracks: TrackWriter | None = None
        self._early_packets: list[TrackPacket] = []  # held until the first picture gives the file its header
        self._container: Any = None
        self._stream: Any = None
        self._fps = fps or DEFAULT_FPS
        self._ticks = -1

    def write_tracks(self, packets: Sequence[TrackPacket]) -> None:
        """Sound and subtitles may run ahead of the pictures or behind them."""
        if self._tracks is None:
            self._early_packets += packets
            return
        with writing(self.path), self._translating_errors():
            self._tracks.write(packets)

    def __exit__(self, *failure: object) -> None:
        try:
            super().__exit__(*failure)
        finally:
            with suppress(Exception):  # after a failure, the file is about to be removed
                self._container.close()

    def _start(self) -> None:
        check_video_name(self.path)
        muxer, options = _FORMATS[self.path.suffix.lower()][:2]
        # By name, as FFmpeg opens the file a second time to move the index to the front.
        name = str(Path(self._file.name).absolute())
        self._container = av.open(name, "w", muxer, container_options={**options, "fflags": "+bitexact"})

    def _finish(self) -> None:
        with self._translating_errors():
            if self._stream:
                self._mux(self._stream.encode())
            self._container.close()

    def _encode(self, picture: np.ndarray | av.VideoFrame, t: float, colours: Colours | None = None) -> None:
        """The picture is BGR of any size, with its `colours`, or tagged YUV of the first picture's size."""
        with self._translating_errors():
            if self._stream is None:
                self._add_streams(picture, colours or Colours())
            if isinstance(picture, np.ndarray):
                picture = self._letterboxed(picture)
            frame = conformed(picture, self._colours, self._encoded_size)
            frame.pts = self._ticks = max(self._ticks + 1, round(t * _TICKS_PER_S))
            frame.time_base = _TIME_BASE
            self._mux(self._stream.encode(frame))
        if self._early_packets and self._tracks:
            self.write_tracks(self._early_packets)
            self._early_packets = []

    def _add_streams(self, first: np.ndarray | av.VideoFrame, colours: Colours) -> None:
        muxer, _, codec, options = _FORMATS[self.path.suffix.lower()]
        if isinstance(first, av.VideoFrame):
            self._size = first.width, first.height
            colours = colours_of(first)
        else:
            self._size = first.shape[1], first.shape[0]
        loses_hdr = colours.is_hdr and not _can_hold_hdr(muxer, self._size)
        if loses_hdr:
            colours = Colours()
        elif colours.is_hdr:
            codec, options = _HEVC
            options = options | {"x265-params": _x265_params(self._extras)}
        self._colours = colours
        rate = Fraction(self._fps).limit_denominator(1001)
        self._stream = self._container.add_stream(codec, rate=rate, options=dict(options))
        self._stream.time_base = _TIME_BASE
        width, height = self._size
        context = self._stream.codec_context
        if muxer == "webm":  # VP9 cannot state the shape of its pixels, so they are made square
            width = max(1, round(width * self._pixel_aspect))
        else:
            context.sample_aspect_ratio = Fraction(self._pixel_aspect).limit_denominator(1000)
        if codec == _HEVC[0] and muxer != "matroska":
            context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's default
        self._encoded_size = width + width % 2, height + height % 2  # colour is stored per 2x2
        context.width, context.height = self._encoded_size
        context.pix_fmt = "yuv420p10le" if colours.is_hdr else "yuv420p"
        context.time_base = _TIME_BASE
        context.thread_type = "FRAME"
        context.thread_count = THREADS
        colours.tag(context)
        if self._extras:
            self._add_tracks(self._extras, loses_hdr)

    def _add_tracks(self, extras: Extras, loses_hdr: bool) -> None:
        self._tracks = tracks = TrackWriter(self._container, extras)
        left_out = ["HDR (it is tone-mapped)", *tracks.left_out] if loses_hdr else tracks.left_out
        if left_out:
            advice = "; a .mkv file holds more" if tracks.fits_matroska or loses_hdr else ""
            self.warnings.append(f"{self.path} is written without {', '.join(left_out)}{advice}")

    def _letterboxed(self, picture: np.ndarray) -> np.ndarray:
        width, height = self._size
        if picture.shape[:2] != (height, width):
            scale = min(width / picture.shape[1], height / picture.shape[0])
            w, h = (max(1, round(side * scale)) for side in picture.shape[1::-1])
            left, top = (width - w) // 2, (height - h) // 2
            bars = top, height - h - top, left, width - w - left
            picture = cv2.copyMakeBorder(cv2.resize(picture, (w, h)), *bars, cv2.BORDER_CONSTANT)
        if width % 2 or height % 2:
            return cv2.copyMakeBorder(picture, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        return picture

    def _mux(self, packets: list[Any]) -> None:
        for packet in packets:
            packet.duration = round(1 / self._fps / packet.time_base)  # only the last frame's is used
            self._container.mux(packet)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise OutputError(f"cannot encode {self.path}: {error}; try another format or size") from error


def _can_hold_hdr(muxer: str, size: tuple[int, int]) -> bool:
    """PyAV's VP9 encoder has only 8 bits."""
    return muxer != "webm" and min(size) >= _MIN_HEVC_SIDE_PX and _HEVC[0] in av.codecs_available


def _x265_params(extras: Extras | None) -> str:
    """PyAV cannot give an encoder HDR's static metadata, but x265 takes it as text."""
    params = [_X265_PARAMS]
    if extras and extras.mastering:
        *points, least, most = extras.mastering
        display = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})".format(
            *(round(50_000 * each) for each in points)
        )
        params.append(f"master-display={display}L({round(10_000 * most)},{round(10_000 * least)})")
    if extras and extras.light_levels:
        params.append("max-cll={},{}".format(*extras.light_levels))
    return ":".join(params)
