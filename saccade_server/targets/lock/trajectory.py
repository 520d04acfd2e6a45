"""What taught and trained locks share: their report, the target's trajectory, and the pace of a search."""

import math

from saccade_server.events import LockState
from saccade_server.files.frame import Frame
from saccade_server.numeric import decay, ema, ema_gain
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.flow import FlowEstimate
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.vision.egomotion.camera import CameraMotion

_PATIENCE_S = 0.24  # a target that is unseen for this long is lost
_VELOCITY_S = 0.2
_HABIT_S = 0.7  # over which the predictions are judged
_COAST_S = 1.0  # over which an unseen target is taken to come to rest
_FIRST_UNREST = 0.3  # of the frame's height, in a second
_FLOW_GROWTH, _FLOW_TURN, _FLOW_STRETCH = 0.7, 1.0, 0.9  # the motion neurons' say
_SUPPLE, _RIGID = 0.72, 0.92  # their coherence: swinging limbs are no change of proportions
_GROWTH_S, _TURN_S, _STRETCH_S = 0.11, 0.4, 0.9  # over which the shape follows the voters,
_OUTLINE_S, _OUTLINE_STRETCH_S = 0.9, 2.0  # and the outline,
_UPRIGHT_S, _UNSTRETCH_S = 2.5, 5.0  # and returns to the first one
_LEAST_OUTLINE = 0.3
_SHRINKING = 0.82
_SPIN_S, _SPIN_FADES_S = 0.3, 1.5
_TUMBLING = 1.5  # radians a second: such a spin goes on while the target cannot be seen
_ZOOMING = 0.8  # growth a second: a scene that grows more slowly may be one that the camera moves through


class Trajectory:
    """Where a target was last seen and how long ago, how it moved, and how well that foretold its place."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self.x = self.y = 0.0
        self.unseen_s = math.inf
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._vx = self._vy = self._agreed = self._foretold = 0.0
        self._innovation_variance = (_FIRST_UNREST * self.height) ** 2

    @property
    def state(self) -> LockState:
        if self.unseen_s == math.inf:
            return "searching"
        return "locked" if self.unseen_s < _PATIENCE_S - 1e-6 else "lost"

    def fit(self, frame: Frame) -> float:
        """Carry over to this frame's size, and say by how much things in it have grown."""
        height, width = frame.height, frame.width
        if (width, height) == (self.width, self.height):
            return 1.0
        if self.state == "searching":
            self.x, self.y, growth = (width - 1) / 2, (height - 1) / 2, 1.0
        else:
            growth = height / self.height  # a camera's wider modes mostly add to the sides
            self.x, self.y = (self.x + 0.5) * width / self.width - 0.5, (self.y + 0.5) * growth - 0.5
        self.width, self.height = width, height
        self.x, self.y = self._inside(self.x, self.y)
        self._start_afresh()
        return growth

    def apply_camera_motion(self, camera: CameraMotion) -> None:
        """Keep the place in the scene, which may leave the frame. Speeds are the target's own."""
        if camera.cut:
            self._start_afresh()
        elif self.state != "searching":
            x, y = camera.warp_point(self.x, self.y)
            self.x, self.y = (
                min(max(x, -self.width), 2.0 * self.width),
                min(max(y, -self.height), 2.0 * self.height),
            )

    def lose(self) -> None:
        self.unseen_s = max(self.unseen_s, _PATIENCE_S)

    def expected(self, dt: float) -> tuple[float, float]:
        """Where the target should be after another dt. Its speed counts as far as it has lately held."""
        trust = min(max((self._agreed + 1) / (self._foretold + 2), 0.0), 1.0)
        ahead = trust * _COAST_S * ema_gain(self.unseen_s + dt, _COAST_S)
        return self._inside(self.x + self._vx * ahead, self.y + self._vy * ahead)

    def stray(self, dt: float) -> float:
        """The pixels by which `expected` is usually wrong."""
        return math.sqrt(self._innovation_variance) * _straying(self.unseen_s + dt)

    def seen(self, x: float, y: float, dt: float) -> None:
        x, y = self._inside(x, y)
        if self.state != "locked":
            self._start_afresh()
        elif (elapsed := self.unseen_s + dt) > 1e-6:
            vx, vy, gain = (x - self.x) / elapsed, (y - self.y) / elapsed, ema_gain(elapsed, _HABIT_S)
            miss = math.dist((x, y), self.expected(dt)) / _straying(elapsed)
            self._innovation_variance += gain * (miss**2 - self._innovation_variance)
            self._agreed += gain * (vx * self._vx + vy * self._vy - self._agreed)
            self._foretold += gain * (self._vx**2 + self._vy**2 - self._foretold)
            self._vx = ema(self._vx, vx, elapsed, _VELOCITY_S)
            self._vy = ema(self._vy, vy, elapsed, _VELOCITY_S)
        self.x, self.y, self.unseen_s = x, y, 0.0

    def missed(self, dt: float) -> None:
        self.unseen_s += dt

    def _inside(self, x: float, y: float) -> tuple[float, float]:
        return min(max(x, 0.0), self.width - 1.0), min(max(y, 0.0), self.height - 1.0)


def _straying(elapsed_s: float) -> float:
    """An error grows faster than a random walk, and slower than a wrong speed would make it."""
    return float(max(elapsed_s, 0.03) ** 0.75)


class ShapeFilter:
    def __init__(self) -> None:
        self._spin = 0.0

    @property
    def tumbling(self) -> float:
        """From 0 to 1. What tumbles changes its looks fast."""
        return ramp(abs(self._spin), _TUMBLING / 2, _TUMBLING)

    def foreseen(self, pose: Pose, camera: CameraMotion, dt: float) -> Pose:
        zoom = camera.zoom ** ramp(abs(math.log(camera.zoom)) / max(dt, 1e-3), _ZOOMING / 2, _ZOOMING)
        self._spin *= decay(dt, _SPIN_FADES_S)
        turn = self._spin * dt * self.tumbling
        return Pose(pose.x, pose.y, pose.cell * zoom, pose.angle + turn + camera.roll, pose.stretch)

    def flowed(self, was: Pose, foreseen: Pose, motion: FlowEstimate, trust: float, dt: float) -> Pose:
        """By the motion neurons as far as they are trusted, and otherwise as foreseen."""
        warp, rigidity = motion.warp, ramp(motion.coherence, _SUPPLE, _RIGID)
        self._spin += trust * ema_gain(dt, _SPIN_S) * (was.detail * warp.turn / max(dt, 1e-3) - self._spin)
        trust *= was.detail
        cell = foreseen.cell + _FLOW_GROWTH * trust * (was.cell * math.exp(_growth(warp)) - foreseen.cell)
        turn = math.remainder(was.angle + warp.turn - foreseen.angle, math.tau)
        stretch = was.stretch * math.exp(_FLOW_STRETCH * trust * rigidity * warp.stretch)
        return Pose(foreseen.x, foreseen.y, cell, foreseen.angle + _FLOW_TURN * trust * turn, stretch)

    @staticmethod
    def corrected(pose: Pose, votes: Warp, misfit: Warp, dt: float) -> Pose:
        """By what a close look showed."""
        votes, misfit = votes.times(pose.detail), misfit.times(max(pose.detail, _LEAST_OUTLINE))
        growth = ema_gain(dt, _GROWTH_S) * _growth(votes) + ema_gain(dt, _OUTLINE_S) * misfit.growth
        turn = ema_gain(dt, _TURN_S) * votes.turn - ema_gain(dt, _UPRIGHT_S) * math.sin(pose.angle)
        stretch = ema_gain(dt, _STRETCH_S) * votes.stretch + ema_gain(dt, _OUTLINE_STRETCH_S) * misfit.stretch
        stretch += decay(dt, _UNSTRETCH_S) * math.log(pose.stretch)
        return Pose(pose.x, pose.y, pose.cell * math.exp(growth), pose.angle + turn, math.exp(stretch))


def _growth(warp: Warp) -> float:
    """A part that turns away shrinks, and the one that comes into view is not yet known to grow."""
    return warp.growth * (_SHRINKING if warp.growth < 0 else 1)
