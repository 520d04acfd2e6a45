"""The events, the same in Python, in files and on the socket.

Positions are pixels of the upright frame: x right, y down, (0, 0) the centre of the top-left pixel.
"""

from typing import Annotated, Any, Final, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

__all__ = [
    "Event",
    "Fixation",
    "Gap",
    "Gaze",
    "Hello",
    "Lock",
    "Recognition",
    "Saccade",
    "Status",
    "Subject",
    "Visit",
    "parse_event",
]

PROTOCOL: Final = 1

Cause = Literal["start", "motion", "jitter", "noise", "lock", "pattern", "command"]
Mode = Literal["hold", "pursuit", "saccade", "lock"]
LockState = Literal["searching", "locked", "lost", "released"]
SourceState = Literal["opening", "running", "reconnecting", "ended", "failed"]

# These are written only when they were given, so that null can mean "measured, and there is none".
_OPTIONAL = frozenset({"captured_at", "direction_deg", "pan_deg", "tilt_deg", "subject", "subjects", "crop"})

# `items` allows nothing more here. It is for code generators that do not read a tuple's `prefixItems`.
IntBox = Annotated[tuple[int, int, int, int], Field(json_schema_extra={"items": {"type": "integer"}})]
FloatBox = Annotated[
    tuple[float, float, float, float], Field(json_schema_extra={"items": {"type": "number"}})
]


def is_none(value: object) -> bool:
    return value is None


def _require_constants(schema: dict[str, Any]) -> None:
    """These have defaults, but are always written. Generated code cannot switch on an optional `type`."""
    constants = [name for name in ("type", "protocol") if name in schema["properties"]]
    schema["required"] = list(dict.fromkeys([*constants, *schema["required"]]))


class JsonModel(BaseModel):
    """Base of all that users send or receive as JSON. The string under a field describes it in the schema."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)


class _Event(JsonModel):
    model_config = ConfigDict(json_schema_extra=_require_constants)

    type: str
    source: str
    """The source's name; in `analyze`, the input as typed."""

    def to_json(self) -> str:
        """The event as one line of JSON."""
        return self.model_dump_json(exclude=set(_OPTIONAL - self.model_fields_set))

    def to_dict(self) -> dict[str, Any]:
        """The event as plain JSON values."""
        return self.model_dump(mode="json", exclude=set(_OPTIONAL - self.model_fields_set))


class FrameEvent(_Event):
    """An event about one frame."""

    frame: int
    """Counts the frames that the eye has seen, from 0."""
    t: float
    """Seconds since the source's first frame."""
    seq: int
    """Counts the source's events, from 0."""
    captured_at: float | None = None
    """Unix time in seconds at which the frame was read. Live only."""


class Subject(JsonModel):
    """A face, or an object that a detector has labelled. x and y are its centre."""

    id: int
    """Stays with one subject, also across an absence of up to `remember_s`. It does not identify a person."""
    label: str
    x: float
    y: float
    width: float
    height: float
    confidence: float
    speaking: float | None = Field(default=None, exclude_if=is_none)
    """For a face: how much it seems to speak, from 0 to 1, judged by the picture alone."""
    parent: int | None = Field(default=None, exclude_if=is_none)
    """For a face: the id of the detector's `person` that it belongs to."""
    zones: tuple[str, ...] = Field(default=(), exclude_if=lambda value: not value)
    """The names of the zones that it is in. Left out when there are none."""


class _GazeFields(FrameEvent):
    x: float
    y: float
    nx: float
    """x from 0 at the first column to 1 at the last."""
    ny: float
    """y from 0 at the first row to 1 at the last."""
    fovea: IntBox
    """Left, top, width and height of the fovea. It may reach past the frame."""
    direction_deg: float | None = None
    """Which way the thing looked at moves: 0 right, 90 up, null if it does not. With the cortex only."""
    pan_deg: float | None = None
    """Degrees right of the optical axis. With `fov_deg` only."""
    tilt_deg: float | None = None
    """Degrees upward after panning. With `fov_deg` only."""
    subject: int | None = None
    """The `id` of the subject being looked at. Left out when there is none."""


class Hello(_Event):
    """Comes first for each source, and again when its size changes."""

    type: Literal["hello"] = "hello"
    protocol: int = PROTOCOL
    width: int
    height: int
    fps: float | None
    """Null until known."""
    profile: str
    run: str | None = Field(default=None, exclude_if=is_none)
    """Changes when the server restarts. Live only."""
    last_seq: int | None = Field(default=None, exclude_if=is_none)
    """For a new subscriber: the `since` with which to resume, until an event gives a `seq`."""
    last_visit_at: float | None = Field(default=None, exclude_if=is_none)
    """For a new subscriber to visits, if there has been one: the `visits_after` with which to resume."""


class Gaze(_GazeFields):
    """Where the eye points, on every frame."""

    type: Literal["gaze"] = "gaze"
    mode: Mode
    """At rest, following something that moves, just after a saccade, or held by a target lock."""
    subjects: tuple[Subject, ...] | None = None
    """Every subject being tracked. Left out when there are none."""
    crop: FloatBox | None = None
    """Left, top, width and height of the framed picture, inside the frame. While framing is on only."""


class Fixation(_GazeFields):
    """The eye has started or landed."""

    type: Literal["fixation"] = "fixation"
    id: int
    """Counts the source's fixations, from 0."""
    strength: float
    """How strongly the place drew the eye, from 0 to 1."""
    cause: Cause


class Saccade(FrameEvent):
    """A jump, just before the fixation that it leads to."""

    type: Literal["saccade"] = "saccade"
    from_x: float
    from_y: float
    x: float
    y: float
    amplitude_px: float
    fixation_duration_s: float
    """How long the fixation that it ends lasted."""


class Lock(FrameEvent):
    """The target, on every frame while one is set. x and y are its centre, or the last one known."""

    type: Literal["lock"] = "lock"
    target: str
    state: LockState
    x: float
    y: float
    width: float
    height: float
    confidence: float


class Recognition(FrameEvent):
    """A pattern was identified; x and y are its centre."""

    type: Literal["recognition"] = "recognition"
    label: str
    x: float
    y: float
    confidence: float


class Status(_Event):
    """A live source changed state."""

    type: Literal["status"] = "status"
    state: SourceState
    message: str


class Gap(_Event):
    """This subscriber missed events."""

    type: Literal["gap"] = "gap"
    missed: int


class Visit(_Event):
    """A subject's stay has started or ended. It has no `seq`, and goes only to those who ask for it."""

    type: Literal["visit"] = "visit"
    id: int
    """The same when it starts and when it ends. Unique on a server, also across restarts."""
    subject: int
    """The `id` of the subject: the body's, if a detector found one."""
    label: str
    state: Literal["started", "ended"]
    started_at: float
    """Unix time in seconds at which the subject came."""
    duration_s: float
    """From then until the subject was last seen."""
    zones: tuple[str, ...]
    """The zones that it has been in, in the order in which it entered them."""
    announced_at: float
    """Unix time in seconds of this news. It rises with each visit event, for resuming a subscription."""


Event = Hello | Gaze | Fixation | Saccade | Lock | Recognition | Status | Gap | Visit

# What a subscriber gets unless it names its types. Older clients would not know the others.
EVENT_TYPES = ("hello", "gaze", "fixation", "saccade", "lock", "recognition", "status", "gap")
ALL_EVENT_TYPES = (*EVENT_TYPES, "visit")

_ANY_EVENT: TypeAdapter[Event] = TypeAdapter(
    Annotated[Event, Field(discriminator="type")], config=ConfigDict(defer_build=True)
)


def parse_event(line: str | bytes) -> Event:
    """Read one line of JSON. Fields that a later release adds are ignored."""
    return _ANY_EVENT.validate_json(line)


def event_schema() -> dict[str, Any]:
    """The JSON Schema that every event satisfies."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"saccade-server event, protocol {PROTOCOL}",
        **_ANY_EVENT.json_schema(),
    }
