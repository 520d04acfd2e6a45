"""A folder of numbered pictures, played as a video."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import is_image_name, natural_order, read_image
from saccade_server.files.levels import AutoLevels
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.clocks import DEFAULT_FPS


def entries_of(folder: Path) -> list[Path]:
    """What the folder holds, hidden files aside, in natural order."""
    try:
        return natural_order(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise SourceError(f"cannot read the folder {folder}: {error.strerror}; check the path") from error


def pictures_among(entries: Sequence[Path]) -> list[Path]:
    return [path for path in entries if is_image_name(path) and not path.is_dir()]


def numbered_series(pictures: Sequence[Path]) -> list[Path]:
    """The largest run of names that differ only in their numbers, which leaves out thumbnails and masks."""
    numbered = [path for path in pictures if re.search("[0-9]", path.stem)]
    series = defaultdict(list)
    for path in numbered:
        series[re.sub("[0-9]+", "0", path.stem.casefold())].append(path)
    largest = max(series.values(), key=len, default=[])
    # Names with a hash or a caption in them form no run at all.
    return largest if len(largest) > max(1, len(numbered) // 5) else numbered


class FolderSource(Source):
    """The frames in natural order. One that cannot be read is left out, and the others keep their times."""

    def __init__(self, folder: Path, fps: float | None = None) -> None:
        self._folder = folder
        self.fps = self._rate = fps or DEFAULT_FPS
        self._frames: list[Path] = []
        self._next = 0
        self._first: int | None = None

    def open(self) -> None:
        pictures = pictures_among(entries_of(self._folder))
        self._frames = numbered_series(pictures) or pictures
        if not self._frames:
            raise SourceError(
                f"{self._folder} holds no pictures; give a folder of numbered frames, or a video"
            )
        self.frame_count, self._next, self._first = len(self._frames), 0, None
        self._faults, self._levels = 0, AutoLevels()
        self.warning = None
        if others := len(pictures) - len(self._frames):
            self.warning = (
                f"{self._folder}: left out {others} picture(s) not named like {self._frames[0].name}"
            )

    def read(self) -> TimedFrame | None:
        while self._next < len(self._frames):
            index, self._next = self._next, self._next + 1
            try:
                scale = partial(self._levels.to_8_bits, t=index / self._rate)
                image = read_image(self._frames[index], scale=scale)
            except InputError as error:
                self._faults += 1
                self.warning = f"left out {self._faults} unreadable frame(s); the last: {error}"
                if self._faults == len(self._frames):
                    raise SourceError(f"no frame in {self._folder} can be read: {error}") from error
                continue
            if self._first is None:
                self._first = index
            return TimedFrame(image, round((index - self._first) / self._rate, 6))
        return None

    def close(self) -> None:
        self._frames = []
