"""Tracks every motion blob, through the same association as subjects."""

from collections.abc import Iterator

from saccade_server.files.frame import Frame
from saccade_server.geometry import Rect
from saccade_server.targets.detectors.base import Detection, Roi
from saccade_server.tracking.association import Associator
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.rules import BLOB_RULES
from saccade_server.tracking.scene import Scene, Track
from saccade_server.tracking.tracklet import Tracklet

MEMORY_S = 5.0  # a blob is too rough an outline to know a thing by for longer


class BlobTracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self._associator = Associator(BLOB_RULES, Tracklet, ids)

    def step(self, frame: Frame, scene: Scene, blobs: BlobDetector, remember_s: float) -> list[Track]:
        """The confirmed tracks. They coast between the scans of `blobs`."""
        associator = self._associator
        t = scene.t
        associator.predict(frame, t, scene.camera, 0.0)
        associator.forget(t, min(MEMORY_S, remember_s))
        if blobs.scanned_t == t:
            whole = Roi(Rect(0, 0, frame.width, frame.height), (frame.width, frame.height), 1.0)
            found = [Detection(blob.box, "", 1.0) for blob in blobs.current]
            associator.update(found, associator.call(whole, frame, t))
        return [track.snapshot(t, frame) for track in associator.tracks if track.id]
