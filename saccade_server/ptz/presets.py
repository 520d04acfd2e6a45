"""The views that a head can go back to, of which home is one, and its limits of travel about home."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from saccade_server.config import Config
from saccade_server.errors import InputError, UnknownSourceError
from saccade_server.ptz.head import Position
from saccade_server.ptz.landmark import Landmark
from saccade_server.tracking.scene import CameraPose

HOME = "home"
MAX_PRESETS = 64
MAX_NAME_CHARACTERS = 64

Limits = list[tuple[float, float]]  # the lowest and highest pose, on each axis


@dataclass
class Preset:
    pose: CameraPose
    landmark: Landmark | None = None  # None until the picture has come to rest there
    wider: Landmark | None = None  # from before a zoom in, as a narrow view is easily missed
    position: Position | None = None  # the camera's own, if it has any


class Presets:
    """Poses count from the view in which the head first started. That stays so when home is moved."""

    def __init__(self) -> None:
        self.own: dict[str, Preset] = {HOME: Preset(CameraPose())}
        self.in_camera: dict[str, Position] = {}  # which the user stored by other means

    @property
    def home(self) -> Preset:
        return self.own[HOME]

    @property
    def names(self) -> list[str]:
        return list(self.own | self.in_camera)

    def landmarks(self) -> Iterator[Landmark]:
        for preset in self.own.values():
            yield from filter(None, (preset.landmark, preset.wider))

    def known_name(self, name: str) -> str:
        """The name as it is stored. Letter case only counts where it tells two presets apart."""
        name = _tidied(name)
        alike = [known for known in self.names if known.casefold() == name.casefold()]
        if not alike:
            raise UnknownSourceError(
                f"there is no preset {name!r:.80}; choose from {', '.join(self.names):.400}"
            )
        return name if name in alike else alike[0]

    def name_to_store(self, name: str) -> str:
        name = _tidied(name)
        if not (name and name.isprintable() and len(name) <= MAX_NAME_CHARACTERS) or name in (".", ".."):
            raise InputError(f"a preset's name must be 1 to {MAX_NAME_CHARACTERS} printable characters")
        if own := next((known for known in self.own if known.casefold() == name.casefold()), None):
            return own
        if any(known.casefold() == name.casefold() for known in self.in_camera):
            raise InputError(f"{name!r} is stored in the camera, and is not overwritten; choose another name")
        if len(self.own) >= MAX_PRESETS:
            raise InputError(f"a head has at most {MAX_PRESETS} presets; delete one first")
        return name

    def remove(self, name: str) -> Preset:
        name = self.known_name(name)
        if name == HOME:
            raise InputError("home cannot be deleted; store another view under that name")
        if name not in self.own:
            raise InputError(f"{name!r} is stored in the camera; delete it on the camera's own page")
        return self.own.pop(name)

    def limits(self, config: Config) -> Limits:
        """A `ptz_zoom` of 1 only keeps following from zooming, so then a hand may zoom freely."""
        pan, tilt, zoom = home = self.home.pose
        left, right, up, down = (views / home.scale for views in config.ptz_travel)
        narrowest = zoom + math.log(config.ptz_zoom) if config.ptz_zoom > 1 else math.inf
        return [(pan - left, pan + right), (tilt - down, tilt + up), (-math.inf, narrowest)]


def _tidied(name: str) -> str:
    if not isinstance(name, str):
        raise InputError(f"a preset's name must be text, not {type(name).__name__}")
    return name.strip()
