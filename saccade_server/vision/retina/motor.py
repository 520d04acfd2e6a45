"""The virtual motor: it holds the gaze within the frame and cuts windows about it."""

import math

import numpy as np

from saccade_server.numeric import clamp, ema_gain

GLIDE_S = 0.04  # time constant with which the gaze closes on a target


class Motor:
    """The gaze. It reaches every pixel, so a window about it may overhang the frame."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.x, self.y = self.start = float(width // 2), float(height // 2)

    def within(self, x: float, y: float) -> tuple[float, float]:
        """The nearest point of the frame."""
        if 0 <= x <= self.width - 1 and 0 <= y <= self.height - 1:
            return x, y
        return clamp(x, 0.0, self.width - 1.0), clamp(y, 0.0, self.height - 1.0)

    def jump(self, x: float, y: float) -> None:
        self.x, self.y = self.within(x, y)

    def glide(self, x: float, y: float, dt: float, dead_zone_px: float) -> bool:
        """Move smoothly toward a point until that is within the dead zone. Returns whether the gaze moved."""
        distance = math.hypot(x - self.x, y - self.y)
        if distance > dead_zone_px:
            share = (1 - dead_zone_px / distance) * ema_gain(dt, GLIDE_S)
            self.jump(self.x + share * (x - self.x), self.y + share * (y - self.y))
        return distance > dead_zone_px

    def corner(self, side: int) -> tuple[int, int]:
        """Left and top of the square window whose middle pixel is the gaze."""
        return round(self.x) - side // 2, round(self.y) - side // 2


def overlap(frame: np.ndarray, left: int, top: int, side: int) -> tuple[np.ndarray, tuple[slice, slice]]:
    """The part of the frame under a square window, and where in the window it lies."""
    x, y = max(left, 0), max(top, 0)
    part = frame[y : max(y, top + side), x : max(x, left + side)]
    row, column = y - top, x - left
    return part, (slice(row, row + part.shape[0]), slice(column, column + part.shape[1]))


def crop(frame: np.ndarray, left: int, top: int, side: int) -> np.ndarray:
    """A copy of a square window, black where it overhangs the frame."""
    part, place = overlap(frame, left, top, side)
    if part.shape[0] == part.shape[1] == side:
        return part.copy()
    window = np.zeros((side, side, *frame.shape[2:]), np.uint8)
    window[place] = part
    return window
