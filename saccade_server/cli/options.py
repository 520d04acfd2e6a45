"""The options that `serve` and `analyze` share, and the eye that they describe."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from saccade_server.errors import InputError

if TYPE_CHECKING:
    from saccade_server.config import Config
    from saccade_server.eye import Recipe

_MODEL, _TARGETS = "Model", "What to look for"

Profile = Annotated[
    str | None, typer.Option(metavar="default|paper", help="The model's profile.", rich_help_panel=_MODEL)
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE.toml", help="Settings.", rich_help_panel=_MODEL)
]
Seed = Annotated[int | None, typer.Option(help="Seeds every random choice.", rich_help_panel=_MODEL)]
Cortex = Annotated[
    bool,
    typer.Option("--cortex", help="Attend to coherent motion; report its direction.", rich_help_panel=_MODEL),
]
Fov = Annotated[
    float | None,
    typer.Option(metavar="DEG", help="Horizontal field of view; adds pan and tilt.", rich_help_panel=_MODEL),
]
SourceCert = Annotated[
    Path | None,
    typer.Option(
        "--source-cert",
        metavar="FILE",
        envvar="SACCADE_SOURCE_CERT",
        help="Also trust the certificates in this file, such as a camera's own.",
    ),
]
LockBox = Annotated[
    list[str] | None,
    typer.Option(
        "--lock",
        metavar="[NAME=]X,Y,W,H",
        help="Lock on this box of the first frame; X,Y is its top-left corner. Name each of several.",
        rich_help_panel=_TARGETS,
    ),
]
Target = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]FILE",
        help="Search for a trained or saved target. Name each of several.",
        rich_help_panel=_TARGETS,
    ),
]
Detector = Annotated[
    Path | None,
    typer.Option(metavar="MODEL.onnx", help="Name things with this YOLO export.", rich_help_panel=_TARGETS),
]
Labels = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The detector's classes; by default COCO's.", rich_help_panel=_TARGETS),
]
Prefer = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LABEL,...",
        help="Look only at subjects with these labels, in order.",
        rich_help_panel=_TARGETS,
    ),
]
Templates = Annotated[
    str | None,
    typer.Option(
        metavar="DIR",
        help="Recognise these patterns at each fixation; 'demo' gives the demo scene's.",
        rich_help_panel=_TARGETS,
    ),
]


def chosen_config(
    file: Path | None, profile: str | None, seed: int | None, cortex: bool, fov: float | None
) -> "Config":
    """Flags win over the file, and the file over the profile."""
    from saccade_server.config import Config

    flags = {"profile": profile and profile.lower(), "seed": seed, "cortex": cortex or None, "fov_deg": fov}
    given = {key: value for key, value in flags.items() if value is not None}
    return Config.from_file(file, **given) if file else Config().changed(given)


def chosen_recipe(
    config: "Config",
    lock: list[str] | None,
    target: list[str] | None,
    templates: str | None,
    detector: Path | None,
    labels: Path | None,
    prefer: list[str] | None,
) -> "Recipe":
    """Of several locks or targets without a name the last counts, as with any repeated flag."""
    from saccade_server.eye import Recipe

    if prefer:
        config = config.changed({"prefer": ",".join(prefer)})
    box, boxes, saved, targets = None, [], None, []
    for text in lock or ():
        name, named, numbers = text.rpartition("=")
        if named:
            boxes.append((name, parse_box(numbers)))
        else:
            box = parse_box(text)
    for text in target or ():
        name, named, file = text.partition("=")
        if named and not os.path.lexists(text) and not {"/", "\\"} & set(name):
            targets.append((name, Path(file)))
        else:
            saved = Path(text)
    return Recipe(config, box, saved, templates, tuple(boxes), tuple(targets), detector, labels)


def parse_box(text: str) -> tuple[float, float, float, float]:
    """The value of --lock as left, top, width and height."""
    try:
        left, top, width, height = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--lock needs four numbers, as in --lock 120,80,40,60; got {text!r}") from None
    return left, top, width, height
