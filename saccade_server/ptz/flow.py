"""Keeps hold of one mover by the optic flow of its corners, less the camera's own.

The gaze hops between movers, and while the camera turns it is sometimes drawn by scenery. A head must do
neither: it would swing to and fro, or chase its own motion.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.eye import Glance
from saccade_server.vision import CameraMotion

Box = tuple[float, float, float, float]  # the centre's x and y, the width and the height, in pixels

EVERY_S, STALE_S = 0.09, 0.45  # flow is measured this often, over at most this long
SIDE_PX, MOVER_PX = 96, 36  # of a cutting, and of the mover's longer side in it
LEAST_SIZE = 0.06  # of the picture's width, which leaves a small mover room to be fast
LEAST_FLOW_PX, CAMERA_ERROR = 0.5, 0.06
LEAST_CORNERS, LEAST_SHARE = 3, 0.2
PULL = 0.25  # of the way to the outline, at each measurement


class _Cutting(NamedTuple):
    """A grey square about a place in the frame."""

    picture: np.ndarray
    corner: np.ndarray  # the frame's x and y of its first pixel
    pitch: float


class FlowTracker:
    """`journey` is how far it has come through the scene, in pixels."""

    def __init__(self, glance: Glance, box: Box) -> None:
        self._centre, self._size = np.array(box[:2], float), np.array(box[2:], float)
        self._velocity, self._journey = np.zeros(2), np.zeros(2)
        self._tried_at = glance.t
        self._cut(glance)

    @property
    def journey(self) -> float:
        return math.hypot(*self._journey)

    def step(self, glance: Glance) -> Box | None:
        """Where it is, if it has been measured to move on this frame."""
        self._motions.append(glance.camera)
        if glance.t - self._tried_at < EVERY_S:
            return None
        self._tried_at, span_s = glance.t, glance.t - self._cut_at
        carried = self._carry(self._centre[None])[0]
        found = self._flow(glance, carried + self._velocity * span_s)
        if found is None and span_s < STALE_S:  # a slow mover takes a while to show
            return None
        self._size *= math.prod(motion.zoom for motion in self._motions)
        flow = np.zeros(2) if found is None else found[0]
        self._centre, self._velocity, self._journey = carried + flow, flow / span_s, self._journey + flow
        if found is not None:
            self._outline(glance, found[1])
        self._cut(glance)
        (x, y), (width, height) = self._centre.tolist(), self._size.tolist()
        return None if found is None else (x, y, width, height)

    def _cut(self, glance: Glance) -> None:
        pitch = max(*self._size, LEAST_SIZE * glance.width) / MOVER_PX
        self._cutting, self._cut_at = _cutting(glance, self._centre, pitch), glance.t
        self._frame_size = glance.width, glance.height
        self._motions: list[CameraMotion] = []

    def _carry(self, points: np.ndarray) -> np.ndarray:
        """Where these points would be by now, were they scenery."""
        (x, y), (width, height) = points.T, self._frame_size
        for motion in self._motions:
            # Far outside the picture, its perspective terms would grow without bound.
            x, y = motion.warp_point(x.clip(-width / 4, 1.25 * width), y.clip(-height / 4, 1.25 * height))
        return np.stack([x, y], 1)

    def _flow(self, glance: Glance, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The step through the scene on which enough of its corners agree, and where those are now."""
        then = self._cutting
        now = _cutting(glance, expected, then.pitch)
        reach = np.maximum(self._size / then.pitch * 0.6, 6)
        (left, top), (right, bottom) = (SIDE_PX / 2 - reach).astype(int), (SIDE_PX / 2 + reach).astype(int)
        corners = cv2.goodFeaturesToTrack(then.picture[top:bottom, left:right], 40, 0.03, 3)
        if corners is None or not all(motion.trusted for motion in self._motions):
            return None
        before = corners.reshape(-1, 2) + np.array([left, top], np.float32)
        after, error = _match(then, now, before, before, 2)
        starts, ends = then.corner + before * then.pitch, now.corner + after * now.pitch
        margin, far = 4 * then.pitch, np.array([glance.width, glance.height])
        inside = (np.minimum(starts, ends) > margin).all(1) & (np.maximum(starts, ends) < far - margin).all(1)
        sound = (
            inside & np.isfinite(error) & (np.hypot(*(_match(now, then, after, after, 2)[0] - before).T) < 1)
        )
        scenery = self._carry(starts)
        flows = ends - scenery
        least = LEAST_FLOW_PX * max(then.pitch, 1) + CAMERA_ERROR * np.hypot(*(scenery - starts).T)
        # In a fence or a row of windows, a corner also matches its neighbour: so try it as scenery too.
        stayed, stayed_error = _match(then, now, before, (scenery - now.corner) / now.pitch, 0)
        stays = (np.hypot(*(now.corner + stayed * now.pitch - scenery).T) <= least) & (
            stayed_error < 2 * error
        )
        moving = sound & ~stays & (np.hypot(*flows.T) > least)
        if moving.sum() < LEAST_CORNERS:
            return None
        flow = np.median(flows[moving], axis=0)
        agreeing = moving & (np.hypot(*(flows - flow).T) < 0.6 * math.hypot(*flow))
        if agreeing.sum() < max(LEAST_CORNERS, LEAST_SHARE * sound.sum()):
            return None
        return flow, ends[agreeing]

    def _outline(self, glance: Glance, corners: np.ndarray) -> None:
        """Flow alone drifts. The eye's outline is the better one, when it is of this mover."""
        low, high = corners.min(0) - self._cutting.pitch, corners.max(0) + self._cutting.pitch
        if glance.mover:
            start, size = np.array(glance.mover[:2]), np.array(glance.mover[2:])
            holds = ((corners >= start) & (corners <= start + size)).all(1).mean() > 0.5
            if holds and size.prod() < 4 * self._size.prod():
                low, high = start, start + size
        self._centre += PULL * ((low + high) / 2 - self._centre)
        self._size += PULL * (np.maximum(high - low, 0.8 * self._size) - self._size)


def _match(
    first: _Cutting, second: _Cutting, corners: np.ndarray, guesses: np.ndarray, levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lucas-Kanade: where each corner went, and by how many grey levels it differs there."""
    places, found, error = cv2.calcOpticalFlowPyrLK(
        first.picture,
        second.picture,
        corners,
        guesses.astype(np.float32),
        winSize=(9, 9),
        maxLevel=levels,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return places, np.where(found.ravel(), error.ravel(), np.inf)


def _cutting(glance: Glance, centre: np.ndarray, pitch: float) -> _Cutting:
    side = SIDE_PX * pitch
    corner = centre - (SIDE_PX - 1) / 2 * pitch
    far = np.array([glance.width, glance.height])
    low = np.clip(np.floor(corner), 0, far - 1).astype(int)
    high = np.clip(np.ceil(corner + side), low + 1, far).astype(int)
    size = np.maximum(np.rint((high - low) / max(pitch, 1)), 1).astype(int)
    (left, top), (right, bottom) = low.tolist(), high.tolist()
    part = glance.picture.resized(left, top, right, bottom, (int(size[0]), int(size[1])))
    grey = part if part.ndim == 2 else cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
    scale = size / (high - low)
    (across, down), (x, y) = pitch * scale, (corner - low + 0.5) * scale - 0.5
    picture = cv2.warpAffine(
        grey,
        np.array([[across, 0, x], [0, down, y]]),
        (SIDE_PX, SIDE_PX),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return _Cutting(picture, corner, pitch)
