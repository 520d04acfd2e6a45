"""A picture file as a source: a still, an animated GIF, PNG or WebP, or a TIFF stack."""

from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path

import numpy as np

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import read_frames, read_image
from saccade_server.files.levels import AutoLevels
from saccade_server.sources.base import IteratorSource, TimedFrame, fps_not_used
from saccade_server.sources.clocks import DEFAULT_FPS


class StillSource(IteratorSource):
    """Repeats a picture for `duration_s`, or for ever."""

    fps: float

    def __init__(self, path: Path, duration_s: float | None = None, fps: float | None = None) -> None:
        self._path = path
        self.fps = fps or DEFAULT_FPS
        self.frame_count = None if duration_s is None else max(1, round(duration_s * self.fps))

    def open(self) -> None:
        try:
            image = read_image(self._path)
        except InputError as error:
            raise SourceError(str(error)) from error
        indexes = count() if self.frame_count is None else range(self.frame_count)
        self._frames = (TimedFrame(image, round(index / self.fps, 6)) for index in indexes)


class AnimationSource(IteratorSource):
    """Plays each frame once, for as long as the file says, or at `fps` if the file does not say."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self._path = path
        self._given_fps = fps

    def open(self) -> None:
        self.close()
        self.warning = None
        frames = self._timed_frames()
        self._frames = chain([next(frames)], frames)  # the first frame sets `fps`, or raises

    def _timed_frames(self) -> Iterator[TimedFrame]:
        t = 0.0
        levels = AutoLevels()

        def scale(deep: np.ndarray) -> np.ndarray:
            return levels.to_8_bits(deep, t)

        try:
            for image, duration_s in read_frames(self._path, scale):
                period = duration_s or 1 / (self._given_fps or DEFAULT_FPS)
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
