"""The changing state behind one `Track`, which faces, objects and movers have in common."""

import math
from typing import NamedTuple

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Point
from saccade_server.targets.detectors.base import Detection
from saccade_server.tracking.appearance import Appearance, Gallery
from saccade_server.tracking.kalman import KalmanFilter
from saccade_server.tracking.rules import TrackRules
from saccade_server.tracking.scene import Track, TrackState
from saccade_server.vision import CameraMotion

FULL_SIZE_DECAY = 0.97  # at each detection


class Observation(NamedTuple):
    """A detection, with what the association adds to it."""

    detection: Detection
    appearance: Appearance
    box_now: Box  # moved by the camera's motion since the detector was called
    frame: Frame
    t: float
    scale: float  # of the region in which it was found
    is_whole: bool  # False if that region cut it off: the thing is there, but its box is not to be trusted
    is_clear: bool  # whether no other detection overlaps it
    parent: int  # for a face, the id of the person that it is on

    def is_near_edge(self, scale: float) -> bool:
        """Whether the box, enlarged by this factor, reaches past a side of the frame."""
        box = self.detection.box
        return min(box.x, self.frame.width - box.x) < scale * box.width / 2


class Tracklet:
    """It moves by its motion model alone. A subclass also follows it in the pictures."""

    def __init__(self, seen: Observation, rules: TrackRules, usual_distance: float) -> None:
        self.id = 0  # until it is confirmed
        self.state: TrackState = "tentative"
        self.rules = rules
        self.box, self.label, self.score = seen.detection[:3]
        self.first_t = self.detected_t = self.searched_t = self.followed_t = seen.t
        self.moved_t = self.lost_t = -math.inf
        self.hits = 1
        self.misses = 0  # since the last hit
        self.best_score = self.score
        self.detected_scale = seen.scale
        self.full_size = self.box[2:]  # shrinks slowly, so it outlasts going behind something
        self.coasting = False  # whether the pictures have failed to show it since the last detection
        self.has_position = True  # False once a cut or a long pan has made its position unknown
        self.parent = seen.parent
        self.motion = KalmanFilter(seen.box_now, seen.t, rules.acceleration)
        # It is dropped once the track has been lost for `remember_s`.
        self.gallery: Gallery | None = Gallery(seen.appearance, usual_distance)
        self._label_votes = {self.label: self.score}

    @property
    def continuity(self) -> float:
        """How surely `box` has stayed on the thing since its last detection, from 0 to 1."""
        return 0.0

    def snapshot(self, t: float, frame: Frame) -> Track:
        return Track(self.id, "mover", self.box.at(*self.position_at(t)), self.first_t, self.detected_t)

    def position_at(self, t: float) -> Point:
        return self.motion.position_at(t)

    def is_at_rest(self, t: float) -> bool:
        """Whether it is sure to be where it was a frame ago."""
        return False

    def has_left(self, frame: Frame, t: float) -> bool:
        x, y = self.position_at(t)
        return not (0 <= x < frame.width and 0 <= y < frame.height)

    def warp(self, camera: CameraMotion) -> None:
        self.box = self.box.scaled(camera.zoom).at(*camera.warp_point(self.box.x, self.box.y))
        self.motion.warp(camera)

    def follow(self, frame: Frame, t: float) -> None:
        """Move the box to this frame."""
        self.box = self.box.at(*self.position_at(t))
        self.followed_t = t

    def survives_cut(self) -> bool:
        return False

    def survives_miss(self, frame: Frame, t: float) -> bool:
        """Whether it is probably still there, although the detector has just missed it."""
        return self.misses < 2 and self.hits > 1

    def correct(self, seen: Observation, then: Box) -> None:
        """Take a detection from a frame that may be past. In that frame, the track's box was `then`."""
        self.motion.update(seen.box_now, seen.t)
        self.box = self.motion.box
        width, height = self.full_size
        self.full_size = (
            max(self.box.width, FULL_SIZE_DECAY * width),
            max(self.box.height, FULL_SIZE_DECAY * height),
        )
        self.detected_scale = seen.scale
        if self.gallery and seen.is_clear:
            self.gallery.add(seen.appearance)

    def count_hit(self, detection: Detection, t: float) -> None:
        """Update the score, and the label by a decaying vote."""
        self.detected_t = self.searched_t = t
        self.hits += 1
        self.misses = 0
        self.best_score = max(self.best_score, detection.score)
        self.score += 0.5 * (detection.score - self.score)
        votes = self._label_votes
        if len(votes) > 1 or detection.label != self.label:
            votes = self._label_votes = {label: 0.8 * vote for label, vote in votes.items() if vote > 0.05}
        votes[detection.label] = min(votes.get(detection.label, 0.0) + detection.score, 4.0)
        self.label = max(votes, key=votes.__getitem__)

    def lose(self, t: float) -> None:
        self.state = "lost"
        self.lost_t = t

    def resume(self, lost: "Tracklet", seen: Observation) -> None:
        """Continue a lost track, with its id and its history."""
        self.id = lost.id
        self.state = "confirmed"
        self.first_t = lost.first_t
        self.hits += lost.hits
        self.best_score = max(self.best_score, lost.best_score)
        if lost.gallery:
            self.gallery = lost.gallery
        error_px = math.dist(lost.motion.position_at(seen.t), seen.box_now[:2])
        if lost.has_position and error_px < 2 * math.sqrt(seen.box_now.area):
            self.motion = lost.motion
            self.motion.update(seen.box_now, seen.t)

    def met(self, other: "Tracklet") -> bool:
        """Whether their lifetimes overlap, so that they are two things, and not one under two ids."""
        return self.first_t <= other.detected_t and other.first_t <= self.detected_t
