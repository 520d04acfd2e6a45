"""Corrects the drift of a pan-tilt head's odometry, by matching ORB features against a keyframe."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from saccade_server.numeric import clamp
from saccade_server.ptz.odometry import PerAxis
from saccade_server.tracking.scene import CameraPose

if TYPE_CHECKING:
    from saccade_server.eye import Glance

WIDTH_PX = 384  # pictures are matched at this width
CAPTION_SHARE = 0.12  # of the height, masked at top and bottom: a clock printed there moves with the camera
DESCRIPTOR_BYTES = 32
MIN_INLIERS = 12
FADING_INLIERS = 40
MAX_ZOOM_OFFSET = 0.05  # widths of the keyframe; between views further apart, perspective mimics a zoom


class Fix(NamedTuple):
    pose: PerAxis  # pan and tilt in views, as in `Odometry`, and log magnification
    fading: bool  # few features still match, so the keyframe should be replaced


@dataclass(frozen=True, eq=False)
class Landmark:
    """A keyframe: the features of one frame, and the head's pose when it was taken."""

    pose: CameraPose
    points: np.ndarray
    descriptors: np.ndarray

    @classmethod
    def of(cls, glance: "Glance", pose: CameraPose) -> "Landmark":
        return cls(pose, *_features(glance))

    def locate(self, glance: "Glance", supposed_zoom: float) -> Fix | None:
        """Another frame's pose, from a RANSAC similarity fit, or None if too little of the scene matches."""
        points, descriptors = _features(glance)
        if min(len(points), len(self.points)) < MIN_INLIERS:
            return None
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(descriptors, self.descriptors)
        if len(matches) < MIN_INLIERS:
            return None
        in_frame = points[[match.queryIdx for match in matches]]
        in_keyframe = self.points[[match.trainIdx for match in matches]]
        transform, inliers = cv2.estimateAffinePartial2D(in_frame, in_keyframe, ransacReprojThreshold=2.5)
        if transform is None or inliers.sum() < MIN_INLIERS:
            return None
        scale = math.hypot(transform[0, 0], transform[1, 0])
        if not 0.2 < scale < 5:
            return None
        pan, tilt, zoom = self.pose
        right, down = (transform[:, 2] / (WIDTH_PX * math.exp(zoom))).tolist()
        zoom = (
            zoom - math.log(scale)
            if math.hypot(right, down) * math.exp(zoom) < MAX_ZOOM_OFFSET
            else supposed_zoom
        )
        return Fix((pan + right, tilt - down, zoom), inliers.sum() < FADING_INLIERS)


def _features(glance: "Glance") -> tuple[np.ndarray, np.ndarray]:
    """ORB keypoints, measured from the picture's centre, and their descriptors."""
    scale = WIDTH_PX / glance.width
    height = clamp(round(glance.height * scale), 32, 4 * WIDTH_PX)
    picture = glance.picture.resized(0, 0, glance.width, glance.height, (WIDTH_PX, height))
    mask = np.zeros((height, WIDTH_PX), np.uint8)
    mask[round(CAPTION_SHARE * height) : round((1 - CAPTION_SHARE) * height)] = 255
    for region in glance.config.ignore:
        left, top, across, down = (round(side * scale) for side in region)
        cv2.rectangle(mask, (left, top), (left + across, top + down), 0, -1)
    orb = cv2.ORB.create(400, nlevels=4, edgeThreshold=19, patchSize=19, fastThreshold=7)
    keypoints, descriptors = orb.detectAndCompute(picture, mask)
    if descriptors is None:
        descriptors = np.empty((0, DESCRIPTOR_BYTES), np.uint8)
    points = np.array([keypoint.pt for keypoint in keypoints], np.float32).reshape(-1, 2)
    return points - np.array([WIDTH_PX - 1, height - 1], np.float32) / 2, descriptors
