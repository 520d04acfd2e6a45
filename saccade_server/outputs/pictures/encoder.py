"""What video sinks share: encoding that keeps each frame's own time and sound, and plays in browsers."""

from abc import abstractmethod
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
from saccade_server.events import Event, Gaze, Hello
from saccade_server.files.atomic import writing
from saccade_server.files.frame import Frame
from saccade_server.outputs.pictures.sound import AudioPacket, Copier, Soundtrack, Transcoder, sound_writer
from saccade_server.outputs.sink import Create, FileSink

_TICKS_PER_S = 90_000
THREADS = 4  # fixed, because the encoded bytes depend on it
BT709, UNSPECIFIED, BT601, _STUDIO_RANGE = 1, 2, 6, 1  # FFmpeg's numbers

# With no B-frames, frames are stored in order, and an uneven rate cannot upset the file's length.
# Unless it is `cpu-independent`, x264's AVX-512 code reads memory that it never set, and the bytes vary.
H264 = ("libx264", {"crf": "20", "preset": "veryfast", "bf": "0", "x264-params": "cpu-independent=1"})
_VP9 = ("libvpx-vp9", {"crf": "30", "b": "0", "deadline": "realtime", "cpu-used": "7"})
_FORMATS = {
    ".mp4": ("mp4", {"movflags": "+faststart"}, *H264),
    ".mov": ("mov", {"movflags": "+faststart"}, *H264),
    ".mkv": ("matroska", {}, *H264),
    ".webm": ("webm", {}, *_VP9),
}


def check_video_name(path: Path) -> None:
    """Refuse a video that cannot be written."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot write the video {path}; end its name in .mp4, .mov, .mkv or .webm")


class VideoSink(FileSink):
    """One picture out for each frame in, all at the size of the first."""

    _shown_aspect = 1.0  # of the pixels that are written

    def __init__(self, path: Path, create: Create, sound: Soundtrack | None = None) -> None:
        super().__init__(path, create)
        self._soundtrack = sound
        self._sound: Copier | Transcoder | None = None
        self._early_sound: list[AudioPacket] = []  # the file's header needs the first picture
        self._converter = VideoReformatter()
        self._container: Any = None
        self._stream: Any = None
        self._fps = 30.0
        self._ticks = -1

    def see(self, frame: Frame) -> None:
        self._frame = frame

    def write_sound(self, pieces: Sequence[AudioPacket]) -> None:
        """Take the next of the sound, which may run ahead of the pictures or behind."""
        if self._sound is None:
            self._early_sound += pieces
            return
        with writing(self.path), self._translating_errors():
            for piece in pieces:
                self._sound.write(piece)

    def __exit__(self, *failure: object) -> None:
        try:
            super().__exit__(*failure)
        finally:
            with suppress(Exception):  # after a failure, the file is about to be removed
                self._container.close()

    @abstractmethod
    def _picture(self, frame: Frame, gaze: Gaze, events: Sequence[Event]) -> np.ndarray | av.VideoFrame:
        """What to show for this frame: BGR of any size, or YUV of the first one's."""

    def _start(self) -> None:
        check_video_name(self.path)
        muxer, options = _FORMATS[self.path.suffix.lower()][:2]
        # By name, as FFmpeg opens the file a second time to move the index to the front.
        name = str(Path(self._file.name).absolute())
        self._container = av.open(name, "w", muxer, container_options={**options, "fflags": "+bitexact"})

    def _write(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Hello):
                self._fps = event.fps or self._fps
            elif isinstance(event, Gaze):
                self._encode(self._picture(self._frame, event, events), event.t)

    def _finish(self) -> None:
        with self._translating_errors():
            if self._stream:
                self._mux(self._stream.encode())
            self._container.close()

    def _encode(self, picture: np.ndarray | av.VideoFrame, t: float) -> None:
        with self._translating_errors():
            if self._stream is None:
                self._add_streams(picture)
            frame = picture if isinstance(picture, av.VideoFrame) else self._converted(picture)
            frame.pts = self._ticks = max(self._ticks + 1, round(t * _TICKS_PER_S))
            frame.time_base = Fraction(1, _TICKS_PER_S)
            self._mux(self._stream.encode(frame))
        if self._early_sound and self._sound:
            early, self._early_sound = self._early_sound, []
            self.write_sound(early)

    def _add_streams(self, first: np.ndarray | av.VideoFrame) -> None:
        muxer, _, codec, options = _FORMATS[self.path.suffix.lower()]
        rate = Fraction(self._fps).limit_denominator(1001)
        self._stream = self._container.add_stream(codec, rate=rate, options=dict(options))
        self._stream.time_base = Fraction(1, _TICKS_PER_S)
        if isinstance(first, av.VideoFrame):
            self._size, colours = (
                (first.width, first.height),
                (first.colorspace, first.color_primaries, first.color_trc),
            )
        else:  # unless told how the colours were converted, players guess by the size
            self._size, colours = (first.shape[1], first.shape[0]), (BT601, BT709, BT709)
        width, height = self._size
        context = self._stream.codec_context
        if muxer == "webm":  # VP9 cannot state the shape of its pixels, so they are made square
            width = max(1, round(width * self._shown_aspect))
        else:
            context.sample_aspect_ratio = Fraction(self._shown_aspect).limit_denominator(1000)
        context.width, context.height = width + width % 2, height + height % 2  # colour is stored per 2x2
        context.pix_fmt, context.time_base = "yuv420p", Fraction(1, _TICKS_PER_S)
        context.thread_type, context.thread_count = "FRAME", THREADS
        context.colorspace, context.color_primaries, context.color_trc = colours
        context.color_range = _STUDIO_RANGE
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
            dst_color_range=_STUDIO_RANGE,
            threads=1,
        )

    def _letterboxed(self, picture: np.ndarray) -> np.ndarray:
        width, height = self._size
        if picture.shape[:2] != (height, width):
            scale = min(width / picture.shape[1], height / picture.shape[0])
            w, h = (max(1, round(side * scale)) for side in picture.shape[1::-1])
            left, top = (width - w) // 2, (height - h) // 2
            scaled, picture = cv2.resize(picture, (w, h)), np.zeros((height, width, 3), np.uint8)
            picture[top : top + h, left : left + w] = scaled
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
            raise OutputError(
                f"cannot encode {self.path}: {error}; try another kind of file or size"
            ) from error
