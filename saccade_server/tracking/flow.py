"""Follows one mover by sparse optical flow (Lucas-Kanade) at its corners, less the camera's own motion.

The gaze hops between movers, and while the camera turns it is sometimes drawn by scenery. Flow holds on to
one mover wherever the gaze is, and scenery has no flow left, so a head cannot come to chase its own motion.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Rect
from saccade_server.vision import CameraMotion

INTERVAL_S = 0.09  # between measurements
MAX_SPAN_S = 0.45  # a slow mover's flow may build up for this long
CHIP_PX = 96
MOVER_PX = 36  # the mover's longer side in the chip
MIN_SIZE = 0.06  # of the frame's width; a smaller mover is enlarged less, which leaves it room to be fast
MIN_FLOW_PX = 0.5
CAMERA_ERROR = 0.06  # the share by which the camera's motion may be wrong
MIN_CORNERS = 3  # that must agree on the flow,
MIN_SHARE = 0.2  # and their share of all that were matched
OUTLINE_GAIN = 0.25  # how far the box is pulled towards the mover's outline at each measurement
MAX_TRAIL = 0.25  # of the box: how far an outline may reach behind the corners that move


class _Chip(NamedTuple):
    """A square of the frame, in grey and resampled to CHIP_PX."""

    picture: np.ndarray
    origin: np.ndarray  # the frame's x and y of its first pixel
    pitch: float  # pixels of the frame between two of its own


class FlowTracker:
    def __init__(self, frame: Frame, t: float, box: Box) -> None:
        self.first_t = self._tried_t = t
        self._centre = np.array(box[:2], float)
        self._size = np.array(box[2:], float)
        self._velocity = np.zeros(2)
        self._offset = self._low = self._high = np.zeros(2)  # from its start in the scene, and the extremes
        self._take_reference(frame, t)

    @property
    def travel_px(self) -> float:
        """The extent of its path through the scene."""
        return math.hypot(*(self._high - self._low))

    def step(self, frame: Frame, t: float, camera: CameraMotion, outline: Box | None) -> Box | None:
        """Its box, if it was measured to move on this frame. `outline` is of whatever the gaze pursues."""
        self._motions.append(camera)
        if t - self._tried_t < INTERVAL_S:
            return None
        self._tried_t = t
        span_s = t - self._reference_t
        warped = self._warp(self._centre[None], frame)[0]
        found = self._flow(frame, warped + self._velocity * span_s)
        if found is None and span_s < MAX_SPAN_S:
            return None
        self._size *= math.prod(motion.zoom for motion in self._motions)
        flow = np.zeros(2) if found is None else found[0]
        self._centre = warped + flow
        self._velocity = flow / span_s
        self._offset = self._offset + flow
        self._low = np.minimum(self._low, self._offset)
        self._high = np.maximum(self._high, self._offset)
        if found is not None:
            self._correct_drift(found[1], outline)
        self._take_reference(frame, t)
        return None if found is None else Box(*self._centre.tolist(), *self._size.tolist())

    def _take_reference(self, frame: Frame, t: float) -> None:
        self._reference = _chip(frame, self._centre, max(*self._size, MIN_SIZE * frame.width) / MOVER_PX)
        self._reference_t: float = t
        self._motions: list[CameraMotion] = []  # since the reference

    def _warp(self, points: np.ndarray, frame: Frame) -> np.ndarray:
        """Where these points of the reference would be by now, if they were scenery."""
        x, y = points.T
        width, height = frame.width, frame.height
        for motion in self._motions:
            # Far outside the picture, the perspective terms would grow without bound.
            x, y = motion.warp_point(x.clip(-width / 4, 1.25 * width), y.clip(-height / 4, 1.25 * height))
        return np.stack([x, y], 1)

    def _flow(self, frame: Frame, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The median flow through the scene, if enough corners agree on it, and where those are now."""
        then = self._reference
        reach = np.maximum(self._size / then.pitch * 0.6, 6)
        left, top = (CHIP_PX / 2 - reach).astype(int)
        right, bottom = (CHIP_PX / 2 + reach).astype(int)
        corners = cv2.goodFeaturesToTrack(then.picture[top:bottom, left:right], 40, 0.03, 3)
        if corners is None or not all(motion.trusted for motion in self._motions):
            return None
        now = _chip(frame, expected, then.pitch)
        before = corners.reshape(-1, 2) + np.array([left, top], np.float32)
        after, error = _lucas_kanade(then, now, before, before, 2)
        starts = then.origin + before * then.pitch
        ends = now.origin + after * now.pitch
        margin = 4 * then.pitch
        far = np.array([frame.width, frame.height]) - margin
        inside = (np.minimum(starts, ends) > margin).all(1) & (np.maximum(starts, ends) < far).all(1)
        forward_backward_px = np.hypot(*(_lucas_kanade(now, then, after, after, 2)[0] - before).T)
        matched = inside & np.isfinite(error) & (forward_backward_px < 1)

        scenery = self._warp(starts, frame)
        flows = ends - scenery
        min_flow_px = MIN_FLOW_PX * max(then.pitch, 1) + CAMERA_ERROR * np.hypot(*(scenery - starts).T)
        # In a fence or a row of windows a corner also matches its neighbour, so try each as scenery too.
        still, still_error = _lucas_kanade(then, now, before, (scenery - now.origin) / now.pitch, 0)
        stayed = np.hypot(*(now.origin + still * now.pitch - scenery).T) <= min_flow_px
        moving = matched & ~(stayed & (still_error < 2 * error)) & (np.hypot(*flows.T) > min_flow_px)
        if moving.sum() < MIN_CORNERS:
            return None
        flow = np.median(flows[moving], axis=0)
        inliers = moving & (np.hypot(*(flows - flow).T) < 0.6 * math.hypot(*flow))
        return (flow, ends[inliers]) if inliers.sum() >= max(MIN_CORNERS, MIN_SHARE * matched.sum()) else None

    def _correct_drift(self, corners: np.ndarray, outline: Box | None) -> None:
        """Pull the box towards the retina's outline if that is of this mover, or else towards the corners."""
        low = corners.min(0) - self._reference.pitch
        high = corners.max(0) + self._reference.pitch
        if outline and outline.area < 4 * self._size.prod():
            edges = np.reshape(outline.edges, (2, 2))
            if ((corners >= edges[0]) & (corners <= edges[1])).all(1).mean() > 0.5:
                low, high = self._without_ghost(edges, low, high)
        self._centre += OUTLINE_GAIN * ((low + high) / 2 - self._centre)
        self._size += OUTLINE_GAIN * (np.maximum(high - low, 0.8 * self._size) - self._size)

    def _without_ghost(self, edges: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Cut off what trails far behind the moving corners, which lie between `low` and `high`.

        An outline may include a ghost: the place where the mover was when the background was learnt.
        """
        trail = MAX_TRAIL * self._size
        heading = self._velocity / math.hypot(*self._velocity)
        first = np.where(heading > 0.5, low - trail, -np.inf)
        last = np.where(heading < -0.5, high + trail, np.inf)
        return edges.clip(first, last)


def _lucas_kanade(
    first: _Chip, second: _Chip, corners: np.ndarray, guesses: np.ndarray, levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where each corner went, and by how many grey levels it differs there; infinite if it was not found."""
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


def _chip(frame: Frame, centre: np.ndarray, pitch: float) -> _Chip:
    """Shrinks the part of the frame first, which is cheap and does not alias, and then places it exactly."""
    origin = centre - (CHIP_PX - 1) / 2 * pitch
    far = np.array([frame.width, frame.height])
    low = np.clip(np.floor(origin), 0, far - 1).astype(int)
    high = np.clip(np.ceil(origin + CHIP_PX * pitch), low + 1, far).astype(int)
    size = np.maximum(np.rint((high - low) / max(pitch, 1)), 1).astype(int)
    part = frame.resized(*Rect(*low.tolist(), *high.tolist()), (int(size[0]), int(size[1])))
    grey = part if part.ndim == 2 else cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
    scale = size / (high - low)
    to_part = np.column_stack([np.diag(pitch * scale), (origin - low + 0.5) * scale - 0.5])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    picture = cv2.warpAffine(grey, to_part, (CHIP_PX, CHIP_PX), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return _Chip(picture, origin, pitch)
