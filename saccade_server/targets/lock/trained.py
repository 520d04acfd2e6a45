"""Follows a target that `saccade train` made. A lock taught on the spot bridges views it never saw."""

import math
from contextlib import suppress
from pathlib import Path

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.lock.common import Cues, LockTrace, Sighting
from saccade_server.targets.lock.sweep import Sweep, SweepScale
from saccade_server.targets.lock.taught import TaughtTracker
from saccade_server.targets.lock.trajectory import Trajectory
from saccade_server.targets.population import SCALES, Location, TrainedTarget

_GROUPS = (SCALES[2:], SCALES[:2])  # the two smallest sizes have as many places as the other five
_TILE_SIZES = 8.5  # of the target along a tile's side, at the smallest size of its group
_LONGEST_BRIDGE_S = 3.0
_BRIDGE_EARNED = 2.0  # seconds for each second of recognition, so that a false alarm is soon over
_SURE = 0.8  # a recognition this confident may correct the bridge
_ASTRAY = 0.1  # of the target's size
_SAME_PLACE = 0.3


class TrainedTracker:
    """The trained neurons decide what the target is and where; the bridge only carries the lock between."""

    def __init__(self, target: TrainedTarget) -> None:
        self._target, self._scale = target, 1.0
        self._sweep: Sweep | None = None
        self._trajectory = Trajectory()
        self._location: Location | None = None
        self._bridge: TaughtTracker | None = None
        self._bridge_s = 0.0

    def save(self, path: Path, name: str) -> None:
        self._target.save(path)

    def step(self, frame: Frame, dt: float, cues: Cues) -> Sighting:
        if (frame.width, frame.height) != (self._trajectory.width, self._trajectory.height):
            self._scale, self._sweep = self._scale * self._trajectory.fit(frame), None
        self._trajectory.apply_camera_motion(cues.camera)
        trajectory, bridged = self._trajectory, self._cross_bridge(frame, dt, cues)
        x, y = (bridged.x, bridged.y) if bridged else trajectory.expected(dt)
        location = self._location = self._recognise(frame, x, y, dt, cues)
        confidence = location.confidence
        if location.found:
            trajectory.seen(location.x, location.y, dt)
            self._scale, self._sweep = location.scale, None
            self._bridge_s = min(self._bridge_s + _BRIDGE_EARNED * dt, _LONGEST_BRIDGE_S)
            if not bridged or (confidence > _SURE and not self._agrees(bridged, location)):
                self._teach_bridge(frame, dt)
        else:
            self._bridge_s = max(self._bridge_s - dt, 0.0)
            if bridged and self._bridge_s:
                trajectory.seen(x, y, dt)
                self._scale, confidence = bridged.width / self._target.size_px, bridged.confidence / 2
            else:
                trajectory.missed(dt)
        return Sighting(trajectory.state, trajectory.x, trajectory.y, self._side, self._side, confidence)

    def trace(self) -> LockTrace:
        return LockTrace(self._location.path, self._location.votes) if self._location else LockTrace([], [])

    @property
    def _side(self) -> float:
        return self._target.size_px * self._scale

    def _cross_bridge(self, frame: Frame, dt: float, cues: Cues) -> Sighting | None:
        """Where the taught lock sees the target, if it does."""
        if self._bridge is None or self._trajectory.state != "locked":
            self._bridge, self._bridge_s = None, 0.0
            return None
        sighting = self._bridge.step(frame, dt, cues)
        return sighting if self._bridge.in_sight else None

    def _recognise(self, frame: Frame, x: float, y: float, dt: float, cues: Cues) -> Location:
        best = self._target.refine(frame.pixels, x, y, self._scale)
        if best.found:
            return best
        guesses = self._search_tiles(frame, x, y, dt)
        if self._trajectory.state == "locked":  # another of its kind must not steal the lock
            reach = self._side * (1 if self._trajectory.unseen_s else _SAME_PLACE)
            guesses = [guess for guess in guesses if math.dist(guess[:2], (x, y)) < reach]
        elif guesses:
            guesses += [
                self._target.refine(frame.pixels, *place, self._scale) for place in cues.proposals()[:2]
            ]
        guesses = [guess for guess in guesses if not self._taken(guess, cues)]
        return max([best, *guesses], key=lambda guess: guess.confidence)

    def _search_tiles(self, frame: Frame, x: float, y: float, dt: float) -> list[Location]:
        sides = [self._target.size_px * scales[0] for scales in _GROUPS]
        self._sweep = self._sweep or Sweep(
            frame, [SweepScale(side, _TILE_SIZES * side, 1.0) for side in sides], x, y
        )
        return [
            self._target.search_tile(frame.pixels, tile.box, _GROUPS[tile.size])
            for tile in self._sweep.due(frame, dt)
        ]

    def _taken(self, guess: Location, cues: Cues) -> bool:
        side = self._target.size_px * guess.scale
        return any(Box(guess.x, guess.y, side, side).iou(other.box) > 0.4 for other in cues.others)

    def _agrees(self, bridged: Sighting, location: Location) -> bool:
        apart = math.dist((bridged.x, bridged.y), location[:2])
        return max(apart, abs(bridged.width - self._side) / 3) < _ASTRAY * self._side

    def _teach_bridge(self, frame: Frame, dt: float) -> None:
        self._bridge = None
        with suppress(InputError):  # too faint to be taught
            self._bridge = TaughtTracker.teach(
                frame, self._trajectory.x, self._trajectory.y, self._side, self._side
            )
            self._bridge.step(frame, dt, Cues())
