"""A picture file with several frames: an animated GIF, PNG or WebP, or a TIFF stack."""

from collections.abc import Generator
from pathlib import Path

import numpy as np

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import read_frames
from saccade_server.files.levels import Levels
from saccade_server.sources.base import Source, TimedFrame, fps_not_used
from saccade_server.sources.timeline import USUAL_FPS


class AnimationSource(Source):
    """Each frame once, for as long as the file says, or at `fps` where it does not."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self._path, self._given_fps = path, fps
        self._period = 1 / (fps or USUAL_FPS)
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
        t, levels = 0.0, Levels()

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
