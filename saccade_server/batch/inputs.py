"""Expands arguments into inputs. A folder is either one sequence of frames or an archive of many inputs."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from saccade_server.errors import SourceError
from saccade_server.files.images import is_animation, is_image_name, is_special
from saccade_server.outputs.folders import FOLDERS
from saccade_server.sources import kind_of
from saccade_server.sources.folder import (
    entries_of,
    numbered_series,
    pictures_among,
    skipped_as_special,
)
from saccade_server.sources.video import is_video_name

# The endings of pictures written to an output folder. A later run must not mistake them for inputs.
PICTURE_SUFFIXES = {"plot": ".plot.png", "render": ".render.mp4", "fovea_video": ".fovea.mp4"}
_OUTPUT_SUFFIXES = (*PICTURE_SUFFIXES.values(), *(folder.PICTURE_SUFFIX for folder in FOLDERS.values()))


class Input(NamedTuple):
    spec: str  # as typed, with the rest of the path if it was found in an archive
    relative: PurePath  # where its outputs go, within the output folder
    in_archive: bool = False


def find_inputs(specs: Sequence[str], warn: Callable[[str], None]) -> list[Input]:
    """Each input, in order. A folder with nothing to read is kept, so that its job reports the error."""
    inputs = []
    for spec in specs:
        found = _find_recordings(spec, PurePath(), set(), warn) if kind_of(spec) == "folder" else []
        inputs += found if found and found[0].in_archive else [_single_input(spec)]
    return inputs


def find_photos_and_videos(
    specs: Sequence[str], apart_from: Path, warn: Callable[[str], None]
) -> list[Input]:
    """Each input, with folders searched for photos and videos. Numbered photos are not taken for frames."""
    excluded = {os.path.realpath(apart_from)}
    inputs = []
    for spec in specs:
        found = _find_media(spec, PurePath(), excluded, warn) if kind_of(spec) == "folder" else []
        inputs += found or [_single_input(spec)]
    return inputs


def _single_input(spec: str) -> Input:
    if kind_of(spec) == "stream" or spec == "-":
        return Input(spec, PurePath("stream"))
    return Input(spec, PurePath(Path(os.path.abspath(spec)).name or "root"))  # noqa: PTH100 - keeps links' names


def _find_media(
    spec: str, relative: PurePath, excluded: set[str], warn: Callable[[str], None]
) -> list[Input]:
    try:
        entries, special = _entries(spec)
    except SourceError:
        return [Input(spec, relative, in_archive=True)] if relative.parts else []
    for path in special:
        warn(skipped_as_special(path))
    found = []
    excluded = excluded | {os.path.realpath(spec)}
    for path in entries:
        inner = os.path.join(spec, path.name)  # noqa: PTH118 - keeps the folder as typed
        if not os.path.isdir(inner):  # noqa: PTH112 - it never raises
            if _is_media_name(path):
                found.append(Input(inner, relative / path.name, in_archive=True))
        elif os.path.realpath(inner) not in excluded:
            found += _find_media(inner, relative / path.name, excluded, warn)
    return found


def _find_recordings(
    spec: str, relative: PurePath, ancestors: set[str], warn: Callable[[str], None]
) -> list[Input]:
    real = os.path.realpath(spec)
    itself = Input(spec, relative, in_archive=bool(ancestors))
    if real in ancestors:  # a link to a folder further up
        return []
    try:
        entries, special = _entries(spec)
    except SourceError:
        return [itself]
    pictures = {path for path in pictures_among(entries) if not _is_video(path)}
    has_videos = any(map(_is_video, entries))  # beside videos, pictures are their thumbnails
    found = []
    for path in entries:
        inner = os.path.join(spec, path.name)  # noqa: PTH118 - keeps the folder as typed
        if os.path.isdir(inner):  # noqa: PTH112 - it never raises
            found += _find_recordings(inner, relative / path.name, ancestors | {real}, warn)
        elif _is_video(path) if has_videos else path in pictures:
            found.append(Input(inner, relative / path.name, in_archive=True))

    frames = len(numbered_series(list(pictures)))
    videos = sum(_is_video(Path(item.spec)) for item in found)
    # The folder is one recording if numbered frames outnumber its videos and are a quarter of its pictures.
    is_recording = frames > max(1, videos) and frames >= len(pictures) / 4
    for path in special:
        if not (is_recording and is_image_name(path)):  # a recording's source warns of its own frames
            warn(skipped_as_special(path))
    if not is_recording:
        return found
    if videos:
        warn(f"{spec} is read as frames; name its {videos} video(s) to have them analysed too")
    return [itself]


def _entries(folder: str) -> tuple[list[Path], list[Path]]:
    """The entries that may be inputs; and apart from them, the special files that are named like inputs."""
    entries = [path for path in entries_of(Path(folder)) if not path.name.endswith(_OUTPUT_SUFFIXES)]
    special = [path for path in entries if _is_media_name(path) and is_special(path)]
    return [path for path in entries if path not in special], special


def _is_media_name(path: Path) -> bool:
    return is_image_name(path) or is_video_name(path)


def _is_video(path: Path) -> bool:
    return is_video_name(path) or (path.suffix.lower() == ".gif" and is_animation(path))
