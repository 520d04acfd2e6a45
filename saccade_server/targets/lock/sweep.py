"""The order in which a lock, taught or trained, searches the whole frame for a target that is missing."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.common import RateLimiter

_THUMBNAIL_POINTS = 40_000
_CHANGED_LEVELS = 20
_CHANGED_HASTE = 50.0
_ROUND_S = 0.3  # in which to search the whole frame, as far as the limits on tiles a second allow
_FEWEST_PER_S, _MOST_PER_S = 35.0, 60.0
_IDLE_HASTE = 0.15  # once every tile has been searched, and while nothing changes
_MOST_TILES_A_FRAME = 6


class SweepScale(NamedTuple):
    """One size to search at."""

    target_px: float
    tile_px: float
    odds: float


class Tile(NamedTuple):
    """The centre of a part of the frame, and the index of the size at which to search it."""

    x: float
    y: float
    size: int
    box: tuple[float, float, float, float]  # left, top, right, bottom


class Sweep:
    """Tiles that have changed come first, then likelier sizes, and those near the last place."""

    def __init__(self, frame: Frame, sizes: Iterable[SweepScale], last_x: float, last_y: float) -> None:
        width, height = frame.width, frame.height
        self._tiles = np.array(
            [
                (x, y, index, *size)
                for index, size in enumerate(sizes)
                for y in _centres(height, size.tile_px)
                for x in _centres(width, size.tile_px)
            ]
        )
        x, y, _, target_px, tile_px, self._odds = self._tiles.T
        pitch = max(target_px[self._odds.argmax()] / 5, math.sqrt(width * height / _THUMBNAIL_POINTS))
        self._size = math.ceil(width / pitch), math.ceil(height / pitch)
        self._share_per_point = 2 * (pitch / target_px) ** 2
        self._edges = [
            np.rint((centre + side * tile_px) * count / length).clip(0, count).astype(int)
            for centre, count, length in zip((x, y), self._size, (width, height), strict=True)
            for side in (-0.55, 0.55)
        ]
        self._thumbnail: np.ndarray | None = None
        self._waited = 1 / (1 + 2 * np.hypot(x - last_x, y - last_y) / tile_px)
        self._changed = np.zeros(len(x))
        self._unseen = np.ones(len(x), bool)
        self._pace = RateLimiter(
            min(max(self._odds.sum() / _ROUND_S, _FEWEST_PER_S), _MOST_PER_S), _MOST_TILES_A_FRAME
        )

    def due(self, frame: Frame, dt: float) -> list[Tile]:
        """The tiles to search in this frame."""
        self._changed = np.maximum(self._changed, self._change(frame))
        self._waited += dt
        busy = self._unseen.any() or self._changed.max() > 0.1
        count = self._pace.due(dt if busy else dt * _IDLE_HASTE)
        urgency = self._odds * (self._waited + 0.1) * (1 + _CHANGED_HASTE * self._changed)
        chosen = np.argsort(-urgency, kind="stable")[:count]
        self._waited[chosen], self._changed[chosen], self._unseen[chosen] = 0, 0, False
        tiles = []
        for x, y, size, _, side, _ in self._tiles[chosen].tolist():
            left, top = max(x - side / 2, 0), max(y - side / 2, 0)
            box = left, top, min(x + side / 2, frame.width - 1), min(y + side / 2, frame.height - 1)
            tiles.append(Tile(x, y, int(size), box))
        return tiles

    def _change(self, frame: Frame) -> np.ndarray:
        """How much of a target's area has just changed in each tile, up to 1."""
        thumbnail = frame.resized(0, 0, frame.width, frame.height, self._size)
        if thumbnail.ndim == 2:
            thumbnail = cv2.cvtColor(thumbnail, cv2.COLOR_GRAY2BGR)
        before = thumbnail if self._thumbnail is None else self._thumbnail
        self._thumbnail = thumbnail
        same: np.ndarray = cv2.inRange(
            cv2.absdiff(thumbnail, before), np.zeros(3), np.full(3, _CHANGED_LEVELS, float)
        )
        sums, (left, right, top, bottom) = cv2.integral(~same & 1), self._edges
        points = sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
        return np.minimum(points * self._share_per_point, 1)


def _centres(length: int, span: float) -> list[float]:
    count = math.ceil(length / span)
    return [(k + 0.5) * length / count for k in range(count)]
