"""Follows a target that `saccade train` made."""

from pathlib import Path

import numpy as np

from saccade_server.insight import LockTrace
from saccade_server.targets.lock_sighting import Course, Proposals, Sighting
from saccade_server.targets.sweep import Sweep
from saccade_server.targets.trained import Location, TrainedTarget


class TrainedFollower:
    def __init__(self, target: TrainedTarget) -> None:
        self._target, self._sweep, self._scale = target, Sweep(target), 1.0
        self._course = Course(0, 0)
        self._location: Location | None = None

    def save(self, path: Path, name: str) -> None:
        self._target.save(path)

    def step(self, frame: np.ndarray, dt: float, proposals: Proposals) -> Sighting:
        height, width = frame.shape[:2]
        if self._course.state == "searching":
            self._course = Course(width, height)
        course = self._course
        if (width, height) != (course.width, course.height):
            self._scale *= course.resize(width, height)
        location = self._target.refine(frame, *course.expected(dt), self._scale)
        if not location.found:
            others = [self._target.refine(frame, x, y, self._scale) for x, y in proposals()[:2]]
            location = max(location, *others, self._sweep.step(frame), key=lambda other: other.confidence)
        self._location = location
        if location.found:
            course.seen(location.x, location.y, dt)
            self._scale = location.scale
        else:
            course.missed(dt)
        side = self._target.size_px * self._scale
        return Sighting(course.state, course.x, course.y, side, side, location.confidence)

    def trace(self) -> LockTrace:
        return LockTrace(self._location.path, self._location.votes) if self._location else LockTrace([], [])
