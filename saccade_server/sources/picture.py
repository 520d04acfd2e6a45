"""A picture file as a source: a still, an animated GIF, PNG or WebP, or a TIFF stack."""

from collections.abc import Generator
from pathlib import Path

import numpy as np

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import read_frames, read_image
from saccade_server.files.levels import AutoLevels
from saccade_server.sources.base import Source, TimedFrame, fps_not_used
from saccade_server.sources.clocks import DEFAULT_FPS


class StillSource(Source):
    """Repeats a picture for `duration_s`, or for ever."""

    def __init__(self, path: Path, duration_s: float | None = None, fps: float | None = None) -> None:
        self.fps = self._rate = fps or DEFAULT_FPS
        self._path = path
        self._image: np.ndarray | None = None
        self._shown = 0
        self.frame_count = None if duration_s is None else max(1, round(duration_s * self._rate))

    def open(self) -> None:
        try:
            self._image = read_image(self._path)
        except InputError as error:
            raise SourceError(str(error)) from error
        self._image.setflags(write=False)
        self._shown = 0

    def read(self) -> TimedFrame | None:
        if self._image is None or self._shown == self.frame_count:
            return None
        self._shown += 1
        return TimedFrame(self._image, round((self._shown - 1) / self._rate, 6))

    def close(self) -> None:
        self._image = None


class AnimationSource(Source):
    """Each frame once, for as long as the file says, or at `fps` where it does not."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self._path, self._given_fps = path, fps
        self._period = 1 / (fps or DEFAULT_FPS)
        self._frames: Generator[TimedFrame, None, None] | None = None
        self._first: TimedFrame | None = None

    def open(self) -> None:
        self.close()
        self.warning = None
        self._frames = self._timed_frames()
        self._first = next(self._frames)

    def read(self) -> TimedFrame | None:
        first, self._first = self._first, None
        return first or (next(self._frames, None) if self._frames else None)

    def close(self) -> None:
        if self._frames:
            self._frames.close()
        self._frames = self._first = None

    def _timed_frames(self) -> Generator[TimedFrame, None, None]:
        t, levels = 0.0, AutoLevels()

        def scale(deep: np.ndarray) -> np.ndarray:
            return levels.to_8_bits(deep, t)

        try:
            for image, duration_s in read_frames(self._path, scale):
                period = duration_s or self._period
                if t == 0:
                    self.fps = round(1 / period, 6)
                    if duration_s and self._given_fps:
                        self.warning = fps_not_used(str(self._path))
                yield TimedFrame(image, round(t, 6))
                t += period
        except InputError as error:
            if t == 0:
                raise SourceError(str(error)) from error
            self.warning = f"{self._path} is cut off or damaged; it was read up to {t:.2f} s"
