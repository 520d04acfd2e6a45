"""Finds the movers that no subject or lock accounts for, wherever the gaze is."""

import itertools
from collections.abc import Sequence

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.blob_tracker import BlobTracker
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.vision import Attention

EXPLAINED_S = 1.0  # for which a mover is still taken for a subject that the tracker has lost
NEW_SUBJECT_S = 1.0  # a subject needs about this long to show that it is live
FIRST_ID = -(2**40)  # far from the ids in a scene


class OtherMovers:
    """It scans for blobs by itself, so that the gaze and the events are the same with it and without."""

    def __init__(self) -> None:
        self.explained_t: dict[int, float] = {}  # by mover: when it last was the motion of a subject or lock
        self._blobs = BlobDetector()
        self._tracker = BlobTracker(itertools.count(FIRST_ID, -1))

    def step(
        self, frame: Frame, scene: Scene, attention: Attention, bodies: Sequence[Box], remember_s: float
    ) -> list[Track]:
        """Those that have travelled. `bodies` say how far a subject's own motion reaches."""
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
        return [mover for mover in movers if mover.displaced and mover.id not in self.explained_t]


def _has_own_motion(track: Track, t: float) -> bool:
    """Motion across a portrait is someone else's."""
    if track.kind == "lock":
        return track.state == "confirmed"
    return track.kind in SUBJECT_KINDS and (track.live or t - track.first_t < NEW_SUBJECT_S)
