"""What a feed made of one frame, in a form that other threads may read."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, cast

from saccade_server.events import Fixation, Gaze, Lock, Recognition
from saccade_server.eye import Glance, Insight
from saccade_server.files.frame import Frame
from saccade_server.outputs.locks import leading_lock

MOTION_HOLD_S = 5.0  # motion is reported for this long after it ends
NO_EVENTS: dict[str, Any] = {"gaze": None, "fixation": None, "lock": None, "locks": [], "recognition": None}


@dataclass
class Preview:
    """A frame that came before the eye was ready."""

    picture: Frame
    t: float
    encoded: dict[str, bytes] = field(default_factory=dict)  # JPEGs, shared by all viewers


class FrameResult:
    """A frame, its glance, and the current fixation and recognition. `t` is as passed to `Eye.step`."""

    def __init__(self, glance: Glance, t: float, last: "FrameResult | None") -> None:
        self.glance = glance
        self.picture = glance.picture
        self.t = t
        self.fixation: Fixation | None = last.fixation if last else None
        self.recognition: Recognition | None = last.recognition if last else None
        self.insight: Insight | None = None
        self.encoded: dict[str, bytes] = {}  # JPEGs, shared by all viewers
        earlier = glance.events[:-1]
        for event in earlier:
            if event.type == "fixation":
                self.fixation = event
                self.recognition = None
        for event in earlier:  # a second pass, as a recognition may precede its fixation
            if event.type == "recognition":
                self.recognition = event
        self._moved_t: float = last._moved_t if last else -math.inf

    def note_motion(self, seen: bool) -> None:
        """`seen` is whether the retina saw motion. It leaves out attended subjects, so check those too."""
        if seen or any(subject.moving for subject in self.glance.subjects):
            self._moved_t = self.t

    @property
    def motion(self) -> bool:
        return self.t - self._moved_t < MOTION_HOLD_S

    def counts(self) -> Counter[str]:
        """How many subjects are in view, by label."""
        return Counter(subject.label for subject in self.glance.subjects)

    @property
    def gaze(self) -> Gaze:
        return cast(Gaze, self.glance.events[-1])

    @property
    def locks(self) -> list[Lock]:
        """One for each target that is still held."""
        return [event for event in self.glance.events if event.type == "lock" and event.state != "released"]

    @property
    def lock(self) -> Lock | None:
        return leading_lock([event for event in self.glance.events if event.type == "lock"], self.gaze)

    def latest_events(self) -> dict[str, Any]:
        """The gaze, fixation, lock, locks and recognition as JSON values."""
        events = {name: getattr(self, name) for name in ("gaze", "fixation", "lock", "recognition")}
        plain = {name: event and event.to_dict() for name, event in events.items()}
        return {**plain, "locks": [lock.to_dict() for lock in self.locks]}
