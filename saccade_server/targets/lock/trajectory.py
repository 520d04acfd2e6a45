"""What taught and trained locks share: their report, the target's trajectory, and the pace of a search."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from saccade_server.events import LockState
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.vision.egomotion.camera import STEADY, CameraMotion

Proposals = Callable[[], Sequence[tuple[float, float]]]

_PATIENCE_S = 0.24  # a target that is unseen for this long is lost
_VELOCITY_S = 0.2
_HABIT_S = 0.7  # over which the predictions are judged
_COAST_S = 1.0  # over which an unseen target is taken to come to rest
_FIRST_UNREST = 0.3  # of the frame's height, in a second


class Sighting(NamedTuple):
    """The target's centre and size in frame pixels; where it is expected, unless it is locked."""

    state: LockState
    x: float
    y: float
    width: float
    height: float
    confidence: float

    @property
    def box(self) -> Box:
        return Box(self.x, self.y, self.width, self.height)


class Cues(NamedTuple):
    """What the rest of the eye knows of a frame."""

    camera: CameraMotion = STEADY
    proposals: Proposals = list  # asked for places to try only while the target is missing
    subjects: Sequence[tuple[Box, str]] = ()  # each with its label
    others: Sequence[Sighting] = ()  # the other locks' targets, which this one is not


def rate(dt: float, memory_s: float) -> float:
    """The share by which a running mean moves in dt."""
    return -math.expm1(-dt / memory_s)


class Pace:
    """Deals out the same amount of work each second, whatever the frame rate."""

    def __init__(self, per_s: float, most: int) -> None:
        self._per_s, self._most, self._credit = per_s, most, 1.0

    def due(self, dt: float) -> int:
        count, self._credit = divmod(min(self._credit + dt * self._per_s, self._most), 1)
        return int(count)


class Trajectory:
    """Where a target was last seen and how long ago, how it moved, and how well that foretold its place."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self.x = self.y = 0.0
        self.unseen_s = math.inf
        self._start_afresh()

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

    def carry(self, camera: CameraMotion) -> None:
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
        ahead = trust * _COAST_S * rate(self.unseen_s + dt, _COAST_S)
        return self._inside(self.x + self._vx * ahead, self.y + self._vy * ahead)

    def stray(self, dt: float) -> float:
        """The pixels by which `expected` is usually wrong."""
        return math.sqrt(self._unrest) * _straying(self.unseen_s + dt)

    def seen(self, x: float, y: float, dt: float) -> None:
        x, y = self._inside(x, y)
        if self.state != "locked":
            self._start_afresh()
        elif (elapsed := self.unseen_s + dt) > 1e-6:
            vx, vy, gain = (x - self.x) / elapsed, (y - self.y) / elapsed, rate(elapsed, _HABIT_S)
            miss = math.dist((x, y), self.expected(dt)) / _straying(elapsed)
            self._unrest += gain * (miss**2 - self._unrest)
            self._agreed += gain * (vx * self._vx + vy * self._vy - self._agreed)
            self._foretold += gain * (self._vx**2 + self._vy**2 - self._foretold)
            self._vx += rate(elapsed, _VELOCITY_S) * (vx - self._vx)
            self._vy += rate(elapsed, _VELOCITY_S) * (vy - self._vy)
        self.x, self.y, self.unseen_s = x, y, 0.0

    def missed(self, dt: float) -> None:
        self.unseen_s += dt

    def _start_afresh(self) -> None:
        self._vx = self._vy = self._agreed = self._foretold = 0.0
        self._unrest = (_FIRST_UNREST * self.height) ** 2

    def _inside(self, x: float, y: float) -> tuple[float, float]:
        return min(max(x, 0.0), self.width - 1.0), min(max(y, 0.0), self.height - 1.0)


def _straying(elapsed_s: float) -> float:
    """An error grows faster than a random walk, and slower than a wrong speed would make it."""
    return float(max(elapsed_s, 0.03) ** 0.75)
