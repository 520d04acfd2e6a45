"""What an eye makes of one frame."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause, Fixation, Gaze, Lock, Mode, Recognition, Saccade
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.selection.focus import Focus
from saccade_server.selection.ranking import interest
from saccade_server.snapshot import Snapshot
from saccade_server.targets.detectors.faces import FACE
from saccade_server.tracking.scene import SUBJECT_KINDS, CameraPose, Scene
from saccade_server.tracking.zones import zones_of
from saccade_server.vision import CameraMotion, crop

if TYPE_CHECKING:
    from saccade_server.targets.lock import Sighting

GlanceEvent = Gaze | Fixation | Saccade | Lock | Recognition
Pending = Callable[[int], GlanceEvent]  # builds an event, given its number


class Moment(NamedTuple):
    """What all the events of one frame share."""

    source: str
    frame: int
    t: float
    captured_at: float | None
    width: int
    height: int
    config: Config

    def stamp(self, seq: int) -> dict[str, Any]:
        """The fields of every event about a frame."""
        fields = {"source": self.source, "frame": self.frame, "t": self.t, "seq": seq}
        return fields if self.captured_at is None else {**fields, "captured_at": self.captured_at}

    def fovea_box(self, x: float, y: float) -> tuple[int, int, int, int]:
        side = self.config.fovea_px
        return round(x) - side // 2, round(y) - side // 2, side, side

    def looking(self, x: float, y: float, direction_deg: float | None, subject: int | None) -> dict[str, Any]:
        """The fields that say where the eye points."""
        fields: dict[str, Any] = {
            "x": x,
            "y": y,
            "nx": round(x / (self.width - 1), 5) if self.width > 1 else 0.5,
            "ny": round(y / (self.height - 1), 5) if self.height > 1 else 0.5,
            "fovea": self.fovea_box(x, y),
        }
        if subject is not None:
            fields["subject"] = subject
        if self.config.cortex:
            fields["direction_deg"] = None if direction_deg is None else round(direction_deg, 1) % 360
        if self.config.fov_deg is not None:
            # A pinhole camera with square pixels, on a head that pans and then tilts.
            focal_px = self.width / 2 / math.tan(math.radians(self.config.fov_deg) / 2)
            right = x - (self.width - 1) / 2
            up = (self.height - 1) / 2 - y
            fields["pan_deg"] = round(math.degrees(math.atan2(right, focal_px)), 3)
            fields["tilt_deg"] = round(math.degrees(math.atan2(up, math.hypot(right, focal_px))), 3)
        return fields


class SubjectInfo(NamedTuple):
    """An item of `Glance.subjects`. x and y are its centre, in pixels of the frame."""

    id: int
    label: str
    x: float
    y: float
    width: float
    height: float
    confidence: float
    moving: bool
    preferred: bool  # whether it may be watched, given `prefer` and `ignore`
    interest: float  # its score in the selector
    speech: float  # a face's mouth motion, from 0 to 1
    facing: float  # a face's yaw, from -1 (towards the picture's left) to 1
    parent: int | None = None  # the id of the detector's person that a face belongs to
    zones: tuple[str, ...] = ()  # the names of those that it is in

    @property
    def speaking(self) -> float | None:
        """`speech` as events give it: None for all but faces."""
        return self.speech if self.label == FACE else None

    def reported(self) -> dict[str, Any]:
        """The fields that events carry."""
        box = {"x": self.x, "y": self.y, "width": self.width, "height": self.height}
        rounded = {name: round(value, 2) for name, value in box.items()}
        fields = {"id": self.id, "label": self.label, **rounded, "confidence": round(self.confidence, 3)}
        if self.label == FACE:
            fields["speaking"] = round(self.speech, 2)
        if self.parent:
            fields["parent"] = self.parent
        if self.zones:
            fields["zones"] = self.zones
        return fields


@dataclass
class Demand:
    """When glances were last asked for costly things. The eye works on those only while that is recent."""

    movers_t: float = -math.inf
    flow_t: float = -math.inf
    head_pose: CameraPose | None = None  # on the last frame, if a head has said


class Glance:
    """The result of `Eye.step`: the gaze `x`, `y` at time `t`, its `events` and the `fovea`."""

    cause: Cause = "start"  # of the current fixation
    mover: XYWH | None = None  # the outline of what the gaze pursues
    locks: "Mapping[str, Sighting]" = MappingProxyType({})  # this frame's, by name
    subject: int | None = None  # the id of the subject being looked at
    crop: XYWH | None = None  # while framing is on
    snapshots: tuple[Snapshot, ...] = ()  # those that became ready on this frame, after `Eye.use_snapshots`

    def __init__(
        self,
        moment: Moment,
        picture: Frame,
        gaze: tuple[float, float, Mode, float | None],
        events: tuple[list[Pending], int],
        choice: tuple[Scene, Focus, Demand],
        new_size: bool,
    ) -> None:
        _, self.frame, self.t, _, self.width, self.height, _ = self._moment = moment
        self.picture = picture
        self.x, self.y, self.mode, self._direction_deg = gaze
        self._pending, self._seq = events
        self.scene, self._focus, self._demand = choice
        self.new_size = new_size

    @property
    def camera(self) -> CameraMotion:
        """How the camera moved the picture since the frame before."""
        return self.scene.camera

    @property
    def focus(self) -> Focus:
        """Whom to watch. Reading this makes the eye track movers, from its next frame on."""
        self._demand.movers_t = max(self._demand.movers_t, self.t)
        return self._focus

    def request_flow(self) -> None:
        """Make the eye follow movers by optical flow too, as a head needs, from its next frame on."""
        self._demand.flow_t = self.t

    def report_head_pose(self, pose: CameraPose) -> None:
        """Say where a head points the camera on this frame, so that zones stay on the scene."""
        self._demand.head_pose = pose

    @cached_property
    def subjects(self) -> tuple[SubjectInfo, ...]:
        """The faces and the detector's objects that are in view."""
        found = []
        group = {track.id for track in self._focus.group}
        for track in self.scene.tracks:
            if track.kind in SUBJECT_KINDS:
                score = interest(track, self.scene) if track.id in group else 0.0
                basics = track.id, track.label, *track.box, track.confidence, track.moving
                of_face = track.speaking, track.facing, track.parent or None
                zones = zones_of(track, self.scene, self.config)
                found.append(SubjectInfo(*basics, track.id in group, score, *of_face, zones))
        return tuple(found)

    @cached_property
    def events(self) -> tuple[GlanceEvent, ...]:
        """What happened on this frame, in order; `gaze` comes last."""
        looking = self._moment.looking(self.x, self.y, self._direction_deg, self.subject)
        if self.scene.tracks and self.subjects:
            looking["subjects"] = [subject.reported() for subject in self.subjects]
        if self.crop:
            looking["crop"] = self.crop
        earlier = [build(seq) for seq, build in enumerate(self._pending, self._seq)]
        return *earlier, Gaze(**self._moment.stamp(self._seq + len(earlier)), **looking, mode=self.mode)

    @property
    def config(self) -> Config:
        """The settings under which this frame was seen."""
        return self._moment.config

    @property
    def fovea_box(self) -> tuple[int, int, int, int]:
        """Left, top, width and height of the fovea in the frame."""
        return self._moment.fovea_box(self.x, self.y)

    @cached_property
    def fovea(self) -> np.ndarray:
        """The crop about the gaze at source resolution, grey or BGR, black beyond the frame's edge."""
        left, top, side, _ = self.fovea_box
        x, y = max(left, 0), max(top, 0)
        part = self.picture.part(x, y, min(left + side, self.width), min(top + side, self.height))
        return crop(part, left - x, top - y, side)

    def __repr__(self) -> str:
        return f"Glance(frame={self.frame}, t={self.t}, x={self.x}, y={self.y}, mode={self.mode!r})"
