"""A video file, decoded by OpenCV's FFmpeg."""

import os
import re
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np

from saccade_server.errors import SourceError
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.containers import explains_early_end, is_cut_off, last_fragment_start
from saccade_server.sources.ffmpeg import silence
from saccade_server.sources.timeline import Timeline, frame_rate

_RATE_FRAMES, _RATE_BYTES = 10, 40 << 20  # how much is decoded ahead to measure the frame rate
_MOST_BAD_PACKETS = 2000  # OpenCV reports a bad packet just as it does the end, where retries cost nothing
_SUFFIX = re.compile(
    r"\.(3g[2p]|asf|avi|dav|divx|dv|f[4l]v|h?26[45]|hevc|ivf|m2ts?|m[24k]v|mjpe?g|mov|mp4|mpe?g|m?ts|mxf|nut"
    r"|ogv|vob|webm|wmv|y4m)",
    re.IGNORECASE,
)


def is_video_name(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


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
            self._check_the_end()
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
        capture, name = self._capture, self._name_for_ffmpeg(self._file)
        how = cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, self._threads]
        if (
            not capture.open(name, *how)
            and self._holds(is_cut_off)
            and (end := last_fragment_start(self._file))
        ):
            # FFmpeg may refuse a whole recording for the sake of its unfinished last fragment.
            capture.open(f"subfile,,start,0,end,{end},,:{name}", *how)
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # off by default in some releases
        wanted = 2 if self.fps else _RATE_FRAMES  # a video that loops is measured once, so as not to stutter
        while len(self._ahead) < wanted and (decoded := self._decode()):
            self._ahead.append(decoded)
            if len(self._ahead) >= max(3, _RATE_BYTES // decoded[0].nbytes):
                break
        self._refuse_if_no_video()
        claimed_fps, claimed_count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        self.fps = self.fps or frame_rate([stamp for _, stamp in self._ahead], claimed_fps)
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
        # FFmpeg makes one frame of a song's cover, of one tile of a HEIC photo, and of any .bin file.
        least = 1 if is_video_name(self._path) else 2
        if len(self._ahead) >= least and codec != b"ansi":  # and it plays text
            return
        if self._holds(lambda file: file.seek(0, os.SEEK_END) == 0):
            raise SourceError(f"{self._path} is empty; record or copy it again")
        if self._holds(is_cut_off):
            raise SourceError(
                f"{self._path} is cut off before any frame can be read; record or copy it again"
            )
        if not self._ahead and codec.strip().isalnum() and self._capture.isOpened():
            raise SourceError(
                f"OpenCV {cv2.__version__} cannot decode the {codec.decode().strip()} video in {self._path}; "
                "upgrade opencv-python-headless, or convert the file to H.264"
            )
        raise SourceError(
            f"{self._path} holds no video (it may be only sound, or another kind of file); "
            "give a video, a PNG or JPEG picture, or a folder of frames"
        )

    def _check_the_end(self) -> None:
        assert self.fps
        early = self._t + max(0.15, 4 / self.fps) < (self.frame_count or 0) / self.fps
        if self._holds(is_cut_off) or (early and self._holds(explains_early_end)):
            self.warning = f"{self._path} is cut off or damaged; it was read up to {self._t:.2f} s"

    def _holds(self, claim: Callable[[BinaryIO], bool]) -> bool:
        """Nothing can be said of a pipe, whose bytes are gone."""
        try:
            return self._file is not None and self._file.seekable() and claim(self._file)
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}; check the disk") from error
