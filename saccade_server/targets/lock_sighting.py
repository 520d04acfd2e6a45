"""What a lock reports, and the course of a target: what the taught and the trained lock share."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from saccade_server.events import LockState

Proposals = Callable[[], Sequence[tuple[float, float]]]

PATIENCE_S = 0.3  # a target that is unseen for longer is lost
_VELOCITY_S = 0.1
_COAST_S = 0.5  # over which an unseen target is taken to come to rest


class Sighting(NamedTuple):
    """The target's centre and size in frame pixels; the last ones known, unless it is locked."""

    state: LockState
    x: float
    y: float
    width: float
    height: float
    confidence: float


class Course:
    """Where a target was last seen, how it moved, and how long ago that was."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.x, self.y = (width - 1) / 2, (height - 1) / 2
        self.unseen_s = math.inf
        self._vx = self._vy = 0.0

    @property
    def state(self) -> LockState:
        if self.unseen_s == math.inf:
            return "searching"
        return "locked" if self.unseen_s < PATIENCE_S - 1e-6 else "lost"

    def expected(self, dt: float, trust: float = 1.0) -> tuple[float, float]:
        """Where the target should be after another dt, trusting so much of its speed."""
        ahead = trust * _COAST_S * -math.expm1(-(self.unseen_s + dt) / _COAST_S)
        return self._inside(self.x + self._vx * ahead, self.y + self._vy * ahead)

    def seen(self, x: float, y: float, dt: float) -> None:
        x, y = self._inside(x, y)
        if self.state != "locked":
            self._vx = self._vy = 0.0
        elif (elapsed := self.unseen_s + dt) > 0:
            gain = -math.expm1(-elapsed / _VELOCITY_S)
            self._vx += gain * ((x - self.x) / elapsed - self._vx)
            self._vy += gain * ((y - self.y) / elapsed - self._vy)
        self.x, self.y, self.unseen_s = x, y, 0.0

    def missed(self, dt: float) -> None:
        self.unseen_s += dt

    def resize(self, width: int, height: int) -> float:
        """Carry over to a frame of another size, and say by how much things in it have grown."""
        across, down = width / self.width, height / self.height
        self.width, self.height, self._vx, self._vy = width, height, 0.0, 0.0
        self.x, self.y = self._inside((self.x + 0.5) * across - 0.5, (self.y + 0.5) * down - 0.5)
        return down  # a camera's wider modes mostly add to the sides

    def _inside(self, x: float, y: float) -> tuple[float, float]:
        return min(max(x, 0.0), self.width - 1.0), min(max(y, 0.0), self.height - 1.0)
