"""Earlier frames in which the target was in sight. What stood elsewhere in them is not the target."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.maps import steps
from saccade_server.targets.lock.pose import Pose, inverse
from saccade_server.targets.lock.voters import scan
from saccade_server.targets.lock.window import SAMPLES, code, sample

_KEPT = 3
_MOST_PIXELS = 1_000_000
_REFRESH_S = 2.0
_DRIFT, _DRIFT_PX = (
    4,
    10,
)  # cells, or pixels if that is more, by which the camera's summed motion may be wrong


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

    def carry(self, move: np.ndarray, dt: float) -> None:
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
        responses = scan(*self._code(keyframe.picture, pose, max(_DRIFT, round(_DRIFT_PX / pose.cell))), view)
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
