"""`saccade analyze`: every frame of files, as fast as they decode."""

from pathlib import Path
from typing import Annotated

import typer

from saccade_server.cli import batch_options, options
from saccade_server.cli.batch_options import option
from saccade_server.errors import InputError


def analyze(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="Videos, pictures, folders of frames or of videos, or 'demo'."
        ),
    ],
    out: Annotated[
        str | None,
        option("Events", "PATH", "Write here, not to standard output. A folder for several inputs."),
    ] = None,
    table_format: Annotated[
        str | None,
        option("Events", "jsonl|csv|bids", "By default, what the ending of --out implies.", "--format"),
    ] = None,
    duration: batch_options.Duration = None,
    fps: batch_options.Fps = None,
    source_cert: options.SourceCert = None,
    plot: Annotated[str | None, option("Pictures", "FILE.png", "Draw the scan path and heat map.")] = None,
    render: Annotated[
        str | None, option("Pictures", "FILE.mp4", "Write the video with the gaze on it.")
    ] = None,
    fovea_video: Annotated[
        str | None, option("Pictures", "FILE.mp4", "Write a crop that stays on what is watched.")
    ] = None,
    fovea_size: Annotated[
        str | None, option("Pictures", "WxH", "Size of that crop, as in 640x360; by default the fovea's.")
    ] = None,
    jobs: batch_options.Jobs = None,
    dask: batch_options.Dask = None,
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
    batch_options.check(duration, fps, jobs, dask)
    if fovea_size and fovea_video is None:
        raise InputError("--fovea-size is the size of the fovea video; add --fovea-video FILE.mp4")

    batch_options.load_libraries()
    from saccade_server.batch.inputs import find_inputs
    from saccade_server.batch.job import Settings
    from saccade_server.batch.plan import check_overwrites, plan
    from saccade_server.cli.batch_run import run_batch, warn
    from saccade_server.outputs.tables.formats import choose_format

    out = None if out in batch_options.STANDARD_OUTPUT_NAMES else out
    chosen = options.chosen_config(config, profile, seed, cortex, fov)
    recipe = options.chosen_recipe(chosen, lock, target, templates, detector, labels, prefer)
    table_format = choose_format(Path(out) if out else None, table_format)
    settings = Settings(
        recipe, table_format, duration, fps, batch_options.parse_size(fovea_size, "--fovea-size"), source_cert
    )
    paths = {"table": out, "plot": plot, "render": render, "fovea_video": fovea_video}
    planned = plan(
        find_inputs(inputs, warn), settings, {k: path for k, path in paths.items() if path is not None}
    )
    check_overwrites(planned, [config] if config else [])
    return run_batch(planned, jobs, dask)
