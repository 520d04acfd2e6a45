"""`saccade reframe`: videos and photos in another shape, cropped as a camera operator would."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from saccade_server.cli import options
from saccade_server.cli.options import BatchOptions, EyeOptions, option
from saccade_server.errors import InputError

if TYPE_CHECKING:
    from saccade_server.config import Config

ASPECT_TOLERANCE = 0.02  # video sides must be even, so a size cannot match every aspect exactly


@options.with_option_groups
def reframe(
    context: typer.Context,
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Videos, photos, folders of them, or 'demo'.")
    ],
    *,
    out: Annotated[str, option("Result", "PATH", "The video or photo to write; a folder for several.")],
    aspect: Annotated[
        str | None, option("Result", "W:H", "Its shape, as in 9:16; by default that of --size or the input.")
    ] = None,
    size: Annotated[
        str | None, option("Result", "WxH", "Its size, as in 1080x1920; by default the largest crop's.")
    ] = None,
    framing: Annotated[
        str | None,
        option("Result", "full|close|medium|group", "The shot: full for a new shape, otherwise medium."),
    ] = None,
    events: Annotated[
        str | None, option("Result", "PATH", "Also write each frame's crop and gaze: .jsonl, .csv, or -.")
    ] = None,
    batch: BatchOptions,
    eye: EyeOptions,
) -> int:
    """Crop videos or photos to another shape, keeping the speaker or subject in the picture."""
    crop_size = options.parse_video_size(size, "--size")

    options.import_batch_modules()
    from saccade_server.batch.inputs import find_inputs, find_photos_and_videos
    from saccade_server.batch.job import Settings
    from saccade_server.cli.batch_run import run_batch, warn
    from saccade_server.cli.setup.batch import batch_recipe
    from saccade_server.outputs.tables.formats import choose_format
    from saccade_server.sources.video import is_video_name

    recipe = batch_recipe(context, eye, inputs, warn)
    recipe = replace(recipe, config=_with_framing(recipe.config, aspect, crop_size, framing))
    table = None if events in options.STANDARD_OUTPUT_NAMES else events
    table_format = choose_format(Path(table) if table else None, None)
    settings = Settings(
        recipe, table_format, batch.duration, batch.fps, crop_size, batch.source_cert, events is not None
    )
    makes_video = batch.fps is not None or is_video_name(Path(out))  # then pictures are frames, not photos
    found = find_inputs(inputs, warn) if makes_video else find_photos_and_videos(inputs, Path(out), warn)
    return run_batch(found, settings, {"framed": out, "table": table}, batch, eye.config_file)


def _with_framing(
    config: "Config", aspect: str | None, size: tuple[int, int] | None, framing: str | None
) -> "Config":
    if aspect is not None:
        config = config.changed({"aspect": aspect})
        ratio = config.aspect_ratio
        if size and ratio and abs(size[0] / size[1] / ratio - 1) > ASPECT_TOLERANCE:
            raise InputError(f"--size {size[0]}x{size[1]} is not the shape {config.aspect}; give only one")
    if framing is None and config.framing == "off":
        # Without a new shape, a full shot would be the input unchanged.
        framing = "full" if config.aspect or size else "medium"
    shot = (config.framing if framing is None else framing).strip().lower()
    if shot not in ("full", "close", "medium", "group"):
        raise InputError(f"there is no framing {framing!r} to write; choose full, close, medium or group")
    return config.changed({"framing": shot})
