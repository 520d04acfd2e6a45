"""The one set of settings behind the TOML file, the API and the viewer's controls."""

import difflib
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from saccade_server.errors import InputError
from saccade_server.events import JsonModel
from saccade_server.files.redact import redact

# What each profile sets differently from the fields' own defaults.
PROFILES: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "periphery": False,
        "refractory_s": 0.0,
        "memory_s": 1.0,
        "threshold_decay_s": 0.3,
        "faces": False,
    },
}

_Coordinate = Annotated[float, Field(ge=-1e5, le=1e5)]
_Extent = Annotated[float, Field(gt=0, le=1e5)]
_Travel = Annotated[float, Field(ge=0, le=1000)]
_Label = Annotated[str, Field(min_length=1, max_length=100)]
_Polygon = Annotated[tuple[tuple[_Coordinate, _Coordinate], ...], Field(min_length=3, max_length=64)]
MAX_ASPECT = 20
MAX_ZONES = 32
MAX_ZONE_NAME_CHARACTERS = 100


def _main(default: Any, **bounds: Any) -> Any:
    """A setting that the viewer shows among its main controls."""
    return Field(default=default, json_schema_extra={"main": True}, **bounds)


def normalised_aspect(given: str) -> str:
    """As in 9:16, from any usual way to write it."""
    number = r"\s*([0-9]{1,5}(?:\.[0-9]{1,4})?)\s*"
    found = re.fullmatch(f"{number}[:/xX\u00d7]{number}", given)
    width, height = map(float, found.groups()) if found else (0, 0)
    if not found or not 0 < max(width, height) <= MAX_ASPECT * min(width, height):
        raise ValueError(f"give a width and a height, as in 9:16, at most {MAX_ASPECT} to 1")
    return ":".join(found.groups())


def ratio_of(aspect: str) -> float:
    """The width over the height of a normalised aspect."""
    width, _, height = aspect.partition(":")
    return float(width) / float(height)


class Config(JsonModel, extra="forbid", allow_inf_nan=False):
    """How an eye behaves. The profile gives the defaults, and any setting that you give overrides them."""

    profile: Literal["default", "paper"] = _main("default")
    """`default` is tuned for real cameras; `paper` is the published model."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Seeds every random choice."""
    fovea_px: int = _main(256, ge=16, le=2048)
    """Side of the fovea, the square cut out around the gaze, in pixels of the source."""
    fov_deg: float | None = Field(default=None, gt=0, lt=180)
    """The camera's horizontal field of view. If set, events include `pan_deg` and `tilt_deg`."""
    ignore: tuple[tuple[_Coordinate, _Coordinate, _Extent, _Extent], ...] = Field(default=(), max_length=64)
    """Regions to ignore, each [left, top, width, height] in pixels."""
    zones: dict[str, _Polygon] = Field(default_factory=dict, max_length=MAX_ZONES)
    """Named polygons, each a list of [x, y] in pixels. Subjects and visits say which they are in."""
    when_still: Literal["explore", "rest", "home"] = _main("explore")
    """What the eye does while nothing moves."""
    home: tuple[_Coordinate, _Coordinate] | None = None
    """The [x, y] that the eye returns to when `when_still` is `home`; by default the frame's centre."""
    refractory_s: float = _main(0.2, ge=0, le=5)
    """Minimum time between two saccades. Only real motion can end a look at something still sooner."""
    threshold_decay_s: float = _main(0.7, ge=0.02, le=60)
    """How slowly the threshold for the next saccade falls. Raise it to stay longer on each thing."""
    memory_s: float = Field(default=0.08, ge=0.01, le=10)
    """Time constant over which motion is accumulated to choose the next saccade."""
    inhibition: float = Field(default=1.0, ge=0, le=1)
    """Strength of the inhibition of return, which keeps the eye from going straight back."""
    periphery: bool = True
    """See the whole frame, not only the paper's 256x256 window. The settings marked (periphery) need it."""
    noise_floor: float = _main(7.0, ge=0, le=128)
    """Smallest change in grey level that counts as motion; raised automatically under noise. (periphery)"""
    cancel_camera_motion: bool = True
    """Ignore motion caused by the camera shaking, turning, zooming or travelling. (periphery)"""
    cancel_exposure: bool = True
    """Ignore changes of exposure and lighting. (periphery)"""
    habituation_s: float = _main(10.0, ge=0, le=3600)
    """About how long until constant motion in one place, such as leaves, is ignored; 0 never. (periphery)"""
    pursuit: bool = _main(True)
    """Look at the centre of a moving object, and follow it smoothly. (periphery)"""
    dead_zone_px: float = _main(3.0, ge=0, le=500)
    """How far an object may move from the gaze before the gaze follows it. (periphery)"""
    patience_s: float = Field(default=1.5, ge=0, le=3600)
    """How long the eye waits after the last motion before it explores or goes home. (periphery)"""
    read_interval_s: float = Field(default=0.045, ge=0, le=0.1)
    """Minimum time between analysed frames under a steady camera. All frames get a gaze. (periphery)"""
    least_motion_s: float = Field(default=0.0, ge=0, le=10)
    """How long a thing must move before it counts, which filters out insects. (periphery)"""
    faces: bool = _main(True)
    """Look at faces, preferring the person who is speaking."""
    prefer: tuple[_Label, ...] = Field(default=(), max_length=100)
    """Look only at subjects with these labels, in order of preference. If empty, look at any."""
    detections_per_s: float = Field(default=5.0, gt=0, le=1000)
    """The maximum number of detector runs per second."""
    remember_s: float = Field(default=60.0, ge=0, le=3600)
    """How long a subject who is hidden or has left can get their id back. At 0, nothing of them is kept."""
    snapshot_every_s: float = Field(default=15.0, ge=0, le=86400)
    """How long until a subject or mover that stays, unchanged, gets another snapshot. At 0, it gets none."""
    keep_days: float = Field(default=30.0, ge=0, le=36500)
    """How many days this source's visits are kept in the data folder. At 0, none is stored."""
    keep_mb: float = Field(default=500.0, ge=0, le=1e7)
    """How many megabytes this source's visits may take. The oldest are deleted first."""
    framing: Literal["off", "full", "close", "medium", "group"] = "off"
    """Crop each frame: `full` as large as fits, `close` or `medium` on the subject, `group` on everyone."""
    aspect: str | None = None
    """The crop's aspect ratio, as in 9:16; by default the source's."""
    cortex: bool = _main(False)
    """Look only at coherent motion, not at flicker or noise, and report its direction."""
    direction_deg: float | None = _main(None, ge=0, le=360)
    """With the cortex, attend only to what moves this way: 0 right, 90 up."""
    ptz_speed: float = Field(default=1.0, ge=0.01, le=5)
    """The head's maximum speed, in picture widths per second. (ptz)"""
    ptz_travel: tuple[_Travel, _Travel, _Travel, _Travel] = (4.0, 4.0, 1.5, 1.5)
    """How far a head may turn [left, right, up, down] from home, in widths of the home picture. (ptz)"""
    ptz_dead_zone: float = Field(default=0.2, ge=0.02, le=0.9)
    """The central fraction of the picture in which a subject can move without the head turning. (ptz)"""
    ptz_zoom: float = Field(default=1.0, ge=1, le=40)
    """The maximum magnification, relative to the home view. At 1 only a hand zooms. (ptz)"""
    ptz_subject_size: float = Field(default=0.3, ge=0.05, le=0.8)
    """Zoom until the subject fills this fraction of the picture's height or width. (ptz)"""
    ptz_wait_s: float = Field(default=20.0, ge=0, le=86400)
    """How long the head waits after losing its subject before it goes home. (ptz)"""
    ptz_yield_s: float = Field(default=30.0, ge=0, le=86400)
    """How long following pauses after the head was steered by hand, or moved by someone else. (ptz)"""
    ptz_zones: tuple[str, ...] = Field(default=(), max_length=MAX_ZONES)
    """The zones in which a head may start to follow; by default anywhere. A lock is always followed. (ptz)"""

    @model_validator(mode="before")
    @classmethod
    def _start_from_profile(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {**PROFILES.get(str(given.get("profile", "default")), {}), **given}

    @field_validator("prefer", mode="before")
    @classmethod
    def _split_labels(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = [part for part in re.split("[,;]", given) if part.strip()]
        return [lower_case(label) for label in given] if isinstance(given, list | tuple) else given

    @field_validator("zones")
    @classmethod
    def _check_zones(cls, zones: dict[str, _Polygon]) -> dict[str, _Polygon]:
        for name, corners in zones.items():
            if not (name.strip() and name.isprintable() and len(name) <= MAX_ZONE_NAME_CHARACTERS):
                raise ValueError(
                    f"a zone's name must be 1 to {MAX_ZONE_NAME_CHARACTERS} printable characters"
                )
            if _are_collinear(corners):
                raise ValueError(f"the corners of the zone {name!r} lie on one line, so nothing can be in it")
        return zones

    @field_validator("aspect")
    @classmethod
    def _normalise_aspect(cls, given: str | None) -> str | None:
        return None if given is None else normalised_aspect(given)

    def __hash__(self) -> int:
        """Pydantic would hash every field, and `zones` is a dict."""
        return hash(tuple(value for key, value in self if key != "zones"))

    @property
    def aspect_ratio(self) -> float | None:
        """`aspect` as width over height."""
        return ratio_of(self.aspect) if self.aspect else None

    @classmethod
    def from_file(cls, path: str | PathLike[str], **overrides: Any) -> Self:
        """Read the top-level settings of a config file. Keyword arguments win over it."""
        from saccade_server.files.config_entry import ConfigEntry, build_config
        from saccade_server.files.config_file import ConfigFile

        given = {key: ConfigEntry(value) for key, value in overrides.items()}
        return build_config(cls, ConfigFile(Path(path)).settings | given)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with these settings. Changing the profile also resets the settings that profiles control."""
        values = self.model_dump()
        if changes.get("profile", self.profile) != self.profile:
            values = {key: values[key] for key in values if not any(key in p for p in PROFILES.values())}
        try:
            return self.model_validate({**values, **changes})
        except ValidationError as error:
            raise InputError("; ".join(map(describe_error, error.errors()[:3]))) from None


def _are_collinear(corners: _Polygon) -> bool:
    x0, y0 = corners[0]
    return not any((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0) for x1, y1 in corners for x2, y2 in corners)


def lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def describe_error(problem: Any) -> str:
    key = ".".join(map(str, problem["loc"]))[:60]
    if problem["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(key, Config.model_fields, n=1, cutoff=0)[0]
        return f"there is no setting {key!r}; the nearest is {nearest!r}"
    reason = str(problem["msg"]).removeprefix("Value error, ")
    if not key:
        return reason
    return f"{key} cannot be {redact(repr(problem['input']))[:40]}: {reason[0].lower()}{reason[1:]}"
