"""The options that `serve` and `analyze` share, and the eye that they describe."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from saccade_server.errors import InputError

if TYPE_CHECKING:
    from saccade_server.config import Config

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
LockBox = Annotated[
    str | None,
    typer.Option(
        "--lock",
        metavar="X,Y,W,H",
        help="Lock on this box of the first frame; X,Y is its top-left corner.",
        rich_help_panel=_TARGETS,
    ),
]
Target = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Search for a trained or saved target.", rich_help_panel=_TARGETS),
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


def parse_box(text: str | None) -> tuple[float, float, float, float] | None:
    """The value of --lock as left, top, width and height."""
    if text is None:
        return None
    try:
        left, top, width, height = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--lock needs four numbers, as in --lock 120,80,40,60; got {text!r}") from None
    return left, top, width, height
