"""Liveness: tells a person from a portrait, although a passer-by changes a portrait's pixels too."""

import math

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.ncc import CELLS, REACH, WEIGHTS, match, patch_of, template_in
from saccade_server.vision import CameraMotion

SWAY_WIDTHS = 0.035  # a shift of the template by this share of the face's width shows liveness,
SWAY_NCC = 0.92  # if it matches this well
STRIDE_WIDTHS = 0.3  # the same for a shift between two detections, which are less exact
STRIDE_NCC = 0.75
PARALLAX = 0.15  # the share of the camera's own motion by which a portrait may seem to move
RENEW_S = 3.0  # the age at which the reference is replaced
OCCLUDED_RENEW_S = 12.0
OCCLUDER_LEVELS = 20  # something is near the face if the patch's rim changes by this many grey levels,
OCCLUDER_CELLS = 10  # in more than this many cells
OCCLUDED_S = 2.5  # for which mouth motion is then distrusted
SPEAKING = 0.5  # the mouth motion that counts as speech
LONG_SPEECH_S = 1.3  # speech that lasts this long counts despite an occluder

_RIM = np.flatnonzero(np.pad(np.zeros((CELLS, CELLS), bool), REACH, constant_values=True))


class Liveness:
    """A face is live if it moves against the scene, or if its mouth moves while unoccluded or for 1.3 s.

    Motion is measured from a reference: the face's box and patch at a recent detection.
    """

    _box: Box
    _camera_px: float  # how far the camera has moved the box since the reference

    def __init__(self, box: Box, frame: Frame, t: float) -> None:
        self.live_t = self._occluded_t = self._covered_t = -math.inf
        self._silent_t = t
        self._take_reference(box, frame, t)

    def warp(self, camera: CameraMotion) -> None:
        x, y = camera.warp_point(*self._box[:2])
        self._camera_px += math.dist((x, y), self._box[:2])
        self._box = self._box.scaled(camera.zoom).at(x, y)

    def update(self, frame: Frame, t: float, mouth_motion: float) -> None:
        if mouth_motion < SPEAKING:
            self._silent_t = t
        if t - self.live_t < RENEW_S:
            return
        patch = patch_of(frame, self._box)
        if np.count_nonzero(np.abs((patch - self._patch).take(_RIM)) > OCCLUDER_LEVELS) > OCCLUDER_CELLS:
            self._occluded_t = t
        dx, dy, ncc = match(patch, self._template, WEIGHTS, 0.0)
        if (
            ncc < SWAY_NCC and t - self._occluded_t < OCCLUDED_S
        ):  # the occluder may have moved in from the rim
            self._covered_t = t
        shift_px = math.hypot(dx * self._box.width, dy * self._box.height) / CELLS
        swayed = ncc > SWAY_NCC and self._exceeds(shift_px, SWAY_WIDTHS)
        spoke = mouth_motion > SPEAKING and t - self._occluded_t > OCCLUDED_S
        if swayed or spoke or t - self._silent_t > LONG_SPEECH_S:
            self.live_t = t

    def detected(self, box: Box, frame: Frame, t: float) -> None:
        """Catch a move too large for `update`. A half-hidden portrait also shifts, but its NCC is low."""
        if self._exceeds(math.dist(box[:2], self._box[:2]), STRIDE_WIDTHS):
            patch = patch_of(frame, self._box.at(box.x, box.y))
            if match(patch, self._template, WEIGHTS, 0.0)[2] > STRIDE_NCC:
                self.live_t = t
        maybe_occluded = max(self._occluded_t, self._covered_t) > t - 0.5 and self.live_t < t - RENEW_S
        if t - self._reference_t >= (OCCLUDED_RENEW_S if maybe_occluded else RENEW_S):
            self._take_reference(box, frame, t)

    def drop_reference(self) -> None:
        self._patch = self._template = np.empty(0, np.float32)

    def _exceeds(self, shift_px: float, widths: float) -> bool:
        return shift_px > max(widths * self._box.width, 1.0) + PARALLAX * self._camera_px

    def _take_reference(self, box: Box, frame: Frame, t: float) -> None:
        self._box = box
        self._reference_t = t
        self._camera_px = 0.0
        self._patch = patch_of(frame, box)
        self._template = template_in(self._patch).copy()
