"""A folder of numbered pictures, played as a video."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from saccade_server.errors import InputError, SourceError
from saccade_server.files.images import is_image_name, is_special, natural_order, read_image
from saccade_server.files.levels import AutoLevels
from saccade_server.sources.base import IteratorSource, TimedFrame
from saccade_server.sources.clocks import DEFAULT_FPS


def entries_of(folder: Path) -> list[Path]:
    """The folder's entries in natural order, without hidden files."""
    try:
        return natural_order(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise SourceError(f"cannot read the folder {folder}: {error.strerror}; check the path") from error


def pictures_among(entries: Sequence[Path]) -> list[Path]:
    return [path for path in entries if is_image_name(path) and not (path.is_dir() or is_special(path))]


def skipped_as_special(path: Path) -> str:
    return f"skipped {path}, which is a pipe, socket or device"


def numbered_series(pictures: Sequence[Path]) -> list[Path]:
    """The largest set of names that differ only in their numbers. This leaves out thumbnails and masks."""
    numbered = [path for path in pictures if re.search("[0-9]", path.stem)]
    series = defaultdict(list)
    for path in numbered:
        series[re.sub("[0-9]+", "0", path.stem.casefold())].append(path)
    largest = max(series.values(), key=len, default=[])
    # Names that contain a hash or a caption form no series, and are all kept.
    return largest if len(largest) > max(1, len(numbered) // 5) else numbered


class FolderSource(IteratorSource):
    """Plays pictures in natural order. An unreadable picture is skipped, and the rest keep their times."""

    fps: float

    def __init__(self, folder: Path, fps: float | None = None) -> None:
        self._folder = folder
        self.fps = fps or DEFAULT_FPS

    def open(self) -> None:
        folder = self._folder
        entries = entries_of(folder)
        pictures = pictures_among(entries)
        paths = numbered_series(pictures) or pictures
        if not paths:
            raise SourceError(f"{folder} holds no pictures; give a folder of numbered frames, or a video")
        self.frame_count = len(paths)
        special = [path for path in entries if is_image_name(path) and is_special(path)]
        warnings = [skipped_as_special(path) for path in special]
        if others := len(pictures) - len(paths):
            warnings.append(f"{folder}: left out {others} picture(s) not named like {paths[0].name}")
        self.warning = "; ".join(warnings) or None
        self._frames = self._timed_frames(paths, special)

    def _timed_frames(self, paths: list[Path], special: list[Path]) -> Iterator[TimedFrame]:
        levels = AutoLevels()
        unreadable = 0
        first_index = None
        for index, path in enumerate(natural_order([*paths, *special])):
            if path in special:
                continue
            try:
                image = read_image(path, scale=partial(levels.to_8_bits, t=index / self.fps))
            except InputError as error:
                unreadable += 1
                left_out = f"left out {unreadable} unreadable frame(s); the last: {error}"
                self.warning = "; ".join([*map(skipped_as_special, special), left_out])
                if unreadable == len(paths):
                    raise SourceError(f"no frame in {self._folder} can be read: {error}") from error
                continue
            if first_index is None:
                first_index = index
            yield TimedFrame(image, round((index - first_index) / self.fps, 6))
