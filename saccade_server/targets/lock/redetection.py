"""The order in which a lock searches the whole frame for a target that it has lost."""

import math

import cv2
import numpy as np

from saccade_server.targets.lock.appearance import LEAST_CELL_PX
from saccade_server.targets.lock.course import Pace
from saccade_server.targets.lock.patch import Pose
from saccade_server.targets.lock.responses import REACH

MARGIN = 22  # cells searched to each side of a tile's centre
_SIZE_STEP = 1.26  # the vote bridges half of it
_SIZES = range(-3, 4)
_THUMBNAIL_POINTS = 40_000
_STIRRED_LEVELS = 20
_STIRRED_HASTE = 50.0
_ROUND_S = 0.42  # in which to search the whole frame, as far as the limits on tiles a second allow
_FEWEST_PER_S, _MOST_PER_S = 20.0, 60.0
_IDLE_HASTE = 0.15  # once every tile has been searched, and while nothing stirs
_MOST_TILES_A_FRAME = 6


class TileSweep:
    """Tiles at half to twice the target's last size. Changed tiles and likelier sizes come first."""

    def __init__(self, width: int, height: int, last: Pose, sure_of_size: bool) -> None:
        tiles = []
        for step in _SIZES:
            cell = last.cell * _SIZE_STEP**step
            if step == 0 or LEAST_CELL_PX <= cell <= max(width, height) / 8:
                span = 2 * (MARGIN - REACH) * cell
                xs, ys = (_centres(side, span) for side in (width, height))
                tiles += [(x, y, cell, 6.0 ** -(abs(step) ** 0.7)) for y in ys for x in xs]
        self._tiles = np.array(tiles)
        x, y, cell, self._odds = self._tiles.T
        self._pitch = max(last.cell * 2, math.sqrt(width * height / _THUMBNAIL_POINTS))
        self._size = math.ceil(width / self._pitch), math.ceil(height / self._pitch)
        self._edges = [
            np.rint((centre + side * MARGIN * cell) * count / length).clip(0, count).astype(int)
            for centre, count, length in zip((x, y), self._size, (width, height), strict=True)
            for side in (-1, 1)
        ]
        self._thumbnail: np.ndarray | None = None
        self._waited = 1 / (1 + np.hypot(x - last.x, y - last.y) / (MARGIN * cell))
        self._stirred = np.zeros(len(tiles))
        self._unseen = np.ones(len(tiles), bool)
        needed_per_s = (self._odds.sum() if sure_of_size else len(tiles)) / _ROUND_S
        self._pace = Pace(min(max(needed_per_s, _FEWEST_PER_S), _MOST_PER_S), _MOST_TILES_A_FRAME)

    def due(self, frame: np.ndarray, dt: float) -> list[Pose]:
        """The tiles to search in this frame."""
        self._stirred = np.maximum(self._stirred, self._stir(frame))
        self._waited += dt
        busy = self._unseen.any() or self._stirred.max() > 0.1
        count = self._pace.due(dt if busy else dt * _IDLE_HASTE)
        urgency = self._odds * (self._waited + 0.1) * (1 + _STIRRED_HASTE * self._stirred)
        chosen = np.argsort(-urgency, kind="stable")[:count]
        self._waited[chosen], self._stirred[chosen], self._unseen[chosen] = 0, 0, False
        return [Pose(*tile) for tile in self._tiles[chosen, :3].tolist()]

    def _stir(self, frame: np.ndarray) -> np.ndarray:
        """How much of a target's area has just changed in each tile, up to 1."""
        thumbnail = cv2.resize(frame, self._size, interpolation=cv2.INTER_LINEAR)
        if thumbnail.ndim == 2:
            thumbnail = cv2.cvtColor(thumbnail, cv2.COLOR_GRAY2BGR)
        before = thumbnail if self._thumbnail is None else self._thumbnail
        self._thumbnail = thumbnail
        same: np.ndarray = cv2.inRange(
            cv2.absdiff(thumbnail, before), np.zeros(3), np.full(3, _STIRRED_LEVELS, float)
        )
        sums, (left, right, top, bottom) = cv2.integral(~same & 1), self._edges
        points = sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
        return np.minimum(points * (self._pitch / self._tiles[:, 2]) ** 2 / 50, 1)


def _centres(length: int, span: float) -> list[float]:
    count = math.ceil(length / span)
    return [(k + 0.5) * length / count for k in range(count)]
