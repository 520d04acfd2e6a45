"""The tracker for a target that `saccade train` made.

The trained detector decides what and where the target is, and never changes. When it fails on a view that it
was not trained on, a `TaughtTracker` that learnt the last recognised view bridges the gap for a few seconds.
"""

import math
from contextlib import suppress

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.lock.budget import EAGER_S, JUST_LOST, LONG_LOST
from saccade_server.targets.lock.common import Cues, LockTrace, Sighting, max_iou
from saccade_server.targets.lock.sweep import Sweep, SweepScale
from saccade_server.targets.lock.taught import TaughtTracker
from saccade_server.targets.lock.trajectory import Trajectory
from saccade_server.targets.population import SCALES, Location, TrainedTarget

_SCALE_GROUPS = (SCALES[2:], SCALES[:2])  # the two smallest scales have as many positions as the other five
_TILE_SIDE = 8.5  # in target sides, at the smallest scale of a group
_MAX_BRIDGE_S = 3.0
_BRIDGE_EARNED = 2.0  # seconds of bridging for each second of recognition, so that a false alarm ends soon
_CONFIDENCE_TO_RETEACH = 0.8  # a bridge that has drifted
_MAX_DRIFT = 0.1  # in target sides
_MAX_JUMP = 0.3  # in target sides, for a target that was seen in the last frame
_TAKEN_IOU = 0.4  # with another lock's box


class TrainedTracker:
    def __init__(self, target: TrainedTarget) -> None:
        self._target = target
        self._scale = 1.0
        self._sweep: Sweep | None = None
        self._trajectory = Trajectory()
        self._location: Location | None = None
        self._bridge: TaughtTracker | None = None
        self._bridge_left_s = 0.0
        self._waited_s = 0.0  # for a turn to search

    @property
    def search_weight(self) -> float:
        if self._trajectory.state == "locked":
            return 0.0
        return JUST_LOST if self._trajectory.unseen_s < EAGER_S else LONG_LOST

    def packed(self, name: str) -> bytes:
        return self._target.packed()

    def step(self, frame: Frame, dt: float, cues: Cues) -> Sighting:
        trajectory = self._trajectory
        if (frame.width, frame.height) != (trajectory.width, trajectory.height):
            self._scale *= trajectory.resize(frame)
            self._sweep = None
        trajectory.apply_camera_motion(cues.camera)
        bridged = self._step_bridge(frame, dt, cues)
        if not cues.share:
            self._waited_s += dt
            trajectory.missed(dt)
            return Sighting(
                trajectory.state, *self._box, self._location.confidence if self._location else 0.0
            )
        x, y = (bridged.x, bridged.y) if bridged else trajectory.predict(dt)
        location = self._location = self._recognise(frame, x, y, dt, cues)
        confidence = location.confidence
        if location.found:
            trajectory.seen(location.x, location.y, dt)
            self._scale = location.scale
            self._sweep = None
            self._bridge_left_s = min(self._bridge_left_s + _BRIDGE_EARNED * dt, _MAX_BRIDGE_S)
            if not bridged or (confidence > _CONFIDENCE_TO_RETEACH and self._has_drifted(bridged, location)):
                self._bridge = None
                with suppress(InputError):  # too faint to be taught
                    self._bridge = TaughtTracker.teach(frame, self._box)
                    self._bridge.step(frame, dt, Cues())
        else:
            self._bridge_left_s = max(self._bridge_left_s - dt, 0.0)
            if bridged and self._bridge_left_s:
                trajectory.seen(x, y, dt)
                self._scale = bridged.width / self._target.size_px
                confidence = bridged.confidence / 2
            else:
                trajectory.missed(dt)
        return Sighting(trajectory.state, *self._box, confidence)

    def trace(self) -> LockTrace:
        return LockTrace(self._location.path, self._location.votes) if self._location else LockTrace([], [])

    @property
    def _box(self) -> Box:
        side = self._target.size_px * self._scale
        return Box(self._trajectory.x, self._trajectory.y, side, side)

    def _step_bridge(self, frame: Frame, dt: float, cues: Cues) -> Sighting | None:
        """Where the taught tracker sees the target, if it does."""
        if self._bridge is None or self._trajectory.state != "locked":
            self._bridge = None
            self._bridge_left_s = 0.0
            return None
        sighting = self._bridge.step(frame, dt, cues)
        return sighting if self._bridge.in_sight else None

    def _recognise(self, frame: Frame, x: float, y: float, dt: float, cues: Cues) -> Location:
        """Run the detector at (x, y). If that fails, run it on the sweep's next tiles too."""
        target = self._target
        best = target.refine(frame.pixels, x, y, self._scale)
        if best.found:
            return best
        if self._sweep is None:
            sides = [target.size_px * scales[0] for scales in _SCALE_GROUPS]
            self._sweep = Sweep(frame, [SweepScale(side, _TILE_SIDE * side, 1.0) for side in sides], x, y)
        tiles = self._sweep.due(frame, dt + self._waited_s, cues.share)
        self._waited_s = 0.0
        guesses = [target.search_tile(frame.pixels, tile.edges, _SCALE_GROUPS[tile.scale]) for tile in tiles]
        if self._trajectory.state == "locked":  # a look-alike elsewhere must not steal the lock
            reach = self._box.width * (1 if self._trajectory.unseen_s else _MAX_JUMP)
            guesses = [guess for guess in guesses if math.dist(guess[:2], (x, y)) < reach]
        elif guesses:
            guesses += [target.refine(frame.pixels, *point, self._scale) for point in cues.proposals()[:2]]
        guesses = [guess for guess in guesses if not self._is_taken(guess, cues)]
        return max([best, *guesses], key=lambda guess: guess.confidence)

    def _is_taken(self, guess: Location, cues: Cues) -> bool:
        side = self._target.size_px * guess.scale
        return max_iou(Box(guess.x, guess.y, side, side), (other.box for other in cues.others)) > _TAKEN_IOU

    def _has_drifted(self, bridged: Sighting, location: Location) -> bool:
        side = self._box.width
        distance = math.dist((bridged.x, bridged.y), location[:2])
        return max(distance, abs(bridged.width - side) / 3) >= _MAX_DRIFT * side
