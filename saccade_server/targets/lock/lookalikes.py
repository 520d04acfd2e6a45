"""Follows look-alikes while the target is missing, so that each is still known wherever it goes."""

import math
from dataclasses import dataclass

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import decay, ema
from saccade_server.targets.lock.appearance import NEAR
from saccade_server.targets.lock.match import OVERRULING_MARGIN
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.surroundings import Surroundings
from saccade_server.vision.egomotion.camera import CameraMotion

_MAX_FOLLOWED = 3
_PERIOD_S = 0.06  # between searches for each
_SPREAD = 4.0  # cells within which it is expected
_VELOCITY_S = 0.15
_MIN_MATCH_SHARE = 0.5  # of its best match: below this, it is unseen
_MAX_UNSEEN_S = 0.3
_DOUBT_S = 15.0  # its match fades, since it may be the target after all
_SAME_IOU = 0.3


@dataclass(eq=False)
class _Lookalike:
    pose: Pose
    match: float  # with the target's model, while it could not be the target
    vx: float = 0.0  # through the scene, in pixels a second
    vy: float = 0.0
    unseen_s: float = 0.0


class Lookalikes:
    """They resemble the target, so its model serves to follow them."""

    def __init__(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        self._model = surroundings.model
        self._followed: list[_Lookalike] = []
        self._since_search_s = 0.0

    @property
    def boxes(self) -> list[Box]:
        return [self._model.box(each.pose) for each in self._followed]

    def match_needed(self, box: Box) -> float:
        """To take a box that is on a look-alike, or else 0."""
        return max((each.match + OVERRULING_MARGIN for each in self._at(box)), default=0.0)

    def add(self, pose: Pose, match: float) -> None:
        """Note something that cannot be the target. Only those that match best are kept."""
        self._insert(_Lookalike(pose, match))

    def predict(self, camera: CameraMotion, dt: float) -> None:
        self._since_search_s = self._since_search_s + dt if self._followed else 0.0
        for each in self._followed:
            each.match *= decay(dt, _DOUBT_S)
            pose = each.pose.warped(camera)
            each.pose = pose.at(pose.x + each.vx * dt, pose.y + each.vy * dt)

    def follow(self, frame: Frame, share: float) -> float:
        """Find them in this frame, or a `share` of them. Gives the best match of any that is gone, or 0."""
        if self._since_search_s < _PERIOD_S:
            return 0.0
        count = math.ceil(share * _MAX_FOLLOWED)
        followed = self._followed[:count]
        gone = self._followed[count:]
        self._followed = []
        for each in followed:
            self._search(each, frame, self._since_search_s)
            if each.unseen_s > _MAX_UNSEEN_S:
                gone.append(each)
            else:
                self._insert(each)
        self._since_search_s = 0.0
        return max((each.match for each in gone), default=0.0)

    def _search(self, each: _Lookalike, frame: Frame, dt: float) -> None:
        found = self._model.search(self._surroundings.window_at(frame, each.pose, NEAR), each.pose, _SPREAD)
        if found.match < _MIN_MATCH_SHARE * each.match:
            each.unseen_s += dt
            return
        each.vx = ema(each.vx, each.vx + (found.pose.x - each.pose.x) / dt, dt, _VELOCITY_S)
        each.vy = ema(each.vy, each.vy + (found.pose.y - each.pose.y) / dt, dt, _VELOCITY_S)
        each.pose = found.pose
        each.unseen_s = 0.0

    def _insert(self, new: _Lookalike) -> None:
        if same := self._at(self._model.box(new.pose)):
            same[0].match = max(same[0].match, new.match)
        else:
            self._followed.append(new)
        self._followed.sort(key=lambda each: -each.match)
        del self._followed[_MAX_FOLLOWED:]

    def _at(self, box: Box) -> list[_Lookalike]:
        return [each for each in self._followed if self._model.box(each.pose).iou(box) > _SAME_IOU]
