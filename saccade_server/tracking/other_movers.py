"""Finds the movers that no subject or lock accounts for, wherever the gaze is."""

import itertools
import math
from collections import deque
from collections.abc import Sequence

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Point
from saccade_server.tracking.blob_tracker import BlobTracker
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.flow import MAX_SPAN_S, MIN_SIZE, FlowTracker
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.vision import Attention

EXPLAINED_S = 1.0  # for which a mover is still taken for a subject that the tracker has lost
NEW_SUBJECT_S = 1.0  # a subject needs about this long to show that it is live
MIN_TRAVEL = 0.3  # in shorter sides of the blob,
MIN_TRAVEL_OF_FRAME = 0.03  # and at least this share of the frame's width
PATH_SCANS = 4  # over so many scans, a fast blob must go straight for its own width,
MIN_PATH_OF_FRAME = 0.1  # and at least this share of the frame's
STRAIGHT = 0.9  # the distance covered, over the length of the path
FIRST_ID = -(2**40)  # far from the ids in a scene


class _TravelEvidence:
    """Flicker, shake and waves make blobs too, but nothing in those travels.

    Optical flow within the blob is the proof. For what is too fast for that, it is the blob's own path.
    """

    def __init__(self, frame: Frame, t: float, box: Box) -> None:
        self.has_travelled = False
        self._flow = FlowTracker(frame, t, box)
        self._flow_t = t  # when the flow was last measured, or began
        self._moved_t = -math.inf
        self._path: deque[Point] = deque(maxlen=PATH_SCANS)

    def follow(self, frame: Frame, scene: Scene, mover: Track) -> None:
        t = scene.t
        blob = mover.box
        box = self._flow.step(frame, t, scene.camera, blob)
        if box and box.gap(blob) < 0:
            self._flow_t = self._moved_t = t
            needed_px = max(MIN_TRAVEL * min(blob[2:]), MIN_TRAVEL_OF_FRAME * frame.width)
            self.has_travelled |= self._flow.travel_px > needed_px
        elif t - self._flow_t > MAX_SPAN_S:
            self._flow = FlowTracker(frame, t, blob)
            self._flow_t = t
        if scene.camera.moving:
            self._path = deque((scene.camera.warp_point(*point) for point in self._path), PATH_SCANS)
        if mover.last_t == t:
            self._path.append((blob.x, blob.y))
            is_large = max(blob[2:]) > MIN_SIZE * frame.width  # a speck that darts about is more likely noise
            length_px = max(min(blob[2:]), MIN_PATH_OF_FRAME * frame.width)
            if is_large and _is_straight_path(self._path, length_px):
                self.has_travelled = True
                self._moved_t = t

    def has_stopped(self, t: float) -> bool:
        return self.has_travelled and t - self._moved_t >= MAX_SPAN_S


class OtherMovers:
    """It scans for blobs by itself, so that the gaze and the events are the same with it and without."""

    def __init__(self) -> None:
        self.explained_t: dict[int, float] = {}  # by mover: when it last was the motion of a subject or lock
        self._evidence: dict[int, _TravelEvidence] = {}
        self._blobs = BlobDetector()
        self._tracker = BlobTracker(itertools.count(FIRST_ID, -1))

    def step(
        self, frame: Frame, scene: Scene, attention: Attention, bodies: Sequence[Box], remember_s: float
    ) -> list[Track]:
        """Those that were measured on this frame. Each is `live` once it has travelled.

        `bodies` are where subjects' limbs reach.
        """
        t = scene.t
        if self._blobs.is_due(t):
            self._blobs.scan(attention.activity(), t, ())
        movers = self._tracker.step(frame, scene, self._blobs, remember_s)
        self.explained_t = {key: at for key, at in self.explained_t.items() if t - at < EXPLAINED_S}
        known = [track.box for track in scene.tracks if _has_own_motion(track, t)]
        for mover in movers:
            reach = [mover.box, *(body for body in bodies if body.contains(mover.box.x, mover.box.y))]
            if any(box.contains(each.x, each.y) for each in known for box in reach):
                self.explained_t[mover.id] = t
        movers = [mover for mover in movers if mover.id not in self.explained_t]
        evidence = self._evidence = {
            mover.id: self._evidence.get(mover.id) or _TravelEvidence(frame, t, mover.box) for mover in movers
        }
        for mover in movers:
            evidence[mover.id].follow(frame, scene, mover)
        measured = [mover for mover in movers if mover.last_t == t and not evidence[mover.id].has_stopped(t)]
        return [mover._replace(live=evidence[mover.id].has_travelled) for mover in measured]


def _is_straight_path(path: Sequence[Point], needed_px: float) -> bool:
    """Far, straight and steady. A track that hops from one flicker to another makes one long step."""
    if len(path) < PATH_SCANS:
        return False
    steps = [math.dist(*pair) for pair in itertools.pairwise(path)]
    distance = math.dist(path[0], path[-1])
    return distance > max(needed_px, STRAIGHT * sum(steps)) and max(steps) < 3 * min(steps)


def _has_own_motion(track: Track, t: float) -> bool:
    """Motion across a portrait is someone else's."""
    if track.kind == "lock":
        return track.state == "confirmed"
    return track.kind in SUBJECT_KINDS and (track.live or t - track.first_t < NEW_SUBJECT_S)
