"""`saccade reframe`: videos and photos in another shape, cropped as a camera operator would."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from saccade_server.cli import batch_options, options
from saccade_server.cli.batch_options import option
from saccade_server.errors import InputError

if TYPE_CHECKING:
    from saccade_server.config import Config

ASPECT_TOLERANCE = 0.02  # even sides cannot hit every aspect


def reframe(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Videos, photos, folders of them, or 'demo'.")
    ],
    out: Annotated[
        str, option("Result", "PATH", "The video or photo to write. A folder for several inputs.")
    ],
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
    duration: batch_options.Duration = None,
    fps: batch_options.Fps = None,
    source_cert: options.SourceCert = None,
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
    """Crop videos or photos to another shape, keeping the speaker or subject in the picture."""
    batch_options.check(duration, fps, jobs, dask)
    crop_size = batch_options.parse_size(size, "--size")

    batch_options.load_libraries()
    from saccade_server.batch.inputs import find_inputs, find_photos_and_videos
    from saccade_server.batch.job import Settings
    from saccade_server.batch.plan import check_overwrites, plan
    from saccade_server.cli.batch_run import run_batch, warn
    from saccade_server.outputs.tables.formats import choose_format
    from saccade_server.sources.video import is_video_name

    chosen = _with_framing(
        options.chosen_config(config, profile, seed, cortex, fov), aspect, crop_size, framing
    )
    recipe = options.chosen_recipe(chosen, lock, target, templates, detector, labels, prefer)
    table = None if events in batch_options.STANDARD_OUTPUT_NAMES else events
    table_format = choose_format(Path(table) if table else None, None)
    settings = Settings(recipe, table_format, duration, fps, crop_size, source_cert, events is not None)
    wants_frames = fps is not None or is_video_name(Path(out))
    found = (
        find_inputs(inputs, warn) if wants_frames else find_photos_and_videos(inputs, apart_from=Path(out))
    )
    planned = plan(found, settings, {"framed": out} | ({} if table is None else {"table": table}))
    check_overwrites(planned, [config] if config else [])
    return run_batch(planned, jobs, dask)


def _with_framing(
    config: "Config", aspect: str | None, size: tuple[int, int] | None, framing: str | None
) -> "Config":
    """The settings, with framing on."""
    if aspect is not None:
        config = config.changed({"aspect": aspect})
        if (
            size
            and config.aspect_ratio
            and abs(size[0] / size[1] / config.aspect_ratio - 1) > ASPECT_TOLERANCE
        ):
            raise InputError(
                f"--size {size[0]}x{size[1]} is not the shape {config.aspect}; give one of the two"
            )
    if framing is None and config.framing == "off":
        framing = (
            "full" if config.aspect or size else "medium"
        )  # in the same shape, full would change nothing
    shot = (config.framing if framing is None else framing).strip().lower()
    if shot not in ("full", "close", "medium", "group"):
        raise InputError(f"there is no framing {framing!r} to write; choose full, close, medium or group")
    return config.changed({"framing": shot})
