"""What a lock remembers of the scene around its target, all of which is dropped at a cut.

That is a background model, the last patch for optical flow, and a few keyframes: earlier frames in which the
target's position is known. A candidate that already stood in its place in a keyframe, while the target was
elsewhere, is background. Lengths are in cells, about a tenth of the target's side.
"""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.appearance import RIM, TargetModel
from saccade_server.targets.lock.background import LocalBackground
from saccade_server.targets.lock.correlation import axis, ncc_map, normalised
from saccade_server.targets.lock.flow import FlowEstimate, SparseFlow
from saccade_server.targets.lock.match import Candidate, Measurement
from saccade_server.targets.lock.pose import Pose, inverse, similarity
from saccade_server.targets.lock.window import SAMPLES, Patch, Window, unmasked_features
from saccade_server.vision.egomotion.camera import CameraMotion

_BACKGROUND_PERIOD_S = 0.07  # between updates of the background model
_TINY_OVERHANG = 4  # by which a target of a few pixels may exceed its box
_BACKGROUND_NCC = 0.57  # with a keyframe
_MAX_KEYFRAMES = 3
_MAX_KEYFRAME_PIXELS = 1_000_000
_KEYFRAME_REFRESH_S = 2.0
_DRIFT = 4  # the error allowed in the camera's accumulated motion,
_MIN_DRIFT_PX = 10  # or this, if it is more


@dataclass
class _Keyframe:
    picture: Frame  # shrunk
    to_frame: np.ndarray  # the map from the picture to the current frame
    target: Pose  # in the picture
    age_s: float = 0.0


class Surroundings:
    def __init__(self, model: TargetModel, pose: Pose) -> None:
        self.model = model
        self.background = LocalBackground(pose)
        self._flow = SparseFlow(model.width, model.height)
        self._keyframes: deque[_Keyframe] = deque(maxlen=_MAX_KEYFRAMES)
        self._last_patch: Patch | None = None
        self._since_update_s = 0.0

    def begin(self, frame: Frame, window: Window, target: Pose) -> None:
        self._last_patch = window.patch
        self._since_update_s = 2 * _BACKGROUND_PERIOD_S
        self.remember(window, target)
        self.offer_keyframe(frame, target)

    def advance(self, patch: Patch | None, camera: CameraMotion, old: Pose, dt: float) -> FlowEstimate | None:
        """Start a frame: follow the camera, and measure the flow from the target's `old` pose to `patch`."""
        moved = complex(*camera.warp_point(old.x, old.y))
        motion = similarity(complex(old.x, old.y), moved, cmath.rect(camera.zoom, camera.roll))
        flow = None
        if patch and self._last_patch:
            flow = self._flow.measure(self._last_patch, old, patch, motion, self.background.target_motion)
        self._last_patch = patch
        self.background.apply_camera_motion(flow.background if flow else motion)
        for keyframe in self._keyframes:
            keyframe.to_frame = motion @ keyframe.to_frame
            keyframe.age_s += dt
        self._since_update_s += dt
        return flow

    def extract(self, patch: Patch) -> Window:
        """The window of the patch that `advance` was given. Aligns the background to it, if that is due."""
        if self._since_update_s > _BACKGROUND_PERIOD_S:
            self.background.align(patch)
        return self.model.extract(patch, self.background)

    def window_at(self, frame: Frame, pose: Pose, margin: int) -> Window:
        return self.model.extract(self.model.sample(frame, pose, margin), self.background)

    def measure(self, frame: Frame, pose: Pose) -> Measurement:
        return self.model.measure(self.window_at(frame, pose, RIM))

    def remember(self, window: Window | None, target: Pose) -> None:
        """End a frame, with the window that `extract` gave, if any."""
        if window is None:
            return
        self._flow.update_weights(window, target)
        if self._since_update_s > _BACKGROUND_PERIOD_S:
            overhang = round(_TINY_OVERHANG * (1 - target.detail))
            rows, cols = self.model.rows + overhang, self.model.cols + overhang
            self.background.learn(window.patch, window.background, target, rows, cols, self._since_update_s)
            self._since_update_s = 0.0

    def offer_keyframe(self, frame: Frame, target: Pose) -> None:
        """Add a keyframe if the target has left its place in the newest, or else replace that when old."""
        newest = self._keyframes[-1] if self._keyframes else None
        if newest and not self._clear_of_target(newest, _in_picture(newest.to_frame, target)):
            if newest.age_s < _KEYFRAME_REFRESH_S:
                return
            self._keyframes.pop()
        shrink = max(target.cell / SAMPLES, math.sqrt(frame.width * frame.height / _MAX_KEYFRAME_PIXELS), 1.0)
        size = math.ceil(frame.width / shrink), math.ceil(frame.height / shrink)
        picture = Frame(frame.resized(0, 0, frame.width, frame.height, size))
        x, y = frame.width / size[0], frame.height / size[1]
        to_frame = np.array(((x, 0, (x - 1) / 2), (0, y, (y - 1) / 2), (0, 0, 1)))
        self._keyframes.append(_Keyframe(picture, to_frame, _in_picture(to_frame, target)))

    def is_background(self, found: Candidate | Measurement) -> bool:
        """Whether a keyframe shows this same view in this place, with the target elsewhere."""
        usable = []
        for keyframe in self._keyframes:
            pose = _in_picture(keyframe.to_frame, found.pose)
            inside = 0 <= pose.x < keyframe.picture.width and 0 <= pose.y < keyframe.picture.height
            if inside and self._clear_of_target(keyframe, pose):
                usable.append((keyframe, pose))
        del usable[1:-1]  # the oldest is checked too: in the newest, the lock may already have been drifting
        view = normalised(self.model.masked_view(found))
        return any(self._best_ncc(view, keyframe, pose) > _BACKGROUND_NCC for keyframe, pose in usable)

    def _best_ncc(self, view: np.ndarray, keyframe: _Keyframe, pose: Pose) -> float:
        """The view's best NCC near `pose` in a keyframe, leaving out where the target was."""
        patch = self.model.sample(keyframe.picture, pose, max(_DRIFT, round(_MIN_DRIFT_PX / pose.cell)))
        nccs = ncc_map(*unmasked_features(patch), view)
        dx, dy = pose.offset(keyframe.target.x, keyframe.target.y)
        shifts = axis(len(nccs))
        nccs[np.ix_(abs(shifts - dy) < self.model.rows / 2, abs(shifts - dx) < self.model.cols / 2)] = 0
        return float(nccs.max())

    def _clear_of_target(self, keyframe: _Keyframe, pose: Pose) -> bool:
        dx, dy = pose.offset(keyframe.target.x, keyframe.target.y)
        return abs(dx) > self.model.cols / 2 + _DRIFT or abs(dy) > self.model.rows / 2 + _DRIFT


def _in_picture(to_frame: np.ndarray, pose: Pose) -> Pose:
    """Map a pose from the current frame back into a keyframe's picture."""
    (a, b, x), (c, d, y), _ = inverse(to_frame).tolist()
    x, y = a * pose.x + b * pose.y + x, c * pose.x + d * pose.y + y
    return Pose(x, y, pose.cell * math.hypot(a, c), pose.angle + math.atan2(c, a), pose.stretch)
