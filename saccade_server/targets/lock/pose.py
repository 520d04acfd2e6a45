"""Where a lock's lattice of cells lies in the frame, and the affine maps between such lattices."""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.vision.egomotion.camera import CameraMotion

MIN_CELL_PX = 0.7
_FEATURELESS_CELL_PX, _DETAILED_CELL_PX = 1.0, 2.4


class Pose(NamedTuple):
    """The centre, size, turn and proportions of a lattice of cells."""

    x: float
    y: float
    cell: float  # pixels
    angle: float = 0.0  # radians, clockwise on screen
    stretch: float = 1.0  # a cell is this much wider, and this much less high

    @property
    def detail(self) -> float:
        """From 0 for a target of a few pixels, which its motion tells better than its looks, to 1."""
        return ramp(self.cell, _FEATURELESS_CELL_PX, _DETAILED_CELL_PX)

    def at(self, x: float, y: float) -> "Pose":
        return Pose(x, y, self.cell, self.angle, self.stretch)

    def moved(self, across: float, down: float) -> "Pose":
        """This pose, so many cells further on."""
        cos, sin = self.cell * math.cos(self.angle), self.cell * math.sin(self.angle)
        across, down = across * self.stretch, down / self.stretch
        return self.at(float(self.x + cos * across - sin * down), float(self.y + sin * across + cos * down))

    def offset(self, x: float, y: float) -> tuple[float, float]:
        """The cells across and down from the centre to a pixel."""
        cos, sin = math.cos(self.angle) / self.cell, math.sin(self.angle) / self.cell
        x, y = x - self.x, y - self.y
        return (cos * x + sin * y) / self.stretch, (cos * y - sin * x) * self.stretch

    def cells_to(self, other: "Pose") -> float:
        return math.hypot(other.x - self.x, other.y - self.y) / self.cell

    def carried(self, camera: CameraMotion) -> "Pose":
        """Where a still thing in this pose is after the camera's move."""
        x, y = camera.warp_point(self.x, self.y)
        return Pose(x, y, self.cell * camera.zoom, self.angle + camera.roll, self.stretch)

    def matrix(self, per_cell: int = 1, rows: int = 1, cols: int = 1) -> np.ndarray:
        """The 3x3 map to pixels from a centred grid that has `per_cell` samples along a cell."""
        cos, sin = self.cell * math.cos(self.angle) / per_cell, self.cell * math.sin(self.angle) / per_cell
        a, b, c, d = cos * self.stretch, -sin / self.stretch, sin * self.stretch, cos / self.stretch
        u, v = (cols - 1) / 2, (rows - 1) / 2
        return np.array(((a, b, self.x - a * u - b * v), (c, d, self.y - c * u - d * v), (0.0, 0.0, 1.0)))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of an affine map, at a third of the cost of numpy's."""
    (a, b, x), (c, d, y), _ = matrix.tolist()
    k = 1 / (a * d - b * c)
    return np.array(
        ((d * k, -b * k, (b * y - x * d) * k), (-c * k, a * k, (x * c - a * y) * k), (0.0, 0.0, 1.0))
    )


def similarity(old: complex, new: complex, warp: complex) -> np.ndarray:
    """The map that takes one point to another, and multiplies what lies around it by `warp`."""
    shift = new - warp * old
    return np.array(
        ((warp.real, -warp.imag, shift.real), (warp.imag, warp.real, shift.imag), (0.0, 0.0, 1.0))
    )


def camera_map(camera: CameraMotion, x: float, y: float) -> np.ndarray:
    """The camera's move near a pixel."""
    warp = camera.zoom * complex(math.cos(camera.roll), math.sin(camera.roll))
    return similarity(complex(x, y), complex(*camera.warp_point(x, y)), warp)


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high` on, and straight between."""
    return min(max((value - low) / (high - low), 0.0), 1.0)
