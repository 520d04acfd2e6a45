"""The latest frame of a feed, as other threads may read it."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, cast

from saccade_server.events import Fixation, Gaze, Lock, Recognition
from saccade_server.eye import Glance, Insight
from saccade_server.files.frame import Frame
from saccade_server.outputs.locks import leading_lock

MOTION_HOLD_S = 5.0
NO_EVENTS: dict[str, Any] = {"gaze": None, "fixation": None, "lock": None, "locks": [], "recognition": None}


@dataclass
class Preview:
    """A frame that came before the eye was ready."""

    picture: Frame
    t: float
    encoded: dict[str, bytes] = field(default_factory=dict)  # shared by all who watch


class FrameResult:
    """A frame together with what the eye made of it. `t` is on the clock that the eye was given."""

    def __init__(self, glance: Glance, t: float, last: "FrameResult | None") -> None:
        self.glance, self.picture, self.t = glance, glance.picture, t
        self.fixation: Fixation | None = last.fixation if last else None
        self.recognition: Recognition | None = last.recognition if last else None
        self.insight: Insight | None = None
        self.encoded: dict[str, bytes] = {}  # shared by all who watch
        earlier = glance.events[:-1]
        for event in earlier:
            if event.type == "fixation":
                self.fixation, self.recognition = event, None
        for event in earlier:  # it may come before the fixation that it belongs to
            if event.type == "recognition":
                self.recognition = event
        self._moved_t: float = last._moved_t if last else -math.inf

    def note_motion(self, seen: bool) -> None:
        """`seen` is the retina's word, which leaves out the subjects that the eye attends to."""
        if seen or any(subject.moving for subject in self.glance.subjects):
            self._moved_t = self.t

    @property
    def motion(self) -> bool:
        """Whether something has moved lately."""
        return self.t - self._moved_t < MOTION_HOLD_S

    def counts(self) -> Counter[str]:
        """The subjects by label."""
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
