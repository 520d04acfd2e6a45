"""What a lock knows of the scene around its target. It is all forgotten at a cut."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.appearance import NEAR, WIDE, TargetModel
from saccade_server.targets.lock.background import LocalBackground
from saccade_server.targets.lock.correlation import ncc_map, steps
from saccade_server.targets.lock.flow import FlowEstimate, SparseFlow
from saccade_server.targets.lock.match import Candidate, Measurement
from saccade_server.targets.lock.pose import Pose, camera_map, inverse
from saccade_server.targets.lock.window import SAMPLES, Patch, Window, code, sample
from saccade_server.vision.egomotion.camera import CameraMotion

_REMEMBER_EVERY_S = 0.07
_SPARE = 4  # cells by which a target without detail may overhang its box
_FAMILIAR = 0.57  # a view that matches a keyframe this well stood there before
_KEPT = 3
_MOST_PIXELS = 1_000_000
_REFRESH_S = 2.0
_DRIFT, _DRIFT_PX = (
    4,
    10,
)  # cells, or pixels if that is more, by which the camera's summed motion may be wrong


class Surroundings:
    """The background, the keyframes, and the last patch, from which the motion neurons start."""

    def __init__(self, looks: TargetModel, pose: Pose) -> None:
        self.background, self.keyframes = LocalBackground(pose), Keyframes(looks.rows, looks.cols)
        self._model, self._flow = looks, SparseFlow(looks.width, looks.height)
        self._last: Patch | None = None
        self._unremembered_s = 0.0

    def begin(self, frame: Frame, window: Window, target: Pose) -> None:
        self._unremembered_s = 2 * _REMEMBER_EVERY_S
        self.remember(window.patch, window, target)
        self.keyframes.offer(frame, target)

    def advance(
        self, frame: Frame, camera: CameraMotion, was: Pose, expected: Pose | None, dt: float
    ) -> tuple[Patch | None, FlowEstimate | None]:
        """Move on to a new frame, and look around the expected pose if one is given."""
        move = camera_map(camera, was.x, was.y)
        patch = self._model.sample(frame, expected, NEAR) if expected else None
        motion = None
        if patch and self._last:
            motion = self._flow.measure(self._last, was, patch, move, self.background.target_motion)
        self.background.apply_camera_motion(motion.background if motion else move)
        self.keyframes.apply_camera_motion(move, dt)
        self._unremembered_s += dt
        return patch, motion

    def see(self, patch: Patch) -> Window:
        if self._unremembered_s > _REMEMBER_EVERY_S:
            self.background.align(patch)
        return self._model.see(patch, self.background)

    def see_wide(self, frame: Frame, pose: Pose) -> Window:
        return self._model.see(self._model.sample(frame, pose, WIDE), self.background)

    def stood_there(self, found: Candidate | Measurement) -> bool:
        """Whether this was in its place while the target was seen elsewhere."""
        return self.keyframes.familiarity(self._model.view_of(found), found.pose) > _FAMILIAR

    def remember(self, patch: Patch | None, window: Window | None, target: Pose) -> None:
        """Close a frame, with the patch that `advance` gave, and its window if it was seen."""
        self._last, looks = patch, self._model
        if window:
            self._flow.attend(window, target)
        if window and self._unremembered_s > _REMEMBER_EVERY_S:
            spare = round(_SPARE * (1 - target.detail))
            self.background.learn(
                window.patch,
                window.background,
                target,
                looks.rows + spare,
                looks.cols + spare,
                self._unremembered_s,
            )
            self._unremembered_s = 0.0


@dataclass
class _Keyframe:
    picture: Frame
    to_frame: np.ndarray
    target: Pose  # in the picture
    age_s: float = 0.0


class Keyframes:
    """A new one is kept each time that the target has moved on by its own size."""

    def __init__(self, rows: int, cols: int) -> None:
        """The target's size is in cells."""
        self._rows, self._cols = rows, cols
        self._kept: deque[_Keyframe] = deque(maxlen=_KEPT)

    def apply_camera_motion(self, move: np.ndarray, dt: float) -> None:
        for keyframe in self._kept:
            keyframe.to_frame, keyframe.age_s = move @ keyframe.to_frame, keyframe.age_s + dt

    def offer(self, frame: Frame, target: Pose) -> None:
        if self._kept and not self._apart(self._kept[-1], _then(self._kept[-1], target)):
            if self._kept[-1].age_s < _REFRESH_S:
                return
            self._kept.pop()
        shrink = max(target.cell / SAMPLES, math.sqrt(frame.width * frame.height / _MOST_PIXELS), 1.0)
        size = math.ceil(frame.width / shrink), math.ceil(frame.height / shrink)
        picture = Frame(frame.resized(0, 0, frame.width, frame.height, size))
        x, y = frame.width / size[0], frame.height / size[1]
        keyframe = _Keyframe(picture, np.array(((x, 0, (x - 1) / 2), (0, y, (y - 1) / 2), (0, 0, 1))), target)
        keyframe.target = _then(keyframe, target)
        self._kept.append(keyframe)

    def familiarity(self, view: np.ndarray, pose: Pose) -> float:
        """How well a view at a pose matches what stood there while the target was elsewhere, up to 1."""
        telling = [(kept, then) for kept in self._kept if self._shows(kept, then := _then(kept, pose))]
        view = view / np.float32(math.sqrt(np.vdot(view, view)) + 1e-3)
        # In the newest, the lock may already have been lagging behind its target.
        return max((self._likeness(view, *pair) for pair in telling[:1] + telling[1:][-1:]), default=0.0)

    def _likeness(self, view: np.ndarray, keyframe: _Keyframe, pose: Pose) -> float:
        responses = ncc_map(
            *self._code(keyframe.picture, pose, max(_DRIFT, round(_DRIFT_PX / pose.cell))), view
        )
        (across, down), places = pose.offset(keyframe.target.x, keyframe.target.y), steps(len(responses))
        responses[np.ix_(abs(places - down) < self._rows / 2, abs(places - across) < self._cols / 2)] = 0
        return float(responses.max())

    def _shows(self, keyframe: _Keyframe, pose: Pose) -> bool:
        picture = keyframe.picture
        return 0 <= pose.x < picture.width and 0 <= pose.y < picture.height and self._apart(keyframe, pose)

    def _apart(self, keyframe: _Keyframe, pose: Pose) -> bool:
        across, down = pose.offset(keyframe.target.x, keyframe.target.y)
        return abs(across) > self._cols / 2 + _DRIFT or abs(down) > self._rows / 2 + _DRIFT

    def _code(self, frame: Frame, pose: Pose, margin: int) -> tuple[np.ndarray, np.ndarray]:
        rows, cols = self._rows + 2 * margin, self._cols + 2 * margin
        return code(sample(frame, pose, rows, cols), np.ones((rows, cols), np.float32))


def _then(keyframe: _Keyframe, pose: Pose) -> Pose:
    """A pose of this frame, in the keyframe's picture."""
    (a, b, x), (c, d, y), _ = inverse(keyframe.to_frame).tolist()
    x, y = a * pose.x + b * pose.y + x, c * pose.x + d * pose.y + y
    return Pose(x, y, pose.cell * math.hypot(a, c), pose.angle + math.atan2(c, a), pose.stretch)
