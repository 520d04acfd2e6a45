"""`saccade analyze`: every frame of files, as fast as they decode."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from saccade_server.cli import options
from saccade_server.errors import InputError

MOST_VIDEO_SIDE_PX = 8192


def _option(panel: str, metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


def analyze(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="Videos, pictures, folders of frames or of videos, or 'demo'."
        ),
    ],
    out: Annotated[
        str | None,
        _option("Events", "PATH", "Write here, not to standard output. A folder for several inputs."),
    ] = None,
    table_format: Annotated[
        str | None,
        _option("Events", "jsonl|csv|bids", "By default, what the ending of --out implies.", "--format"),
    ] = None,
    duration: Annotated[
        float | None,
        _option("Input", "S", "Seconds to show a picture (4) or the demo (20), or to read of a video."),
    ] = None,
    fps: Annotated[
        float | None, _option("Input", "N", "Frame rate of frame folders and pictures (30).")
    ] = None,
    plot: Annotated[str | None, _option("Pictures", "FILE.png", "Draw the scan path and heat map.")] = None,
    render: Annotated[
        str | None, _option("Pictures", "FILE.mp4", "Write the video with the gaze on it.")
    ] = None,
    fovea_video: Annotated[
        str | None, _option("Pictures", "FILE.mp4", "Write a smoothed crop that follows the gaze.")
    ] = None,
    fovea_size: Annotated[
        str | None, _option("Pictures", "WxH", "Size of that crop, as in 640x360; by default the fovea's.")
    ] = None,
    jobs: Annotated[int | None, _option("Archives", "N", "Use N single-threaded processes.", min=1)] = None,
    dask: Annotated[
        str | None, _option("Archives", "ADDRESS", "Use the Dask cluster at this address.")
    ] = None,
    profile: options.Profile = None,
    config: options.ConfigFile = None,
    seed: options.Seed = None,
    cortex: options.Cortex = False,
    fov: options.Fov = None,
    lock: options.LockBox = None,
    target: options.Target = None,
    templates: options.Templates = None,
    detector: options.Detector = None,
    labels: options.Labels = None,
    prefer: options.Prefer = None,
) -> int:
    """Look at every frame of videos or pictures, and write the events."""
    if duration is not None and not 0 < duration < 1e9:
        raise InputError(f"--duration needs a number of seconds above 0; got {duration:g}")
    if fps is not None and not 0.001 <= fps <= 10_000:
        raise InputError(f"--fps must be from 0.001 to 10000; got {fps:g}")
    if jobs and dask:
        raise InputError("--jobs uses this machine and --dask a cluster; give one of them")
    if fovea_size and fovea_video is None:
        raise InputError("--fovea-size is the size of the fovea video; add --fovea-video FILE.mp4")

    from saccade_server.batch.inputs import find_inputs
    from saccade_server.batch.job import Settings
    from saccade_server.batch.plan import plan, refuse_harm
    from saccade_server.cli.batch_run import run_batch, warn
    from saccade_server.outputs.tables.formats import choose_format

    out = None if out in ("-", "/dev/stdout") else out
    chosen = options.chosen_config(config, profile, seed, cortex, fov)
    recipe = options.chosen_recipe(chosen, lock, target, templates, detector, labels, prefer)
    table_format = choose_format(Path(out) if out else None, table_format)
    settings = Settings(recipe, table_format, duration, fps, _parse_size(fovea_size))
    paths = {"table": out, "plot": plot, "render": render, "fovea_video": fovea_video}
    planned = plan(
        find_inputs(inputs, warn), settings, {k: path for k, path in paths.items() if path is not None}
    )
    refuse_harm(planned, [config] if config else [])
    return run_batch(planned, jobs, dask)


def _parse_size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,5})(?:\s*[x\u00d7,]\s*([0-9]{1,5}))?", text.strip().lower())
    size = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not all(16 <= side <= MOST_VIDEO_SIDE_PX and side % 2 == 0 for side in size):
        raise InputError(
            f"--fovea-size needs even numbers from 16 to {MOST_VIDEO_SIDE_PX}, as in 640x360; got {text!r}"
        )
    return size
