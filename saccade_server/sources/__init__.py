"""Where frames come from. `make_source` picks the kind from what the user typed.

Read `base` first. `video`, `pipe` and `network/` share `decoding/`; `picture` and `folder` read image
files; `camera` and `browser` are webcams; `demo/` draws its own frames. `clocks` gives frames their times,
and `timeline` gives sound and subtitles theirs.
"""

import os
import re
import stat
from pathlib import Path
from typing import Literal

from saccade_server.files.images import is_animation, is_picture
from saccade_server.sources.base import DecodeOptions, Source, TimedFrame, fps_not_used

__all__ = ["Source", "TimedFrame", "kind_of", "make_source"]

Kind = Literal["demo", "browser", "camera", "stream", "folder", "still", "video", "pipe"]


def kind_of(spec: str) -> Kind:
    """The kind of source that `spec` names. Write `./demo` for a file named `demo`, `browser`, `-` or `0`."""
    if spec == "demo":
        return "demo"
    if spec == "browser":
        return "browser"
    if re.fullmatch(r"[0-9]{1,3}|/dev/video[0-9]+|/dev/v4l/.+", spec):
        return "camera"
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", spec):
        return "stream"
    if spec == "-" or _is_named_pipe(spec):
        return "pipe"
    if os.path.isdir(spec):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        return "folder"
    return "still" if is_picture(spec) and not is_animation(spec) else "video"


def _is_named_pipe(spec: str) -> bool:
    try:
        return stat.S_ISFIFO(Path(spec).stat().st_mode)
    except (OSError, ValueError):
        return False


def make_source(
    spec: str,
    *,
    duration_s: float | None = None,
    seed: int = 0,
    fps: float | None = None,
    threads: int = 0,
    sound: bool = False,
    serving: bool = False,
    camera_size: tuple[int, int] | None = None,
    certificates: Path | None = None,
    extras: bool = False,
    deinterlace: bool = False,
) -> Source:
    """Create a source without opening it. A still and the demo last `duration_s`, or for ever if it is None.

    `fps` is for frames without timestamps; other sources ignore it and set `warning`. `threads` limits the
    decoder. `sound` keeps the audio for `take_sound`. `serving` means that it will be played in real time.
    `certificates` is a file of TLS certificates to trust in addition to the system's.

    Two options serve outputs that write video. `extras` keeps every track, for `take_tracks`. `deinterlace`
    prepares a progressive copy of each interlaced frame, which delays those frames by one.
    """
    # In real time, more threads only cost CPU.
    options = DecodeOptions(fps, 1 if serving else threads, sound, serving, extras, deinterlace)
    source: Source
    match kind_of(spec):
        case "demo":
            from saccade_server.sources.demo import DemoSource

            source = DemoSource(seed=seed, duration_s=duration_s)
        case "browser":
            from saccade_server.sources.browser import BrowserSource

            source = BrowserSource()
        case "camera":
            from saccade_server.sources.camera import CameraSource

            return CameraSource(spec, camera_size, fps)
        case "stream":
            from saccade_server.sources.network.stream import StreamSource

            return StreamSource(spec, options, certificates)
        case "pipe":
            from saccade_server.sources.pipe import PipeSource

            return PipeSource(spec, options, serving)
        case "folder":
            from saccade_server.sources.folder import FolderSource

            return FolderSource(Path(spec), fps)
        case "still":
            from saccade_server.sources.picture import StillSource

            return StillSource(Path(spec), duration_s, fps)
        case "video" if is_picture(spec):
            from saccade_server.sources.picture import AnimationSource

            return AnimationSource(Path(spec), fps)
        case "video":
            from saccade_server.sources.video import VideoSource

            return VideoSource(Path(spec), options)
    if fps:
        source.warning = fps_not_used(spec)
    return source
