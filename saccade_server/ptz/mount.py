"""A head as its controller knows it: its pose, how it answers commands, and how to drive it to a goal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from saccade_server.numeric import clamp
from saccade_server.ptz.calibration import MAX_DELAYS_S
from saccade_server.ptz.head import AXES, STOP, Position, Speeds, Steps
from saccade_server.ptz.landmark import Fix, Landmark
from saccade_server.ptz.monitor import Finding, Monitor
from saccade_server.ptz.odometry import Odometry, PerAxis
from saccade_server.ptz.presets import Limits, Preset, Presets
from saccade_server.ptz.response import Response
from saccade_server.ptz.servo import Goal
from saccade_server.ptz.steering import Steering
from saccade_server.tracking.scene import CameraPose

if TYPE_CHECKING:
    from saccade_server.eye import Glance

SETTLE_S = 0.4
USUAL_DELAY_S = 1.0  # of the video, until calibration has measured it
LIMIT_MARGIN = 0.05  # by which a pose may pass a limit, as no head stops exactly
REST: list[Goal | None] = [None, None, None]


class Mount:
    glance: "Glance"
    steering: Steering

    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        self.odometry = Odometry()
        self.presets = Presets()
        self.speeds = STOP
        self.response: Response | None = None
        self.monitor: Monitor | None = None
        self.measured_motors: list[int] = []  # those that calibration has tried, whether or not they moved
        self.noise_floor = 0.0
        self.moved_t = -math.inf  # when the head was last told to move
        self.recall: Position | None = None  # a "preset recall": for the camera to go to by itself
        self.is_recalling = False
        # The presets at which it now rests, and whether a user stored each, until the camera has been asked.
        self.just_marked: list[tuple[Preset, bool]] = []

    @property
    def t(self) -> float:
        return self.glance.t

    @property
    def limits(self) -> Limits:
        return self.presets.limits(self.glance.config)

    @property
    def delay_s(self) -> float:
        return self.response.delay_s if self.response else USUAL_DELAY_S

    @property
    def is_settled(self) -> bool:
        """Whether the picture shows where the head has come to rest."""
        return not any(self.speeds) and self.t - self.moved_t >= self.delay_s + SETTLE_S

    def see(self, glance: "Glance") -> Finding | None:
        self.glance = glance
        self.odometry.step(glance.scene, self._dead_reckoning(glance))
        return self.monitor.step(glance) if self.monitor else None

    def use_response(self, response: Response | None) -> None:
        self.response = response
        self.monitor = None
        if response:
            self.steering = Steering(response, self.odometry)
            self.monitor = Monitor(response, self.odometry, self.noise_floor)
            self.monitor.suspend()

    def record(self, t: float, speeds: Speeds) -> None:
        """The head is told these speeds at this time, which may be between two frames."""
        if any(speeds) or any(self.speeds):
            self.note_motion(t, zooms=bool(speeds.zoom or self.speeds.zoom))
        if self.response and speeds != self.speeds:
            self.response.record(t, speeds)
        self.speeds = speeds

    def note_motion(self, t: float, zooms: bool) -> None:
        self.moved_t = t
        if zooms:
            self.odometry.zooms_until = t + (self.response.delay_s if self.response else MAX_DELAYS_S[-1]) + 1

    def suspend_monitor(self) -> None:
        if self.monitor:
            self.monitor.suspend()

    def drive(self, goals: Sequence[Goal | None], shares: PerAxis | None = None) -> Speeds:
        """The speeds toward these goals, each at most that share of its axis's top speed."""
        if not self.response:
            return STOP
        return self.steering.drive(
            goals, self.glance.config, self.monitor.stalls if self.monitor else (), shares
        )

    def predicted_pose(self, t: float) -> list[float]:
        """Where the commands up to this time have taken the head, which the late video has yet to show."""
        pose = self.odometry.pose
        return self.response.predicted_pose(pose, self.t, t - self.t) if self.response else list(pose)

    def within_limits(self, pose: Sequence[float]) -> CameraPose:
        return CameraPose(*(clamp(at, *limits) for at, limits in zip(pose, self.limits, strict=True)))

    def is_outside_limits(self, pose: Sequence[float]) -> bool:
        return math.dist(pose, self.within_limits(pose)) > LIMIT_MARGIN

    def locate(self, landmark: Landmark | None, min_error: float = 0.0) -> Fix | None:
        """Take the pose from a landmark, if it is in the picture and the pose is out by more than this."""
        fix = landmark.locate(self.glance, self.odometry.pose.zoom) if landmark else None
        if fix and math.dist(fix.pose, self.odometry.pose) > min_error:
            self.odometry.correct(fix.pose)
        return fix

    def landmark_here(self) -> Landmark:
        return Landmark.of(self.glance, self.odometry.pose)

    def _dead_reckoning(self, glance: "Glance") -> PerAxis | None:
        """The step of the pose that the commands imply, for a frame whose own motion is unknown."""
        response = self.response
        if not response or (glance.camera.trusted and not glance.camera.cut and not glance.new_size):
            return None
        start, end = self.odometry.t - response.delay_s, glance.t - response.delay_s
        pan, tilt, zoom = (response.travel(index, start, end, self.odometry.pose.zoom) for index in AXES)
        return pan, tilt, zoom
