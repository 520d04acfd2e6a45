"""Tells a person from a portrait. What passes in front of a portrait changes it too, and must not count."""

import math

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.detectors.base import Detection
from saccade_server.tracking.ncc import CELLS, REACH, SIDE, WEIGHTS, match, patch_of, template_in
from saccade_server.vision import CameraMotion

SWAY, STRIDE = 0.035, 0.3  # in widths of the face: as its own picture shows it, and as detections do
SAME_FIT, LIKE_FIT = 0.92, 0.75
PARALLAX = 0.15  # of the camera's own motion, by which a portrait may seem to move
RENEW_S, DOUBTFUL_RENEW_S = 3.0, 12.0
DISTURBED_LEVELS, DISTURBED_CELLS, SETTLE_S = 20, 10, 2.5
SPEAKING, PLAIN_SPEECH, LONG_SPEECH_S = 0.3, 0.4, 1.3

_RIM = np.pad(np.zeros((CELLS, CELLS), bool), REACH, constant_values=True).reshape(SIDE * SIDE)


class Liveness:
    """Compares a face with how and where it was at a recent detection."""

    _x: float
    _y: float
    _width: float
    _height: float
    _camera_px: float

    def __init__(self, seen: Detection, frame: Frame, t: float) -> None:
        self.shown_t = self._disturbed_t = -math.inf
        self._silent_t = t
        self._anchor(seen, frame, t)

    def move_with(self, camera: CameraMotion) -> None:
        x, y = camera.warp_point(self._x, self._y)
        self._camera_px += math.hypot(x - self._x, y - self._y)
        self._x, self._y, self._width, self._height = (
            x,
            y,
            self._width * camera.zoom,
            self._height * camera.zoom,
        )

    def watch(self, frame: Frame, t: float, speech: float) -> None:
        """It lives if all of it has shifted, or if its mouth moves: while nothing comes near, or for long."""
        if speech < PLAIN_SPEECH:
            self._silent_t = t
        if t - self.shown_t < RENEW_S:
            return
        patch = self._cut(frame)
        dx, dy, fit = match(patch, self._template, WEIGHTS, 0.0)
        if np.count_nonzero(np.abs(patch - self._patch)[_RIM] > DISTURBED_LEVELS) > DISTURBED_CELLS:
            self._disturbed_t = t
        swayed = fit > SAME_FIT and self._exceeds(
            math.hypot(dx * self._width, dy * self._height) / CELLS, SWAY
        )
        undisturbed = t - self._disturbed_t > SETTLE_S
        if swayed or (speech > SPEAKING and undisturbed) or t - self._silent_t > LONG_SPEECH_S:
            self.shown_t = t

    def detected(self, seen: Detection, frame: Frame, t: float) -> None:
        """It also lives if it has outrun `watch`. A half-hidden face is found elsewhere too, but differs."""
        if self._exceeds(math.dist(seen[:2], (self._x, self._y)), STRIDE):
            there = patch_of(frame, seen.x, seen.y, self._width / CELLS, self._height / CELLS)
            if match(there, self._template, WEIGHTS, 0.0)[2] > LIKE_FIT:
                self.shown_t = t
        in_doubt = self._disturbed_t > t - 0.5 and self.shown_t < t - RENEW_S  # something may be in front
        if t - self._t >= (DOUBTFUL_RENEW_S if in_doubt else RENEW_S):
            self._anchor(seen, frame, t)

    def _exceeds(self, shift_px: float, widths: float) -> bool:
        return shift_px > max(widths * self._width, 1.0) + PARALLAX * self._camera_px

    def _anchor(self, seen: Detection, frame: Frame, t: float) -> None:
        (self._x, self._y, self._width, self._height), self._t, self._camera_px = seen[:4], t, 0.0
        self._patch = self._cut(frame)
        self._template = template_in(self._patch).copy()

    def _cut(self, frame: Frame) -> np.ndarray:
        return patch_of(frame, self._x, self._y, self._width / CELLS, self._height / CELLS)
