"""The options that `analyze` and `reframe` share, and their start."""

import atexit
import gc
import re
import sys
from importlib import import_module
from typing import Annotated, Any

import typer

from saccade_server.errors import InputError

MAX_VIDEO_SIDE_PX = 8192
STANDARD_OUTPUT_NAMES = ("-", "/dev/stdout")


def option(panel: str, metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


Duration = Annotated[
    float | None,
    option("Input", "S", "Seconds to show a picture (4) or the demo (20), or to read of a video."),
]
Fps = Annotated[
    float | None,
    option("Input", "N", "Rate of what carries no times: pictures (30), bare video, snapshots (5)."),
]
Jobs = Annotated[int | None, option("Archives", "N", "Use N single-threaded processes.", min=1)]
Dask = Annotated[str | None, option("Archives", "ADDRESS", "Use the Dask cluster at this address.")]


def check(duration: float | None, fps: float | None, jobs: int | None, dask: str | None) -> None:
    if duration is not None and not 0 < duration < 1e9:
        raise InputError(f"--duration needs a number of seconds above 0; got {duration:g}")
    if fps is not None and not 0.001 <= fps <= 10_000:
        raise InputError(f"--fps must be from 0.001 to 10000; got {fps:g}")
    if jobs and dask:
        raise InputError("--jobs uses this machine and --dask a cluster; give one of them")


def load_libraries() -> None:
    """What they make lasts until exit. Searching it for garbage took a third of a short run."""
    if "numba" in sys.modules:
        return
    gc.disable()
    try:
        import_module("saccade_server.cli.batch_run")
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


def parse_size(text: str | None, flag: str) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,5})(?:\s*[x\u00d7,]\s*([0-9]{1,5}))?", text.strip().lower())
    size = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not all(16 <= side <= MAX_VIDEO_SIDE_PX and side % 2 == 0 for side in size):
        raise InputError(
            f"{flag} needs even numbers from 16 to {MAX_VIDEO_SIDE_PX}, as in 640x360; got {text!r}"
        )
    return size
