"""What a lock knows of the scene around its target. It is all forgotten at a cut."""

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.appearance import NEAR, WIDE, Appearance
from saccade_server.targets.lock.background import Background
from saccade_server.targets.lock.flow import Flow, Motion
from saccade_server.targets.lock.keyframes import Keyframes
from saccade_server.targets.lock.match import Candidate, Detection
from saccade_server.targets.lock.pose import Pose, camera_map
from saccade_server.targets.lock.window import Patch, Window
from saccade_server.vision.egomotion.camera import CameraMotion

_REMEMBER_EVERY_S = 0.07
_SPARE = 4  # cells by which a target without detail may overhang its box
_FAMILIAR = 0.57  # a view that matches a keyframe this well stood there before


class Scene:
    """The background, the keyframes, and the last patch, from which the motion neurons start."""

    def __init__(self, looks: Appearance, pose: Pose) -> None:
        self.background, self.keyframes = Background(pose), Keyframes(looks.rows, looks.cols)
        self._looks, self._flow = looks, Flow(looks.width, looks.height)
        self._last: Patch | None = None
        self._unremembered_s = 0.0

    def begin(self, frame: Frame, window: Window, target: Pose) -> None:
        self._unremembered_s = 2 * _REMEMBER_EVERY_S
        self.remember(window.patch, window, target)
        self.keyframes.offer(frame, target)

    def advance(
        self, frame: Frame, camera: CameraMotion, was: Pose, expected: Pose | None, dt: float
    ) -> tuple[Patch | None, Motion | None]:
        """Move on to a new frame, and look around the expected pose if one is given."""
        move = camera_map(camera, was.x, was.y)
        patch = self._looks.sample(frame, expected, NEAR) if expected else None
        motion = None
        if patch and self._last:
            motion = self._flow.measure(self._last, was, patch, move, self.background.stirring)
        self.background.carry(motion.background if motion else move)
        self.keyframes.carry(move, dt)
        self._unremembered_s += dt
        return patch, motion

    def see(self, patch: Patch) -> Window:
        if self._unremembered_s > _REMEMBER_EVERY_S:
            self.background.align(patch)
        return self._looks.see(patch, self.background)

    def see_wide(self, frame: Frame, pose: Pose) -> Window:
        return self._looks.see(self._looks.sample(frame, pose, WIDE), self.background)

    def stood_there(self, found: Candidate | Detection) -> bool:
        """Whether this was in its place while the target was seen elsewhere."""
        return self.keyframes.familiarity(self._looks.view_of(found), found.pose) > _FAMILIAR

    def remember(self, patch: Patch | None, window: Window | None, target: Pose) -> None:
        """Close a frame, with the patch that `advance` gave, and its window if it was seen."""
        self._last, looks = patch, self._looks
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
