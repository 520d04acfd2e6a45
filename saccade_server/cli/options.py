"""The options that `serve`, `analyze` and `reframe` share. Heavy imports are lazy, to keep --help quick."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from importlib import import_module
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from saccade_server.errors import InputError
from saccade_server.geometry import XYWH

if TYPE_CHECKING:
    from saccade_server.config import Config
    from saccade_server.eye import Recipe

MAX_VIDEO_SIDE_PX = 8192
STANDARD_OUTPUT_NAMES = ("-", "/dev/stdout")
MODEL = "Model"
TARGETS = "What to look for"

T = TypeVar("T")


def option(panel: str | None, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    """A Typer option, with its help `text` shown in `panel`."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


def with_option_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Let a command take a dataclass of options. Typer is shown the fields in place of that parameter."""
    groups: dict[str, Any] = {}
    flat: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def run(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        return command(**values)

    run.__signature__ = Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


_CERT_HELP = "Also trust the certificates in this file, such as a camera's own."
SourceCert = Annotated[Path | None, option(None, "FILE", _CERT_HELP, envvar="SACCADE_SOURCE_CERT")]
_CONFIG_HELP = "Settings, and for serve also its flags and sources. Flags win over it."
_LOCK_HELP = "Lock on this box of the first frame; X,Y is its top-left corner. May be repeated."
_TARGET_HELP = "Search for a trained or saved target. May be repeated."
_TEMPLATES_HELP = "Recognise these patterns at each fixation; 'demo' gives the demo scene's."
_DETECTOR_HELP = "A YOLO export that names things."
_LABELS_HELP = "The detector's classes, in place of its own or COCO's."
_PREFER_HELP = "Look only at subjects with these labels, in order."


@dataclass(frozen=True)
class EyeOptions:
    """The options that set up an eye."""

    profile: Annotated[str | None, option(MODEL, "default|paper", "The model's profile.")] = None
    config: Annotated[list[Path] | None, option(MODEL, "FILE.toml", _CONFIG_HELP)] = None
    seed: Annotated[int | None, option(MODEL, None, "Seeds every random choice.")] = None
    cortex: Annotated[
        bool, option(MODEL, None, "Attend to coherent motion; report its direction.", "--cortex")
    ] = False
    fov: Annotated[float | None, option(MODEL, "DEG", "Horizontal field of view; adds pan and tilt.")] = None
    lock: Annotated[list[str] | None, option(TARGETS, "[NAME=]X,Y,W,H", _LOCK_HELP)] = None
    target: Annotated[list[str] | None, option(TARGETS, "[NAME=]FILE", _TARGET_HELP)] = None
    templates: Annotated[list[str] | None, option(TARGETS, "DIR", _TEMPLATES_HELP)] = None
    detector: Annotated[list[Path] | None, option(TARGETS, "MODEL.onnx", _DETECTOR_HELP)] = None
    labels: Annotated[list[Path] | None, option(TARGETS, "FILE", _LABELS_HELP)] = None
    prefer: Annotated[list[str] | None, option(TARGETS, "LABEL,...", _PREFER_HELP)] = None

    @property
    def config_file(self) -> Path | None:
        return only("--config", self.config, "one file holds all settings") if self.config else None

    def recipe(self, config: "Config") -> "Recipe":
        """Locks and targets add up, in the order given. The flags that are settings are in `config`."""
        from saccade_server.eye import Recipe

        boxes = [_named_box(text) for text in self.lock or ()]
        targets = [named_file(text) for text in self.target or ()]
        return Recipe(
            config,
            box=boxes.pop(0)[1] if boxes and boxes[0][0] is None else None,
            target=targets.pop(0)[1] if targets and targets[0][0] is None else None,
            templates=only_templates(self.templates) if self.templates else None,
            boxes=tuple(boxes),
            targets=tuple(targets),
            detector=only("--detector", self.detector, "an eye runs one model") if self.detector else None,
            labels=only("--labels", self.labels, "one file names all classes") if self.labels else None,
        )


def only_templates(folders: list[str]) -> str:
    return only("--templates", folders, "one folder holds all patterns")


def only(flag: str, values: list[T], reason: str) -> T:
    """Typer keeps only the last of a repeated flag, with no word, unless it is declared as a list."""
    if len(set(values)) > 1:
        raise InputError(f"{flag} is given {len(values)} times, and {reason}; give it once")
    return values[0]


def _named_box(text: str) -> tuple[str | None, XYWH]:
    name, equals, numbers = text.rpartition("=")
    return name if equals else None, parse_box(numbers)


def named_file(text: str, folder: Path = Path()) -> tuple[str | None, Path]:
    name, equals, file = text.partition("=")
    if equals and not os.path.lexists(folder / text) and not {"/", "\\"} & set(name):
        return name, Path(file)
    return None, Path(text)


_DURATION_HELP = "Seconds to show a picture (4) or the demo (20), or to read of a video."
_FPS_HELP = "Frame rate of inputs without timestamps: pictures (30), bare video, snapshots (5)."


@dataclass(frozen=True)
class BatchOptions:
    """The options that say how `analyze` and `reframe` read their inputs, and where the jobs run."""

    duration: Annotated[float | None, option("Input", "S", _DURATION_HELP)] = None
    fps: Annotated[float | None, option("Input", "N", _FPS_HELP)] = None
    source_cert: SourceCert = None
    jobs: Annotated[int | None, option("Archives", "N", "Use N single-threaded processes.", min=1)] = None
    dask: Annotated[str | None, option("Archives", "ADDRESS", "Use the Dask cluster at this address.")] = None

    def __post_init__(self) -> None:
        if self.duration is not None and not 0 < self.duration < 1e9:
            raise InputError(f"--duration needs a number of seconds above 0; got {self.duration:g}")
        if self.fps is not None and not 0.001 <= self.fps <= 10_000:
            raise InputError(f"--fps must be from 0.001 to 10000; got {self.fps:g}")
        if self.jobs and self.dask:
            raise InputError("--jobs uses this machine and --dask a cluster; give one of them")


def import_batch_modules() -> None:
    """Import with the garbage collector off: scanning permanent objects took a third of a short run."""
    if "numba" in sys.modules:
        return
    gc.disable()
    try:
        import_module("saccade_server.cli.batch_run")
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


def parse_box(text: str) -> XYWH:
    try:
        left, top, width, height = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--lock needs four numbers, as in --lock 120,80,40,60; got {text!r}") from None
    return left, top, width, height


def parse_video_size(text: str | None, flag: str) -> tuple[int, int] | None:
    """WIDTHxHEIGHT, or one number for a square."""
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,5})(?:\s*[x\u00d7,]\s*([0-9]{1,5}))?", text.strip().lower())
    size = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not all(16 <= side <= MAX_VIDEO_SIDE_PX and side % 2 == 0 for side in size):
        wanted = f"even numbers from 16 to {MAX_VIDEO_SIDE_PX}"
        raise InputError(f"{flag} needs {wanted}, as in 640x360; got {text!r}")
    return size
