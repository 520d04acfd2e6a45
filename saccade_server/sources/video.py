"""A video file, decoded by OpenCV's FFmpeg."""

import mimetypes
import os
from collections import deque
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np

from saccade_server.errors import SourceError
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.containers import is_cut_off
from saccade_server.sources.ffmpeg import silence
from saccade_server.sources.timeline import Timeline, frame_rate

_RATE_FRAMES, _RATE_BYTES = 10, 40 << 20  # how much is decoded ahead to measure the frame rate
_MOST_BAD_PACKETS = 2000  # OpenCV reports a bad packet just as it does the end, where retries cost nothing
_TEXT_CODECS = (b"ansi",)  # FFmpeg would play a text file


class VideoSource(Source):
    """Every frame, upright, at its own time. `threads` is the decoder's; 0 means one for each core."""

    def __init__(self, path: Path, threads: int = 0) -> None:
        self._path = path
        self._threads = threads
        self._file: BinaryIO | None = None
        self._capture = cv2.VideoCapture()
        self._ahead: deque[tuple[np.ndarray, float]] = deque()
        self._damaged = False
        self._t = 0.0

    def open(self) -> None:
        self.close()
        self._damaged, self.warning = False, None
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def read(self) -> TimedFrame | None:
        if not self._capture.isOpened():
            return None
        decoded = self._ahead.popleft() if self._ahead else self._decode()
        if decoded is None:
            if self._is_cut_off():
                self.warning = f"{self._path} is cut off; it was read up to {self._t:.2f} s"
            return None
        if self._damaged:
            self.warning = f"{self._path} is damaged; frames that could not be decoded were left out"
        self._t = self._timeline.time_of(decoded[1])
        return TimedFrame(decoded[0], self._t)

    def close(self) -> None:
        self._capture.release()
        self._ahead.clear()
        if self._file:
            self._file.close()
        self._file = None

    def _start(self) -> None:
        try:
            self._file = self._path.open("rb", buffering=0)
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}; check the path") from error
        silence()
        capture = self._capture
        capture.open(
            self._name_for_ffmpeg(self._file), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, self._threads]
        )
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # off by default in some releases
        while len(self._ahead) < _RATE_FRAMES and (decoded := self._decode()):
            self._ahead.append(decoded)
            if len(self._ahead) >= max(3, _RATE_BYTES // decoded[0].nbytes):
                break
        self._refuse_if_no_video()
        claimed_fps, claimed_count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        self.fps = frame_rate([stamp for _, stamp in self._ahead], claimed_fps)
        known = claimed_fps > 0 and 0 < claimed_count < 1e9
        self.frame_count = round(claimed_count / claimed_fps * self.fps) if known else None
        self._timeline = Timeline(self.fps)
        wide, high = capture.get(cv2.CAP_PROP_SAR_NUM), capture.get(cv2.CAP_PROP_SAR_DEN)
        if capture.get(cv2.CAP_PROP_ORIENTATION_META) % 180 == 90:
            wide, high = high, wide
        self.pixel_aspect = wide / high if wide > 0 and high > 0 else 1.0

    def _name_for_ffmpeg(self, file: BinaryIO) -> str:
        name = str(self._path.absolute())  # or FFmpeg takes "12:30.mp4" for an address
        try:
            name.encode()
        except UnicodeEncodeError:  # OpenCV cannot pass on a name that is not UTF-8
            return f"/dev/fd/{file.fileno()}"
        return name

    def _decode(self) -> tuple[np.ndarray, float] | None:
        for attempt in range(_MOST_BAD_PACKETS):
            found, image = self._capture.read()
            if found:
                image.setflags(write=False)  # which spares the eye a copy of the fovea
                self._damaged |= attempt > 0
                return image, self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
        return None

    def _refuse_if_no_video(self) -> None:
        codec = (int(self._capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
        is_sound = (mimetypes.guess_type(self._path.name)[0] or "").startswith("audio/")
        if len(self._ahead) > is_sound and codec not in _TEXT_CODECS:  # a song's cover is one frame
            return
        if self._file and self._file.seekable() and self._file.seek(0, os.SEEK_END) == 0:
            raise SourceError(f"{self._path} is empty; record or copy it again")
        if self._is_cut_off():
            raise SourceError(
                f"{self._path} is cut off and no frame of it can be read; record or copy it again"
            )
        raise SourceError(
            f"{self._path} holds no video that can be decoded (it may be only sound, or not a video at all); "
            "give a video, a picture or a folder of frames"
        )

    def _is_cut_off(self) -> bool:
        try:
            return self._file is not None and self._file.seekable() and is_cut_off(self._file)
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}; check the disk") from error
