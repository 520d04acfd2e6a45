"""Keeps the middle and extent of the mover being watched."""

import math

import numpy as np

from saccade_server.vision.lattice import Box
from saccade_server.vision.outline import outline

MARGIN = 3.0  # receptors about its last outline in which a mover is sought
MARGIN_PER_S = 20.0
GAP = 2  # receptors about a mover that are still its own
SMOOTH_S, STRENGTH_S = 0.2, 0.06
LEAD_S = 0.03
STEADY_S = 1.0
LARGEST_STEADY = 16.0
CALM_S = 0.4
SLACK = 0.6  # share of its size by which a fidgeting thing's middle may lag
TRAVELLING = 6.0  # receptors a second, above which it may not
FAINTEST = 30.0  # summed activity below which the mover is taken to be at rest


class Steadier:
    """One axis of a mover's middle.

    Of a thing that fidgets, now one part stirs and now another, so its middle may lag; a traveller's may not.
    """

    def __init__(self, position: float, size: float) -> None:
        self.position = self._smooth = self._smoother = position
        self.speed = 0.0
        self._size = size

    def update(self, measured: float, size: float, stillness: float, dt: float) -> tuple[int, int]:
        """Returns the span that the thing lately covered, which is empty while it travels."""
        share = 1 - math.exp(-dt / SMOOTH_S)
        self._smooth += share * (measured - self._smooth)
        self.speed = share * (self._smooth - self._smoother) / dt
        self._smoother += self.speed * dt
        slowly = 1 - math.exp(-dt / STEADY_S)
        self._size = max(size, self._size * (1 - slowly))
        half = min(self._size, LARGEST_STEADY) / 2 * stillness
        position = self.position + slowly * (measured - self.position)
        self.position = min(max(position, measured - SLACK * half), measured + SLACK * half)
        return round(self.position - half), round(self.position + half)


class Mover:
    """One connected patch of activity, from frame to frame. Everything is in receptors."""

    def __init__(self, activity: np.ndarray, x: float, y: float) -> None:
        self.x, self.y = x, y
        self.box: Box = round(x) - 2, round(y) - 2, round(x) + 3, round(y) + 3
        self.quiet_s = self._mass = self._stillness = 0.0
        self._core: Box = (0, 0, 0, 0)
        self._mass = self._seek(activity, 0.0, 0.0, MARGIN)
        left, top, right, bottom = self.box
        self._across, self._down = Steadier(self.x, right - left), Steadier(self.y, bottom - top)

    def follow(self, activity: np.ndarray, dt: float) -> None:
        ahead = 0.0 if self.quiet_s else min(dt, 0.3)
        margin = MARGIN + MARGIN_PER_S * min(dt, 0.3)
        mass = self._seek(activity, self._across.speed * ahead, self._down.speed * ahead, margin)
        self._mass += (1 - math.exp(-dt / STRENGTH_S)) * (mass - self._mass)
        if mass < FAINTEST:
            self.quiet_s += dt
        elif dt > 1e-6:
            left, top, right, bottom = self.box
            still = 1 / (1 + (math.hypot(self._across.speed, self._down.speed) / TRAVELLING) ** 4)
            self._stillness += (1 - math.exp(-dt / CALM_S)) * (still - self._stillness)
            left, right = self._across.update(self.x, right - left, self._stillness, dt)
            top, bottom = self._down.update(self.y, bottom - top, self._stillness, dt)
            self._core, self.quiet_s = (left, top, right, bottom), 0.0

    def strength(self, area_exponent: float) -> float:
        left, top, right, bottom = self.surroundings
        return self._mass / ((right - left) * (bottom - top)) ** area_exponent

    @property
    def surroundings(self) -> Box:
        left, top, right, bottom = self.box
        return left - GAP, top - GAP, right + GAP, bottom + GAP

    @property
    def heading_for(self) -> tuple[float, float]:
        """A little ahead of the middle, which makes up for the motor's lag."""
        lead_s = 0.0 if self.quiet_s else LEAD_S
        return (
            self._across.position + lead_s * self._across.speed,
            self._down.position + lead_s * self._down.speed,
        )

    def _seek(self, activity: np.ndarray, dx: float, dy: float, margin: float) -> float:
        left, top, right, bottom = self.box
        if self._core[2] > self._core[0]:
            left, top = min(left, self._core[0]), min(top, self._core[1])
            right, bottom = max(right, self._core[2]), max(bottom, self._core[3])
        first = round(left + dx - margin), round(top + dy - margin)
        window = *first, round(right + dx + margin), round(bottom + dy + margin)
        mass, x, y, box = outline(
            activity,
            window,
            self._core,
            self.x + dx,
            self.y + dy,
            max(2.0, (right - left + bottom - top) / 8),
        )
        if mass >= FAINTEST:
            self.x, self.y, self.box = x, y, box
        return mass
