"""Keeps the middle and extent of the mover being watched."""

import math

import numpy as np

from saccade_server.kernel import kernel

SMALLEST, LARGEST = 4.0, 48.0  # half-size of the window, in receptors
SIZE_S, SPEED_S, STRENGTH_S = 0.08, 0.15, 0.08
LEAD_S = 0.06
FAINTEST = 30.0  # summed activity below which the mover is taken to be at rest
SPREAD, PAD = 2.6, 2.0


class Mover:
    """A window that climbs the activity and takes its size. Everything is in receptors."""

    def __init__(self, activity: np.ndarray, x: float, y: float) -> None:
        self.x, self.y = x, y
        self.half_width = self.half_height = SMALLEST + 2
        self.vx = self.vy = 0.0
        self.mass = 0.0
        self.quiet_s = 0.0
        for _ in range(8):
            self._climb(activity, 1.0)
        self._steady_mass = self.mass

    def follow(self, activity: np.ndarray, dt: float) -> None:
        x, y = self.x, self.y
        self.x, self.y = x + self.vx * min(dt, 0.3), y + self.vy * min(dt, 0.3)
        rounds = min(max(round(dt * 50), 2), 6)
        for _ in range(rounds):
            self._climb(activity, 1 - math.exp(-dt / rounds / SIZE_S))
        self._steady_mass += (1 - math.exp(-dt / STRENGTH_S)) * (self.mass - self._steady_mass)
        if self.mass < FAINTEST:
            self.x, self.y, self.vx, self.vy = x, y, 0.0, 0.0
            self.quiet_s += dt
        elif dt > 0:
            share = 1 - math.exp(-dt / SPEED_S)
            self.vx += share * ((self.x - x) / dt - self.vx)
            self.vy += share * ((self.y - y) / dt - self.vy)
            self.quiet_s = 0.0

    def strength(self, area_exponent: float) -> float:
        return self._steady_mass / (4 * self.half_width * self.half_height) ** area_exponent

    @property
    def heading_for(self) -> tuple[float, float]:
        """A little ahead of the middle, which makes up for the lag of the retina and the motor."""
        return self.x + LEAD_S * self.vx, self.y + LEAD_S * self.vy

    @property
    def box(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom."""
        across, down = self.half_width + 2, self.half_height + 2
        return (
            round(self.x - across),
            round(self.y - down),
            round(self.x + across) + 1,
            round(self.y + down) + 1,
        )

    def _climb(self, activity: np.ndarray, resize: float) -> None:
        self.mass, x, y, spread_x, spread_y = moments(
            activity, self.x, self.y, self.half_width, self.half_height
        )
        if self.mass >= FAINTEST:
            self.x, self.y = x, y
            self.half_width += resize * (
                min(max(SPREAD * spread_x + PAD, SMALLEST), LARGEST) - self.half_width
            )
            self.half_height += resize * (
                min(max(SPREAD * spread_y + PAD, SMALLEST), LARGEST) - self.half_height
            )


@kernel
def moments(
    activity: np.ndarray, x: float, y: float, half_width: float, half_height: float
) -> tuple[float, float, float, float, float]:
    """Mass, centroid and standard deviations of the activity in a window that tapers at its rim."""
    f32 = np.float32
    left, right = max(0, int(x - half_width) + 1), min(activity.shape[1], int(x + half_width) + 1)
    mass = sum_x = sum_y = sum_xx = sum_yy = 0.0
    for row in range(max(0, int(y - half_height) + 1), min(activity.shape[0], int(y + half_height) + 1)):
        line, start, inverse = activity[row, left:], f32(left - x), f32(1 / half_width)
        total = first = second = f32(0)
        for column in range(right - left):
            dx = start + f32(np.int32(column))
            rim = dx * inverse * dx * inverse
            weight = f32(line[column]) * max(f32(0), f32(1) - rim * rim)
            total, first, second = total + weight, first + weight * dx, second + weight * dx * dx
        dy = row - y
        taper = max(0.0, 1 - (dy / half_height) ** 4)
        mass, sum_x, sum_xx = mass + taper * total, sum_x + taper * first, sum_xx + taper * second
        sum_y, sum_yy = sum_y + taper * total * dy, sum_yy + taper * total * dy * dy
    if mass <= 0:
        return 0.0, x, y, 0.0, 0.0
    dx, dy = sum_x / mass, sum_y / mass
    return (
        mass,
        x + dx,
        y + dy,
        np.sqrt(max(sum_xx / mass - dx * dx, 0.0)),
        np.sqrt(max(sum_yy / mass - dy * dy, 0.0)),
    )
