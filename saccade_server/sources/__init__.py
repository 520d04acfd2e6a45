"""Where frames come from. `make_source` picks the kind from what the user typed."""

import os
import re
from pathlib import Path
from typing import Literal

from saccade_server.files.images import is_animation, is_picture
from saccade_server.sources.base import Source, TimedFrame

__all__ = ["Source", "TimedFrame", "kind_of", "make_source"]

Kind = Literal["demo", "browser", "camera", "stream", "folder", "still", "video"]


def kind_of(spec: str) -> Kind:
    """What the user means. A file or folder named `demo`, `browser` or `0` is reached as `./demo`."""
    if spec == "demo":
        return "demo"
    if spec == "browser":
        return "browser"
    if re.fullmatch(r"[0-9]{1,3}|/dev/video[0-9]+|/dev/v4l/.+", spec):
        return "camera"
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", spec):
        return "stream"
    if os.path.isdir(spec):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        return "folder"
    return "still" if is_picture(spec) and not is_animation(spec) else "video"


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
) -> Source:
    """A source, not yet open. A still picture and the demo last `duration_s`, or for ever if it is None.

    `fps` is for pictures, which carry no times. `threads` limits a video's decoder.
    """
    match kind_of(spec):
        case "demo":
            from saccade_server.sources.demo import DemoSource

            return DemoSource(seed=seed, duration_s=duration_s)
        case "browser":
            from saccade_server.sources.browser import BrowserSource

            return BrowserSource()
        case "camera":
            from saccade_server.sources.camera import CameraSource

            return CameraSource(spec, camera_size)
        case "stream":
            from saccade_server.sources.stream import StreamSource

            return StreamSource(spec)
        case "folder":
            from saccade_server.sources.folder import FolderSource

            return FolderSource(Path(spec), fps)
        case "still":
            from saccade_server.sources.still import StillSource

            return StillSource(Path(spec), duration_s, fps)
        case "video" if is_picture(spec):
            from saccade_server.sources.animation import AnimationSource

            return AnimationSource(Path(spec), fps)
        case "video":
            from saccade_server.sources.video import VideoSource

            return VideoSource(Path(spec), threads)
