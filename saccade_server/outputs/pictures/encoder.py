"""What the two video sinks share: encoding that keeps each frame's own time and plays in browsers."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from saccade_server.errors import InputError, OutputError, import_extra
from saccade_server.events import Event, Gaze, Hello
from saccade_server.outputs.files import Create, FileSink

_TICKS_PER_S = 90_000
_THREADS = 2  # fixed, because the encoded bytes depend on it
_BT709, _BT601, _STUDIO_RANGE = 1, 6, 1  # FFmpeg's numbers

# With no B-frames, frames are stored in order, and an uneven rate cannot upset the file's length.
_H264 = ("libx264", {"crf": "20", "preset": "veryfast", "bf": "0"})
_VP9 = ("libvpx-vp9", {"crf": "30", "b": "0", "deadline": "realtime", "cpu-used": "7"})
_KINDS = {
    ".mp4": ("mp4", {"movflags": "+faststart"}, *_H264),
    ".mov": ("mov", {"movflags": "+faststart"}, *_H264),
    ".mkv": ("matroska", {}, *_H264),
    ".webm": ("webm", {}, *_VP9),
}


def check_video_name(path: Path) -> None:
    """Refuse a video that cannot be written."""
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"cannot write the video {path}; end its name in .mp4, .mov, .mkv or .webm")
    _av()


def _av() -> Any:
    return import_extra("av", "video", "writing video")


class VideoSink(FileSink):
    """One picture out for each frame in, all at the size of the first."""

    _shown_aspect = 1.0  # of the pixels that are written

    def __init__(self, path: Path, create: Create) -> None:
        super().__init__(path, create)
        self._container: Any = None
        self._stream: Any = None
        self._fps = 30.0
        self._ticks = -1

    def see(self, image: np.ndarray) -> None:
        self._image = image

    def __exit__(self, *failure: object) -> None:
        try:
            super().__exit__(*failure)
        finally:
            with suppress(Exception):  # after a failure, the file is about to be removed
                self._container.close()

    @abstractmethod
    def _picture(self, image: np.ndarray, gaze: Gaze, events: Sequence[Event]) -> np.ndarray:
        """What to show for this frame, in BGR."""

    def _start(self) -> None:
        check_video_name(self.path)
        muxer, options = _KINDS[self.path.suffix.lower()][:2]
        # By name, as FFmpeg opens the file a second time to move the index to the front.
        name = str(Path(self._file.name).absolute())
        self._container = _av().open(name, "w", muxer, container_options={**options, "fflags": "+bitexact"})

    def _write(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Hello):
                self._fps = event.fps or self._fps
            elif isinstance(event, Gaze):
                self._encode(self._picture(self._image, event, events), event.t)

    def _finish(self) -> None:
        with self._explained():
            if self._stream:
                self._store(self._stream.encode())
            self._container.close()

    def _encode(self, picture: np.ndarray, t: float) -> None:
        with self._explained():
            if self._stream is None:
                self._add_stream(picture.shape[1], picture.shape[0])
            frame = _av().VideoFrame.from_ndarray(self._fitted(picture), format="bgr24")
            frame.pts = self._ticks = max(self._ticks + 1, round(t * _TICKS_PER_S))
            frame.time_base = Fraction(1, _TICKS_PER_S)
            self._store(self._stream.encode(frame))

    def _add_stream(self, width: int, height: int) -> None:
        codec, options = _KINDS[self.path.suffix.lower()][2:]
        rate = Fraction(self._fps).limit_denominator(1001)
        self._stream = self._container.add_stream(codec, rate=rate, options=dict(options))
        self._stream.time_base = Fraction(1, _TICKS_PER_S)
        self._size = width, height
        context = self._stream.codec_context
        context.width, context.height = width + width % 2, height + height % 2  # colour is stored per 2x2
        context.pix_fmt, context.time_base = "yuv420p", Fraction(1, _TICKS_PER_S)
        context.sample_aspect_ratio = Fraction(self._shown_aspect).limit_denominator(1000)
        context.thread_type, context.thread_count = "FRAME", _THREADS
        # Unless told how the colours were converted, players guess by the size.
        context.colorspace, context.color_range = _BT601, _STUDIO_RANGE
        context.color_primaries = context.color_trc = _BT709

    def _fitted(self, picture: np.ndarray) -> np.ndarray:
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

    def _store(self, packets: list[Any]) -> None:
        for packet in packets:
            packet.duration = round(1 / self._fps / packet.time_base)  # only the last frame's is used
            self._container.mux(packet)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _av().FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise OutputError(
                f"cannot encode {self.path}: {error}; try another kind of file or size"
            ) from error
