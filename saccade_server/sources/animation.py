"""A picture file with several frames: an animated GIF, PNG or WebP, or a TIFF stack."""

from collections.abc import Generator
from pathlib import Path

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import read_frames
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.timeline import USUAL_FPS


class AnimationSource(Source):
    """Each frame once, for as long as the file says, or at `fps` where it does not."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self._path = path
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
        t = 0.0
        try:
            for image, duration_s in read_frames(self._path):
                period = duration_s or self._period
                if t == 0:
                    self.fps = round(1 / period, 6)
                yield TimedFrame(image, round(t, 6))
                t += period
        except InputError as error:
            if t == 0:
                raise SourceError(str(error)) from error
            self.warning = f"{self._path} is cut off or damaged; it was read up to {t:.2f} s"
