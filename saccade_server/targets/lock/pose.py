"""A target's pose in the frame, and 3x3 affine maps.

The lock measures in cells: a grid that moves, scales and rotates with the target. About 110 cells cover it.
"""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.geometry import Point
from saccade_server.numeric import clamp
from saccade_server.vision.egomotion.camera import CameraMotion

MIN_CELL_PX = 0.7
_DETAIL_CELL_PX = 1.0, 2.4


class Pose(NamedTuple):
    """The centre, scale, angle and aspect of a grid of cells."""

    x: float
    y: float
    cell: float  # pixels
    angle: float = 0.0  # radians, clockwise on screen
    stretch: float = 1.0  # multiplies a cell's width, and divides its height

    @property
    def detail(self) -> float:
        """From 0 for a target of a few pixels, which is better tracked by motion than by appearance, to 1."""
        return ramp(self.cell, *_DETAIL_CELL_PX)

    def at(self, x: float, y: float) -> "Pose":
        return Pose(x, y, self.cell, self.angle, self.stretch)

    def moved(self, dx: float, dy: float) -> "Pose":
        """This pose, shifted along its own axes by a number of cells."""
        cos, sin = self.cell * math.cos(self.angle), self.cell * math.sin(self.angle)
        dx, dy = dx * self.stretch, dy / self.stretch
        return self.at(float(self.x + cos * dx - sin * dy), float(self.y + sin * dx + cos * dy))

    def offset(self, x: float, y: float) -> Point:
        """The inverse of `moved`: the shift in cells from the centre to a pixel."""
        cos, sin = math.cos(self.angle) / self.cell, math.sin(self.angle) / self.cell
        x, y = x - self.x, y - self.y
        return (cos * x + sin * y) / self.stretch, (cos * y - sin * x) * self.stretch

    def cells_to(self, other: "Pose") -> float:
        return math.hypot(other.x - self.x, other.y - self.y) / self.cell

    def warped(self, camera: CameraMotion) -> "Pose":
        """The pose of a stationary thing after the camera's motion."""
        x, y = camera.warp_point(self.x, self.y)
        return Pose(x, y, self.cell * camera.zoom, self.angle + camera.roll, self.stretch)

    def matrix(self, per_cell: int = 1, rows: int = 1, cols: int = 1) -> np.ndarray:
        """The map to frame pixels from a centred image of rows x cols samples, `per_cell` along a cell."""
        cos, sin = self.cell * math.cos(self.angle) / per_cell, self.cell * math.sin(self.angle) / per_cell
        a, b, c, d = cos * self.stretch, -sin / self.stretch, sin * self.stretch, cos / self.stretch
        u, v = (cols - 1) / 2, (rows - 1) / 2
        return _affine(a, b, self.x - a * u - b * v, c, d, self.y - c * u - d * v)


def _affine(a: float, b: float, x: float, c: float, d: float, y: float) -> np.ndarray:
    return np.array(((a, b, x), (c, d, y), (0.0, 0.0, 1.0)))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of an affine map, at a third of the cost of numpy's."""
    (a, b, x), (c, d, y), _ = matrix.tolist()
    k = 1 / (a * d - b * c)
    return _affine(d * k, -b * k, (b * y - x * d) * k, -c * k, a * k, (x * c - a * y) * k)


def similarity(old: complex, new: complex, factor: complex) -> np.ndarray:
    """The map that takes the point `old` to `new`, and scales and rotates about it by `factor`."""
    shift = new - factor * old
    return _affine(factor.real, -factor.imag, shift.real, factor.imag, factor.real, shift.imag)


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high` on, and linear between."""
    return clamp((value - low) / (high - low), 0.0, 1.0)
