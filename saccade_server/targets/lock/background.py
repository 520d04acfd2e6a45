"""A memory of what stands still around a target, so that the lock neither learns it nor settles on it."""

import math

import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.lock.patch import Pose

_MOST_POINTS = 100_000
_ROUND_S = 0.2  # between two visits to a point
_SETTLED, _OLDEST = 2, 10  # visits for which a point has kept its colour
_TOLERANCE = 36  # summed over three channels
_EDGE = 16  # grey levels between neighbouring points
_LEAST_HEED = 0.15
_STEADY = 0.6  # the share of edge points that keep their colour while the camera is still


class Backdrop:
    """The lasting colour of a lattice of the frame's pixels. It has no effect while the camera moves."""

    def __init__(self, width: int, height: int, cell: float) -> None:
        self._pitch = max(1, round(cell / 2), math.ceil(math.sqrt(width * height / _MOST_POINTS)))
        rows, cols = math.ceil(height / self._pitch), math.ceil(width / self._pitch)
        self._points = np.zeros((rows, cols, 4), np.uint8)  # a colour and its age
        self._next_row = 0.0
        self._steadiness = 0.0

    def learn(self, frame: np.ndarray, x: float, y: float, width: float, height: float, dt: float) -> None:
        """Visit the rows that are due, leaving out the target's box."""
        rows = len(self._points)
        start, end = self._next_row, self._next_row + rows * min(dt / _ROUND_S, 1)
        box = x, y, width / 2 + self._pitch, height / 2 + self._pitch
        kept = _visit(_with_channels(frame), self._pitch, int(start), int(end), *box, self._points)
        self._next_row = end % rows
        if kept >= 0:
            self._steadiness += min(dt / _ROUND_S, 1) * (kept - self._steadiness)

    def heed(self, frame: np.ndarray, pose: Pose, rows: int, cols: int) -> np.ndarray:
        """Each cell's weight: 0 beyond the frame, little where it shows the backdrop, and otherwise 1."""
        strength = (1 - _LEAST_HEED) * min(max((self._steadiness - _STEADY) / 0.2, 0.0), 1.0)
        heed = np.empty((rows, cols), np.float32)
        _weigh(_with_channels(frame), self._pitch, self._points, pose.x, pose.y, *pose.axes(), strength, heed)
        return heed


def _with_channels(frame: np.ndarray) -> np.ndarray:
    """One array type for grey and colour, writable or not, so that each kernel is compiled once."""
    view = frame.reshape(*frame.shape[:2], -1)
    view.setflags(write=False)
    return view


@kernel
def _is_same(frame: np.ndarray, pitch: int, points: np.ndarray, row: int, col: int) -> bool:
    difference = 0
    for k in range(3):
        seen = frame[row * pitch, col * pitch, min(k, frame.shape[2] - 1)]
        difference += int(abs(np.int64(seen) - np.int64(points[row, col, k])))
    return difference < _TOLERANCE


@kernel
def _visit(
    frame: np.ndarray,
    pitch: int,
    start: int,
    end: int,
    x: float,
    y: float,
    half_width: float,
    half_height: float,
    points: np.ndarray,
) -> float:
    """Age the points that keep their colour; wear down the rest. Gives the share of edges kept, or -1."""
    edges = kept = 0
    for turn in range(start, end):
        row = turn % len(points)
        for col in range(points.shape[1]):
            if abs(row * pitch - y) < half_height and abs(col * pitch - x) < half_width:
                continue
            # A flat place keeps its colour even while the camera moves.
            edge = abs(np.int64(points[row, col, 1]) - np.int64(points[row, max(col - 1, 0), 1])) > _EDGE
            edges += int(edge)
            if _is_same(frame, pitch, points, row, col):
                kept += int(edge)
                points[row, col, 3] = min(points[row, col, 3] + 1, _OLDEST)
            elif points[row, col, 3] > 1:
                points[row, col, 3] -= 1
            else:
                points[row, col, 3] = 1
                for k in range(3):
                    points[row, col, k] = frame[row * pitch, col * pitch, min(k, frame.shape[2] - 1)]
    return kept / edges if edges else -1.0


@kernel
def _weigh(
    frame: np.ndarray,
    pitch: int,
    points: np.ndarray,
    centre_x: float,
    centre_y: float,
    cos: float,
    sin: float,
    strength: float,
    heed: np.ndarray,
) -> None:
    rows, cols = heed.shape
    for r in range(rows):
        for c in range(cols):
            inside = still = 0
            for k in range(4):
                across, down = c - cols / 2 + 0.25 + k % 2 / 2, r - rows / 2 + 0.25 + k // 2 / 2
                x, y = centre_x + cos * across - sin * down, centre_y + sin * across + cos * down
                if -0.5 <= x < frame.shape[1] - 0.5 and -0.5 <= y < frame.shape[0] - 0.5:
                    inside += 1
                    row = min(int(y / pitch + 0.5), points.shape[0] - 1)
                    col = min(int(x / pitch + 0.5), points.shape[1] - 1)
                    if strength > 0 and points[row, col, 3] >= _SETTLED:
                        still += _is_same(frame, pitch, points, row, col)
            heed[r, c] = inside / 4 * (1 - strength * (still / 4) ** 3)
