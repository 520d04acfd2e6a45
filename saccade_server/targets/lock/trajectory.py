"""The motion model: `Trajectory` predicts a target's position, and `ShapeFilter` its size, angle and aspect.

Names that end in `_S` are time constants of exponential filters, unless they say otherwise.
"""

import functools
import math

from saccade_server.events import LockState
from saccade_server.files.frame import Frame
from saccade_server.geometry import Point
from saccade_server.numeric import clamp, ema, ema_gain
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.flow import FlowEstimate
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.vision.egomotion.camera import CameraMotion

_LOST_AFTER_S = 0.24  # without a sighting
_VELOCITY_S = 0.2
_ERROR_S = 0.7  # of the statistics on how good the predictions were
_COAST_S = 1.0  # an unseen target is assumed to slow to a stop
_INITIAL_ERROR = 0.3  # frame heights after one second

_FLOW_GROWTH_GAIN = 0.7
_FLOW_STRETCH_GAIN = 0.9
_RIGID_COHERENCE = 0.72, 0.92  # only a rigid flow changes the aspect ratio; swinging limbs must not
_VOTED_GROWTH_S = 0.11
_VOTED_ROTATION_S = 0.4
_VOTED_STRETCH_S = 0.9
_MEASURED_GROWTH_S = 0.9
_MEASURED_STRETCH_S = 2.0
_UPRIGHT_S = 2.5  # the angle relaxes to its first value,
_UNSTRETCH_S = 5.0  # and so does the aspect ratio
_MIN_MEASURED_WEIGHT = 0.3  # for a target of only a few pixels
_SHRINK_GAIN = 0.82
_SPIN_S = 0.3
_SPIN_DECAY_S = 1.5
_TUMBLING = 0.75, 1.5  # radians a second: a faster spin is assumed to go on while the target is unseen
_ZOOMING = 0.4, 0.8  # growth a second: a slower zoom may be a camera that travels along with the target


class Trajectory:
    """A constant-velocity model in frame pixels. It also keeps the lock's state, by the time unseen."""

    def __init__(self) -> None:
        self.width = self.height = 0  # of the frame
        self.x = self.y = 0.0  # the last sighting
        self.unseen_s = math.inf
        self._reset_velocity()

    def _reset_velocity(self) -> None:
        self._vx = self._vy = 0.0
        # Their ratio is the regression slope of the measured velocity on the predicted one.
        self._velocity_covariance = self._velocity_variance = 0.0
        self._innovation_variance = (_INITIAL_ERROR * self.height) ** 2

    @property
    def state(self) -> LockState:
        if self.unseen_s == math.inf:
            return "searching"
        return "locked" if self.unseen_s < _LOST_AFTER_S - 1e-6 else "lost"

    def resize(self, frame: Frame) -> float:
        """Adopt this frame's resolution, and return the factor by which things in it have grown."""
        width, height = frame.width, frame.height
        if (width, height) == (self.width, self.height):
            return 1.0
        if self.state == "searching":
            growth = 1.0
            x, y = (width - 1) / 2, (height - 1) / 2
        else:
            growth = height / self.height  # a camera's wider modes mostly add to the sides
            x = (self.x + 0.5) * width / self.width - 0.5
            y = (self.y + 0.5) * growth - 0.5
        self.width, self.height = width, height
        self.x, self.y = self.clamp_to_frame(x, y)
        self._reset_velocity()
        return growth

    def apply_camera_motion(self, camera: CameraMotion) -> None:
        """Move the last sighting with the scene, even out of frame, so the velocity is the target's own."""
        if camera.cut:
            self._reset_velocity()
        elif self.state != "searching":
            x, y = camera.warp_point(self.x, self.y)
            self.x = clamp(x, -self.width, 2.0 * self.width)
            self.y = clamp(y, -self.height, 2.0 * self.height)

    def predict(self, dt: float) -> Point:
        """The position after another `dt`. The velocity counts as far as it has recently predicted well."""
        trust = clamp((self._velocity_covariance + 1) / (self._velocity_variance + 2), 0.0, 1.0)
        ahead_s = trust * _COAST_S * ema_gain(self.unseen_s + dt, _COAST_S)
        return self.clamp_to_frame(self.x + self._vx * ahead_s, self.y + self._vy * ahead_s)

    def rms_error_px(self, dt: float) -> float:
        """The expected error of `predict`."""
        return math.sqrt(self._innovation_variance) * _error_growth(self.unseen_s + dt)

    def seen(self, x: float, y: float, dt: float) -> None:
        x, y = self.clamp_to_frame(x, y)
        if self.state != "locked":
            self._reset_velocity()
        elif (elapsed := self.unseen_s + dt) > 1e-6:
            vx, vy = (x - self.x) / elapsed, (y - self.y) / elapsed
            innovation = math.dist((x, y), self.predict(dt)) / _error_growth(elapsed)
            gain = ema_gain(elapsed, _ERROR_S)
            self._innovation_variance += gain * (innovation**2 - self._innovation_variance)
            self._velocity_covariance += gain * (vx * self._vx + vy * self._vy - self._velocity_covariance)
            self._velocity_variance += gain * (self._vx**2 + self._vy**2 - self._velocity_variance)
            self._vx = ema(self._vx, vx, elapsed, _VELOCITY_S)
            self._vy = ema(self._vy, vy, elapsed, _VELOCITY_S)
        self.x, self.y = x, y
        self.unseen_s = 0.0

    def missed(self, dt: float) -> None:
        self.unseen_s += dt

    def lose(self) -> None:
        self.unseen_s = max(self.unseen_s, _LOST_AFTER_S)

    def clamp_to_frame(self, x: float, y: float) -> Point:
        return clamp(x, 0.0, self.width - 1.0), clamp(y, 0.0, self.height - 1.0)


def _error_growth(elapsed_s: float) -> float:
    """A prediction's error grows faster than a random walk, and slower than a wrong velocity makes it."""
    return float(max(elapsed_s, 0.03) ** 0.75)


class ShapeFilter:
    """Updates a pose in three stages on each frame: `predict`, `apply_flow` and `correct`."""

    def __init__(self) -> None:
        self._spin = 0.0  # radians a second

    @property
    def tumbling(self) -> float:
        return ramp(abs(self._spin), *_TUMBLING)

    def predict(self, pose: Pose, camera: CameraMotion, dt: float) -> Pose:
        zoom = camera.zoom ** ramp(abs(math.log(camera.zoom)) / max(dt, 1e-3), *_ZOOMING)
        self._spin *= 1 - ema_gain(dt, _SPIN_DECAY_S)
        rotation = self._spin * dt * self.tumbling
        return Pose(pose.x, pose.y, pose.cell * zoom, pose.angle + rotation + camera.roll, pose.stretch)

    def apply_flow(self, last: Pose, predicted: Pose, flow: FlowEstimate, trust: float, dt: float) -> Pose:
        """Move the predicted pose towards the one that optical flow gives, by the share `trust`."""
        x, y, cell, angle, _ = predicted
        x, y = x + trust * (flow.x - x), y + trust * (flow.y - y)
        spin = last.detail * flow.warp.rotation / max(dt, 1e-3)
        self._spin += trust * ema_gain(dt, _SPIN_S) * (spin - self._spin)
        trust *= last.detail
        cell += _FLOW_GROWTH_GAIN * trust * (last.cell * math.exp(_growth(flow.warp)) - cell)
        angle += trust * math.remainder(last.angle + flow.warp.rotation - angle, math.tau)
        stretch = _FLOW_STRETCH_GAIN * trust * ramp(flow.coherence, *_RIGID_COHERENCE) * flow.warp.stretch
        return Pose(x, y, cell, angle, last.stretch * math.exp(stretch))

    @staticmethod
    def correct(pose: Pose, voted: Warp, measured: Warp, dt: float) -> Pose:
        """Apply the change of shape that the part templates voted for, and the measured error of size."""
        voted = voted.times(pose.detail)
        measured = measured.times(max(pose.detail, _MIN_MEASURED_WEIGHT))
        gain = functools.partial(ema_gain, dt)
        growth = gain(_VOTED_GROWTH_S) * _growth(voted) + gain(_MEASURED_GROWTH_S) * measured.growth
        rotation = gain(_VOTED_ROTATION_S) * voted.rotation - gain(_UPRIGHT_S) * math.sin(pose.angle)
        stretch = gain(_VOTED_STRETCH_S) * voted.stretch + gain(_MEASURED_STRETCH_S) * measured.stretch
        stretch += (1 - ema_gain(dt, _UNSTRETCH_S)) * math.log(pose.stretch)
        return Pose(pose.x, pose.y, pose.cell * math.exp(growth), pose.angle + rotation, math.exp(stretch))


def _growth(warp: Warp) -> float:
    """Offset a bias to shrinking: parts that turn away are tracked, and parts that come into view are not."""
    return warp.growth * (_SHRINK_GAIN if warp.growth < 0 else 1)
