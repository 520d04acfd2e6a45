"""`saccade analyze`: every frame of files, as fast as they decode."""

from pathlib import Path
from typing import Annotated

import typer

from saccade_server.cli import options
from saccade_server.cli.options import BatchOptions, EyeOptions, option
from saccade_server.errors import InputError


@options.with_option_groups
def analyze(
    context: typer.Context,
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Videos, pictures, folders of frames or videos, or 'demo'."),
    ],
    *,
    out: Annotated[
        str | None,
        option("Events", "PATH", "Write here, not to standard output. A folder for several inputs."),
    ] = None,
    table_format: Annotated[
        str | None,
        option("Events", "jsonl|csv|bids", "By default, what the ending of --out implies.", "--format"),
    ] = None,
    visits: Annotated[
        str | None, option("Events", "DIR", "Write visits.csv here: who came, with a picture of each.")
    ] = None,
    snapshots: Annotated[
        str | None,
        option("Events", "DIR", "Write snapshots.csv here, with each look worth sending."),
    ] = None,
    batch: BatchOptions,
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
    eye: EyeOptions,
) -> int:
    """Look at every frame of videos or pictures, and write the events."""
    if fovea_size and fovea_video is None:
        raise InputError("--fovea-size is the size of the fovea video; add --fovea-video FILE.mp4")

    options.import_batch_modules()
    from saccade_server.batch.inputs import find_inputs
    from saccade_server.batch.job import Settings
    from saccade_server.cli.batch_run import run_batch, warn
    from saccade_server.cli.setup.batch import batch_recipe
    from saccade_server.outputs.tables.formats import choose_format

    table = None if out in options.STANDARD_OUTPUT_NAMES else out
    recipe = batch_recipe(context, eye, inputs, warn)
    table_format = choose_format(Path(table) if table else None, table_format)
    crop_size = options.parse_video_size(fovea_size, "--fovea-size")
    settings = Settings(recipe, table_format, batch.duration, batch.fps, crop_size, batch.source_cert)
    paths = {"table": table, "plot": plot, "render": render, "fovea_video": fovea_video}
    paths |= {"visits": visits, "snapshots": snapshots}
    return run_batch(find_inputs(inputs, warn), settings, paths, batch, eye.config_file)
