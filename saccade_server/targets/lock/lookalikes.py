"""Follows look-alikes while the target is missing, so that each is still known wherever it goes.

Each is followed by NCC with a template of its own, since the target's would jump to the target when that is near.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import ema_gain
from saccade_server.targets.lock.appearance import NEAR, TargetModel
from saccade_server.targets.lock.common import RateLimiter
from saccade_server.targets.lock.correlation import gaussian, ncc_map, normalised
from saccade_server.targets.lock.match import Measurement
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.window import unmasked_features
from saccade_server.vision.egomotion.camera import CameraMotion

_MAX_FOLLOWED = 3
_UPDATES_PER_S = 15.0
_MIN_NCC = 0.2  # below this, it is out of sight
_TEMPLATE_S = 0.25
_SAME_IOU = 0.3


@dataclass
class _Lookalike:
    pose: Pose
    template: np.ndarray
    match: float  # with the target's model


class Lookalikes:
    def __init__(self, model: TargetModel) -> None:
        self._model = model
        self._followed: list[_Lookalike] = []
        self._updates = RateLimiter(_UPDATES_PER_S)

    @property
    def boxes(self) -> list[Box]:
        return [self._model.box(each.pose) for each in self._followed]

    def match_at(self, box: Box) -> float | None:
        """The match that the look-alike in this box had when it could not be the target, if one is there."""
        return max((each.match for each in self._at(box)), default=None)

    def add(self, found: Measurement, match: float) -> None:
        """Note something that cannot be the target. Only those that match best are kept."""
        if known := self._at(self._model.box(found.pose)):
            known[0].match = max(known[0].match, match)
            return
        view = self._model.training_view(unmasked_features(found.window.patch)[0], found.window.foreground)
        self._followed.append(_Lookalike(found.window.pose, normalised(view), match))
        self._followed.sort(key=lambda each: -each.match)
        del self._followed[_MAX_FOLLOWED:]

    def apply_camera_motion(self, camera: CameraMotion) -> None:
        for each in self._followed:
            each.pose = each.pose.warped(camera)

    def follow(self, frame: Frame, dt: float) -> float:
        """Move each to its place in this frame. Gives the best match of any that went out of sight, or 0."""
        gone = 0.0
        if self._followed and self._updates.due(dt):
            kept = []
            for each in self._followed:
                if self._follow(each, frame, max(dt, 1 / _UPDATES_PER_S)):
                    kept.append(each)
                else:
                    gone = max(gone, each.match)
            self._followed = kept
        return gone

    def _follow(self, each: _Lookalike, frame: Frame, dt: float) -> bool:
        features, energy = unmasked_features(self._model.sample(frame, each.pose, NEAR))
        nccs = ncc_map(features, energy, each.template)
        left, top = cv2.minMaxLoc(nccs * gaussian(nccs.shape, (0, 0), NEAR, NEAR))[3]
        each.pose = each.pose.moved(left - NEAR, top - NEAR)
        view = normalised(self._model.masked(features, top, left))
        each.template = normalised(each.template + np.float32(ema_gain(dt, _TEMPLATE_S)) * (view - each.template))
        return bool(nccs[top, left] > _MIN_NCC)

    def _at(self, box: Box) -> list[_Lookalike]:
        return [each for each in self._followed if self._model.box(each.pose).iou(box) > _SAME_IOU]
