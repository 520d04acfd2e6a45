"""The base of the video sinks: encodes for browsers, keeping each frame's own timestamp and the sound."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from saccade_server.errors import InputError, OutputError
from saccade_server.files.atomic import writing
from saccade_server.outputs.pictures.sound import AudioPacket, Copier, Soundtrack, Transcoder, sound_writer
from saccade_server.outputs.sink import Create, FileSink
from saccade_server.sources.clocks import DEFAULT_FPS

_TICKS_PER_S = 90_000
_TIME_BASE = Fraction(1, _TICKS_PER_S)
THREADS = 4  # fixed, because the encoded bytes depend on it
BT709 = 1  # these four are FFmpeg's codes for colour spaces and ranges
UNSPECIFIED = 2
BT601 = 6
_LIMITED_RANGE = 1

# With no B-frames, frames are stored in order, and an uneven rate cannot upset the file's length.
# Unless it is `cpu-independent`, x264's AVX-512 code reads memory that it never set, and the bytes vary.
H264 = ("libx264", {"crf": "20", "preset": "veryfast", "bf": "0", "x264-params": "cpu-independent=1"})
_VP9 = ("libvpx-vp9", {"crf": "30", "b": "0", "deadline": "realtime", "cpu-used": "7"})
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

    def __init__(
        self, path: Path, create: Create, fps: float | None, sound: Soundtrack | None = None
    ) -> None:
        super().__init__(path, create)
        self._soundtrack = sound
        self._sound: Copier | Transcoder | None = None
        self._early_sound: list[AudioPacket] = []  # held until the first picture gives the file its header
        self._converter = VideoReformatter()
        self._container: Any = None
        self._stream: Any = None
        self._fps = fps or DEFAULT_FPS
        self._ticks = -1

    def write_sound(self, packets: Sequence[AudioPacket]) -> None:
        """The sound may run ahead of the pictures or behind them."""
        if self._sound is None:
            self._early_sound += packets
            return
        with writing(self.path), self._translating_errors():
            for packet in packets:
                self._sound.write(packet)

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

    def _encode(self, picture: np.ndarray | av.VideoFrame, t: float) -> None:
        """The picture is BGR of any size, or YUV of the first picture's size."""
        with self._translating_errors():
            if self._stream is None:
                self._add_streams(picture)
            frame = picture if isinstance(picture, av.VideoFrame) else self._converted(picture)
            frame.pts = self._ticks = max(self._ticks + 1, round(t * _TICKS_PER_S))
            frame.time_base = _TIME_BASE
            self._mux(self._stream.encode(frame))
        if self._early_sound and self._sound:
            self.write_sound(self._early_sound)
            self._early_sound = []

    def _add_streams(self, first: np.ndarray | av.VideoFrame) -> None:
        muxer, _, codec, options = _FORMATS[self.path.suffix.lower()]
        rate = Fraction(self._fps).limit_denominator(1001)
        self._stream = self._container.add_stream(codec, rate=rate, options=dict(options))
        self._stream.time_base = _TIME_BASE
        if isinstance(first, av.VideoFrame):
            self._size = first.width, first.height
            colours = first.colorspace, first.color_primaries, first.color_trc
        else:
            self._size = first.shape[1], first.shape[0]
            colours = BT601, BT709, BT709  # if these are not stated, players guess from the size
        width, height = self._size
        context = self._stream.codec_context
        if muxer == "webm":  # VP9 cannot state the shape of its pixels, so they are made square
            width = max(1, round(width * self._pixel_aspect))
        else:
            context.sample_aspect_ratio = Fraction(self._pixel_aspect).limit_denominator(1000)
        context.width, context.height = width + width % 2, height + height % 2  # colour is stored per 2x2
        context.pix_fmt = "yuv420p"
        context.time_base = _TIME_BASE
        context.thread_type = "FRAME"
        context.thread_count = THREADS
        context.colorspace, context.color_primaries, context.color_trc = colours
        context.color_range = _LIMITED_RANGE
        if self._soundtrack:
            self._sound = sound_writer(self._container, self._soundtrack)

    def _converted(self, picture: np.ndarray) -> av.VideoFrame:
        context = self._stream.codec_context
        return self._converter.reformat(
            av.VideoFrame.from_ndarray(self._letterboxed(picture), format="bgr24"),
            context.width,
            context.height,
            "yuv420p",
            dst_colorspace=BT709 if context.colorspace == BT709 else None,
            dst_color_range=_LIMITED_RANGE,
            threads=1,
        )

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
