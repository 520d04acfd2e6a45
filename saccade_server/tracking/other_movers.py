"""Finds the movers that no subject or lock accounts for, wherever the gaze is."""

import itertools
import math
from collections.abc import Sequence

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.blob_tracker import BlobTracker
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.flow import MAX_SPAN_S, FlowTracker
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.vision import Attention

EXPLAINED_S = 1.0  # for which a mover is still taken for a subject that the tracker has lost
NEW_SUBJECT_S = 1.0  # a subject needs about this long to show that it is live
MIN_TRAVEL = 0.3  # in shorter sides of the blob,
MIN_TRAVEL_OF_FRAME = 0.03  # and at least this share of the frame's width
FIRST_ID = -(2**40)  # far from the ids in a scene


class _Journey:
    """Optical flow within one blob. Flicker, shake and waves make blobs too, but nothing in those travels."""

    def __init__(self, frame: Frame, t: float, box: Box) -> None:
        self.has_travelled = False
        self._flow = FlowTracker(frame, t, box)
        self._flow_t = t  # when the flow was last measured, or began
        self._moved_t = -math.inf

    def follow(self, frame: Frame, scene: Scene, blob: Box) -> None:
        t = scene.t
        box = self._flow.step(frame, t, scene.camera, blob)
        if box and box.gap(blob) < 0:
            self._flow_t = self._moved_t = t
            needed_px = max(MIN_TRAVEL * min(blob[2:]), MIN_TRAVEL_OF_FRAME * frame.width)
            self.has_travelled |= self._flow.travel_px > needed_px
        elif t - self._flow_t > MAX_SPAN_S:
            self._flow = FlowTracker(frame, t, blob)
            self._flow_t = t

    def is_under_way(self, t: float) -> bool:
        return self.has_travelled and t - self._moved_t < MAX_SPAN_S


class OtherMovers:
    """It scans for blobs by itself, so that the gaze and the events are the same with it and without."""

    def __init__(self) -> None:
        self.explained_t: dict[int, float] = {}  # by mover: when it last was the motion of a subject or lock
        self._journeys: dict[int, _Journey] = {}
        self._blobs = BlobDetector()
        self._tracker = BlobTracker(itertools.count(FIRST_ID, -1))

    def step(
        self, frame: Frame, scene: Scene, attention: Attention, bodies: Sequence[Box], remember_s: float
    ) -> list[Track]:
        """Those that travel, and were measured on this frame. `bodies` are where subjects' limbs reach."""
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
        journeys = self._journeys = {
            mover.id: self._journeys.get(mover.id) or _Journey(frame, t, mover.box) for mover in movers
        }
        for mover in movers:
            journeys[mover.id].follow(frame, scene, mover.box)
        return [mover for mover in movers if mover.last_t == t and journeys[mover.id].is_under_way(t)]


def _has_own_motion(track: Track, t: float) -> bool:
    """Motion across a portrait is someone else's."""
    if track.kind == "lock":
        return track.state == "confirmed"
    return track.kind in SUBJECT_KINDS and (track.live or t - track.first_t < NEW_SUBJECT_S)
