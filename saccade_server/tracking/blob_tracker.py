"""Tracks every motion blob, through the same association as subjects."""

import math
from collections.abc import Iterator

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Rect
from saccade_server.targets.detectors.base import Detection, Roi
from saccade_server.tracking.association import Associator
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.liveness import PARALLAX
from saccade_server.tracking.rules import BLOB_RULES, TrackRules
from saccade_server.tracking.scene import Scene, Track
from saccade_server.tracking.tracklet import Observation, Tracklet
from saccade_server.vision import CameraMotion

MEMORY_S = 5.0  # a blob is too rough an outline to know a thing by for longer
MIN_TRAVEL = 0.5  # in shorter sides of the blob,
MIN_TRAVEL_OF_FRAME = 0.04  # and at least this share of the frame's width
MIN_HITS = 4  # so that two flickers in different places do not pass for a journey


class _BlobTracklet(Tracklet):
    """It is `displaced` once it has travelled through the scene, which leaves, waves and flags do not."""

    def __init__(self, seen: Observation, rules: TrackRules, usual_distance: float) -> None:
        super().__init__(seen, rules, usual_distance)
        self._origin = self._unwarped_origin = seen.box_now
        self._displaced = False

    def warp(self, camera: CameraMotion) -> None:
        super().warp(camera)
        self._origin = self._origin.scaled(camera.zoom).at(*camera.warp_point(*self._origin[:2]))

    def correct(self, seen: Observation, then: Box) -> None:
        super().correct(seen, then)
        box = seen.box_now
        needed_px = max(MIN_TRAVEL * min(box[2:]), MIN_TRAVEL_OF_FRAME * seen.frame.width)
        needed_px += PARALLAX * math.dist(self._origin[:2], self._unwarped_origin[:2])
        self._displaced |= self.hits >= MIN_HITS and math.dist(box[:2], self._origin[:2]) > needed_px

    def snapshot(self, t: float, frame: Frame) -> Track:
        return super().snapshot(t, frame)._replace(displaced=self._displaced)


class BlobTracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self._associator = Associator(BLOB_RULES, _BlobTracklet, ids)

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
