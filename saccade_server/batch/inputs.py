"""Finds the inputs in what the user typed. A folder is either one run of frames or an archive."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from saccade_server.errors import SourceError
from saccade_server.sources import kind_of
from saccade_server.sources.folder import entries_of, numbered_series, pictures_among
from saccade_server.sources.video import is_video_name

# What the pictures are called in a folder. A later run over the same archive must not take them for inputs.
PICTURE_SUFFIXES = {"plot": ".plot.png", "render": ".render.mp4", "fovea_video": ".fovea.mp4"}


class Input(NamedTuple):
    spec: str  # as typed, with the rest of the path if it was found in an archive
    place: PurePath  # where its outputs go, within the output folder
    in_archive: bool = False


def find_inputs(specs: Sequence[str], warn: Callable[[str], None]) -> list[Input]:
    """Each input, in order. A folder with nothing to read stays as it is, to fail in its turn."""
    inputs = []
    for spec in specs:
        kind = kind_of(spec)
        found = list(_search(spec, PurePath(), set(), warn)) if kind == "folder" else []
        name = kind if kind == "stream" else Path(os.path.abspath(spec)).name  # noqa: PTH100 - keeps links' names
        alone = not found or not found[0].in_archive
        inputs += [Input(spec, PurePath(name or "root"))] if alone else found
    return inputs


def _search(spec: str, place: PurePath, above: set[str], warn: Callable[[str], None]) -> Iterator[Input]:
    real, itself = os.path.realpath(spec), Input(spec, place, in_archive=bool(above))
    if real in above:  # a link to a folder further up
        return
    try:
        entries = [
            path for path in entries_of(Path(spec)) if not path.name.endswith((*PICTURE_SUFFIXES.values(),))
        ]
    except SourceError:
        yield itself
        return
    folders = {path for path in entries if os.path.isdir(path)}  # noqa: PTH112 - it never raises
    pictures = pictures_among(entries)
    animations = [
        path for path in pictures if path.suffix.lower() == ".gif" and kind_of(str(path)) == "video"
    ]
    videos = {path for path in entries if is_video_name(path)}.union(animations) - folders
    frames = numbered_series([path for path in pictures if path not in videos])
    if len(frames) > max(1, len(videos)) and len(frames) * 4 >= len(pictures):
        if videos:
            warn(f"{spec} is read as frames; name its {len(videos)} video(s) to have them analysed too")
        yield itself
        return
    wanted = videos or set(pictures)  # beside videos, pictures are their thumbnails
    for path in entries:
        inner = os.path.join(spec, path.name)  # noqa: PTH118 - keeps the folder as typed
        if path in folders:
            yield from _search(inner, place / path.name, above | {real}, warn)
        elif path in wanted:
            yield Input(inner, place / path.name, in_archive=True)
