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
    from saccade_server.framing.layouts import LayoutRule

LAYOUTS: tuple["LayoutRule", ...] = ("fill", "fit", "split", "auto")
_LAYOUT_HELP = "One crop (the default), the whole picture, two people in two panes, or what suits each shot."


@options.with_option_groups
def reframe(
    context: typer.Context,
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Videos, photos, folders of them, or 'demo'.")
    ],
    *,
    out: Annotated[
        str | None, option("Result", "PATH", "The video or photo to write; a folder for several.")
    ] = None,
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
    layout: Annotated[str | None, option("Result", "|".join(LAYOUTS), _LAYOUT_HELP)] = None,
    events: Annotated[
        str | None, option("Result", "PATH", "Also write each frame's crop and gaze: .jsonl, .csv, or -.")
    ] = None,
    plan: Annotated[
        str | None, option("Plan", "FILE.json", "Write the shots, to edit; --out may then be left out.")
    ] = None,
    from_plan: Annotated[
        str | None, option("Plan", "FILE.json", "Render these shots, without looking again.")
    ] = None,
    batch: BatchOptions,
    eye: EyeOptions,
) -> int:
    """Crop videos or photos to another shape, keeping the speaker or subject in the picture."""
    crop_size = options.parse_video_size(size, "--size")
    rule = _layout_rule(layout)
    if from_plan is not None:
        choosing = {"plan": plan, "framing": framing, "layout": layout, "events": events}
        _refuse_choices(
            choosing | {name: getattr(eye, name) for name in ("lock", "target", "detector", "prefer")}
        )
    if plan in options.STANDARD_OUTPUT_NAMES:
        raise InputError("--plan writes a file; give it a name, as in --plan plan.json")
    main = plan if out is None else out
    if main is None:
        raise InputError("give --out, as in --out tall.mp4" + ("" if from_plan else ", or --plan plan.json"))

    options.import_batch_modules()
    from saccade_server.batch.inputs import find_inputs, find_photos_and_videos
    from saccade_server.batch.job import Settings
    from saccade_server.cli.batch_run import run_batch, warn
    from saccade_server.cli.setup.batch import batch_recipe
    from saccade_server.outputs.tables.formats import choose_format
    from saccade_server.sources.video import is_video_name

    recipe = batch_recipe(context, eye, inputs, warn)
    chose_framing = framing is not None or recipe.config.framing != "off"
    recipe = replace(recipe, config=_with_framing(recipe.config, aspect, crop_size, framing))
    table = None if events in options.STANDARD_OUTPUT_NAMES else events
    table_format = choose_format(Path(table) if table else None, None)
    settings = Settings(
        recipe,
        table_format,
        batch.duration,
        batch.fps,
        crop_size,
        batch.source_cert,
        wants_events=events is not None,
        layout=rule,
        chose_framing=chose_framing,
    )
    # Where one video or one plan is made, pictures are its frames and not photos.
    joins = is_video_name(Path(main)) if out is not None else Path(main).suffix.lower() == ".json"
    if joins or batch.fps is not None:
        found = find_inputs(inputs, warn)
    else:
        found = find_photos_and_videos(inputs, Path(main), warn)
    paths = {"framed": out, "plan": plan, "table": table, "from_plan": from_plan}
    return run_batch(found, settings, paths, batch, eye.config_file)


def _layout_rule(name: str | None) -> "LayoutRule":
    for rule in LAYOUTS:
        if name is None or name.strip().lower() == rule:
            return rule
    raise InputError(f"there is no layout {name!r}; choose {', '.join(LAYOUTS[:-1])} or {LAYOUTS[-1]}")


def _refuse_choices(flags: dict[str, object]) -> None:
    for name, value in flags.items():
        if value not in (None, []):
            raise InputError(f"--from-plan renders the plan's shots without looking; leave out --{name}")


def _with_framing(
    config: "Config", aspect: str | None, size: tuple[int, int] | None, framing: str | None
) -> "Config":
    from saccade_server.framing.layouts import has_shape

    if aspect is not None:
        config = config.changed({"aspect": aspect})
        ratio = config.aspect_ratio
        if size and ratio and not has_shape((0, 0, *size), ratio):
            raise InputError(f"--size {size[0]}x{size[1]} is not the shape {config.aspect}; give only one")
    if framing is None and config.framing == "off":
        # Without a new shape, a full shot would be the input unchanged.
        framing = "full" if config.aspect or size else "medium"
    shot = (config.framing if framing is None else framing).strip().lower()
    if shot not in ("full", "close", "medium", "group"):
        raise InputError(f"there is no framing {framing!r} to write; choose full, close, medium or group")
    return config.changed({"framing": shot})
