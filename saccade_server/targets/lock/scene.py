"""What a lock knows of the scene around its target. It is all forgotten at a cut."""

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.appearance import NEAR, Appearance
from saccade_server.targets.lock.background import Background
from saccade_server.targets.lock.flow import Flow, Motion
from saccade_server.targets.lock.keyframes import Keyframes
from saccade_server.targets.lock.pose import Pose, camera_map
from saccade_server.targets.lock.window import Window
from saccade_server.vision.camera import CameraMotion

_REMEMBER_EVERY_S = 0.07


class Scene:
    """The background, the keyframes, and the last window, from which the motion neurons start."""

    def __init__(self, looks: Appearance, pose: Pose) -> None:
        self.background, self.keyframes = Background(pose), Keyframes(looks.rows, looks.cols)
        self._looks, self._flow = looks, Flow(looks.width, looks.height)
        self._last: Window | None = None
        self._unremembered_s = 0.0

    def begin(self, frame: Frame, window: Window, target: Pose) -> None:
        self._unremembered_s = 2 * _REMEMBER_EVERY_S
        self.remember(window, target)
        self.keyframes.offer(frame, target)

    def advance(
        self, frame: Frame, camera: CameraMotion, was: Pose, expected: Pose | None, dt: float
    ) -> tuple[Window | None, Motion | None]:
        """Move on to a new frame, and look around the expected pose if one is given."""
        move = camera_map(camera, was.x, was.y)
        self.keyframes.carry(move, dt)
        self._unremembered_s += dt
        if expected is None:
            self.background.carry(move)
            return None, None
        patch = self._looks.sample(frame, expected, NEAR)
        motion = (
            self._flow.measure(self._last, was, patch, move, self.background.stirring) if self._last else None
        )
        self.background.carry(motion.background if motion else move)
        if self._unremembered_s > _REMEMBER_EVERY_S:
            self.background.align(patch)
        return self._looks.see(patch, self.background), motion

    def remember(self, window: Window | None, target: Pose) -> None:
        """Close a frame, with the window that `advance` gave."""
        self._last, looks = window, self._looks
        if window and self._unremembered_s > _REMEMBER_EVERY_S:
            self.background.learn(
                window.patch, window.background, target, looks.rows, looks.cols, self._unremembered_s
            )
            self._unremembered_s = 0.0
