"""Recognises the view at home, since a sum of small motions drifts and home must stay put for weeks."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.eye import Glance
from saccade_server.numeric import clamp
from saccade_server.ptz.odometry import PerAxis

WIDTH_PX = 384
CAPTION = 0.12  # of the height, at the top and bottom: a clock printed there moves with the camera
MIN_MATCHES = 12
FRESH_MATCHES = 40
ALIGNED = 0.05  # views; further apart, perspective feigns a zoom


class Fix(NamedTuple):
    pose: PerAxis
    fading: bool  # the scene has changed so much that it is time for a new landmark


class Landmark:
    """The corners in one picture, and the pose from which it was taken."""

    def __init__(self, glance: Glance, pose: PerAxis) -> None:
        self._pose = pose
        self._points, self._descriptors = _corners(glance)

    def locate(self, glance: Glance, supposed_zoom: float) -> Fix | None:
        """The pose of another picture, if it shows enough of the same scene."""
        points, descriptors = _corners(glance)
        if min(len(points), len(self._points)) < MIN_MATCHES:
            return None
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(descriptors, self._descriptors)
        if len(matches) < MIN_MATCHES:
            return None
        now, then = points[[m.queryIdx for m in matches]], self._points[[m.trainIdx for m in matches]]
        motion, agreeing = cv2.estimateAffinePartial2D(now, then, ransacReprojThreshold=2.5)
        if motion is None or agreeing.sum() < MIN_MATCHES:
            return None
        shrink = math.hypot(motion[0, 0], motion[1, 0])
        if not 0.2 < shrink < 5:
            return None
        pan, tilt, zoom = self._pose
        right, down = (motion[:, 2] / (WIDTH_PX * math.exp(zoom))).tolist()
        zoom = zoom - math.log(shrink) if math.hypot(right, down) < ALIGNED else supposed_zoom
        return Fix((pan + right, tilt - down, zoom), agreeing.sum() < FRESH_MATCHES)


def _corners(glance: Glance) -> tuple[np.ndarray, np.ndarray]:
    """Places, from the picture's middle, and their ORB descriptors."""
    shrink = WIDTH_PX / glance.width
    height = clamp(round(glance.height * shrink), 32, 4 * WIDTH_PX)
    picture = glance.picture.resized(0, 0, glance.width, glance.height, (WIDTH_PX, height))
    mask = np.zeros((height, WIDTH_PX), np.uint8)
    mask[round(CAPTION * height) : round((1 - CAPTION) * height)] = 255
    for region in glance.config.ignore:
        left, top, across, down = (round(side * shrink) for side in region)
        cv2.rectangle(mask, (left, top), (left + across, top + down), 0, -1)
    finder = cv2.ORB.create(400, nlevels=4, edgeThreshold=19, patchSize=19, fastThreshold=7)
    found, descriptors = finder.detectAndCompute(picture, mask)
    points = np.array([point.pt for point in found], np.float32).reshape(-1, 2)
    return points - np.array([WIDTH_PX - 1, height - 1], np.float32) / 2, descriptors
