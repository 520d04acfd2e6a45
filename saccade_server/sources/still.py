"""One picture, shown as a video in which nothing moves."""

from pathlib import Path

import numpy as np

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import read_image
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.timeline import USUAL_FPS


class StillSource(Source):
    """Repeats a picture for `duration_s`, or for ever."""

    def __init__(self, path: Path, duration_s: float | None = None, fps: float | None = None) -> None:
        self.fps = self._rate = fps or USUAL_FPS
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
