"""What an eye makes of one frame."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause, Fixation, Gaze, Lock, Mode, Recognition, Saccade
from saccade_server.files.frame import Frame
from saccade_server.vision import STEADY, CameraMotion, crop

if TYPE_CHECKING:
    from saccade_server.targets.lock import Sighting
    from saccade_server.tracking.scene import Subject

GlanceEvent = Gaze | Fixation | Saccade | Lock | Recognition
Pending = Callable[[int], GlanceEvent]  # builds an event, given its number


class Moment(NamedTuple):
    """One frame's place in its source, which all its events share."""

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
            right, up = x - (self.width - 1) / 2, (self.height - 1) / 2 - y
            fields["pan_deg"] = round(math.degrees(math.atan2(right, focal_px)), 3)
            fields["tilt_deg"] = round(math.degrees(math.atan2(up, math.hypot(right, focal_px))), 3)
        return fields


class Glance:
    """The result of `Eye.step`: the gaze `x`, `y` at time `t`, its `events` and the `fovea`."""

    cause: Cause = "start"  # of the current fixation
    camera: CameraMotion = STEADY
    mover: tuple[float, float, float, float] | None = None  # left, top, width, height of what is pursued
    locks: "Mapping[str, Sighting]" = MappingProxyType({})  # this frame's, by name
    subjects: "tuple[Subject, ...]" = ()
    subject: int | None = None  # the id of the one being looked at
    crop: tuple[float, float, float, float] | None = None  # left, top, width, height, while framing is on

    def __init__(
        self,
        moment: Moment,
        picture: Frame,
        gaze: tuple[float, float, Mode, float | None],
        pending: list[Pending],
        seq: int,
        new_size: bool,
    ) -> None:
        self.x, self.y, self.mode, self._direction_deg = gaze
        self.t, self.frame, self.width, self.height = moment.t, moment.frame, moment.width, moment.height
        self.new_size = new_size
        self._moment, self._pending, self._seq = moment, pending, seq
        self.picture = picture

    @cached_property
    def events(self) -> tuple[GlanceEvent, ...]:
        """What happened on this frame, in order; `gaze` comes last."""
        looking = self._moment.looking(self.x, self.y, self._direction_deg, self.subject)
        if self.subjects:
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
