"""Follows a target that `saccade train` made. A lock taught on the spot bridges views it never saw."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets.lock.course import Course, Pace, Proposals, Sighting
from saccade_server.targets.lock.taught import TaughtFollower
from saccade_server.targets.lock.trace import LockTrace
from saccade_server.targets.population import Location, Sweep, TrainedTarget

_SLICES_PER_S = 45.0
_MOST_SLICES_A_FRAME = 5
_LONGEST_BRIDGE_S = 3.0
_BRIDGE_EARNED = 2.0  # seconds for each second of recognition, so that a false alarm is soon over
_SURE = 0.8  # a recognition this confident may correct the bridge
_ASTRAY = 0.1  # of the target's size
_SAME_PLACE = 0.3


class TrainedFollower:
    """The trained neurons decide what the target is and where; the bridge only carries the lock between."""

    def __init__(self, target: TrainedTarget) -> None:
        self._target, self._sweep, self._scale = target, Sweep(target), 1.0
        self._pace = Pace(_SLICES_PER_S, _MOST_SLICES_A_FRAME)
        self._course = Course()
        self._location: Location | None = None
        self._bridge: TaughtFollower | None = None
        self._bridge_s = 0.0

    def save(self, path: Path, name: str) -> None:
        self._target.save(path)

    def step(self, frame: np.ndarray, dt: float, proposals: Proposals) -> Sighting:
        self._scale *= self._course.fit(frame)
        course, bridged = self._course, self._cross_bridge(frame, dt)
        x, y = (bridged.x, bridged.y) if bridged else course.expected(dt)
        location = self._location = self._recognise(frame, x, y, dt, proposals)
        confidence = location.confidence
        if location.found:
            course.seen(location.x, location.y, dt)
            self._scale = location.scale
            self._bridge_s = min(self._bridge_s + _BRIDGE_EARNED * dt, _LONGEST_BRIDGE_S)
            if not bridged or (confidence > _SURE and not self._agrees(bridged, location)):
                self._teach_bridge(frame, dt)
        else:
            self._bridge_s = max(self._bridge_s - dt, 0.0)
            if bridged and self._bridge_s:
                course.seen(x, y, dt)
                self._scale, confidence = bridged.width / self._target.size_px, bridged.confidence / 2
            else:
                course.missed(dt)
        return Sighting(course.state, course.x, course.y, self._side, self._side, confidence)

    def trace(self) -> LockTrace:
        return LockTrace(self._location.path, self._location.votes) if self._location else LockTrace([], [])

    @property
    def _side(self) -> float:
        return self._target.size_px * self._scale

    def _cross_bridge(self, frame: np.ndarray, dt: float) -> Sighting | None:
        """Where the taught lock sees the target, if it does."""
        if self._bridge is None or self._course.state != "locked":
            self._bridge, self._bridge_s = None, 0.0
            return None
        sighting = self._bridge.step(frame, dt, list)
        return sighting if self._bridge.in_sight else None

    def _recognise(self, frame: np.ndarray, x: float, y: float, dt: float, proposals: Proposals) -> Location:
        best = self._target.refine(frame, x, y, self._scale)
        if best.found:
            return best
        guesses = [self._sweep.step(frame) for _ in range(self._pace.due(dt))]
        if self._course.state == "locked":  # another of its kind must not steal the lock
            reach = self._side * (1 if self._course.unseen_s else _SAME_PLACE)
            guesses = [guess for guess in guesses if math.dist(guess[:2], (x, y)) < reach]
        elif guesses:
            guesses += [self._target.refine(frame, *place, self._scale) for place in proposals()[:2]]
        return max([best, *guesses], key=lambda guess: guess.confidence)

    def _agrees(self, bridged: Sighting, location: Location) -> bool:
        apart = math.dist((bridged.x, bridged.y), location[:2])
        return max(apart, abs(bridged.width - self._side) / 3) < _ASTRAY * self._side

    def _teach_bridge(self, frame: np.ndarray, dt: float) -> None:
        self._bridge = None
        with suppress(InputError):  # too faint to be taught
            self._bridge = TaughtFollower.teach(frame, self._course.x, self._course.y, self._side, self._side)
            self._bridge.step(frame, dt, list)
