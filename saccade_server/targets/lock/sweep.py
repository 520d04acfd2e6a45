"""Schedules the search of a whole frame for a missing target: a few tiles a frame, at several scales.

Each tile's priority grows while it waits, and jumps when frame differencing shows a change in it.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.numeric import clamp
from saccade_server.targets.lock.common import RateLimiter

_THUMBNAIL_PIXELS = 40_000  # of the small copy in which frame differences are taken
_CHANGE_THRESHOLD = np.full(3, 20.0)  # levels of blue, green or red
_CHANGE_PRIORITY = 50.0
_SWEEP_S = 0.3  # the time in which to cover the frame, as far as these limits allow:
_TILES_PER_S = 35.0, 60.0
_MAX_TILES_PER_FRAME = 6
_IDLE_RATE = 0.15  # of the full rate, once every tile has been searched and while nothing changes


class SweepScale(NamedTuple):
    target_px: float
    tile_px: float
    prior: float  # the relative chance that the target has this size


class Tile(NamedTuple):
    x: float  # the centre
    y: float
    scale: int  # an index into the sweep's scales
    edges: tuple[float, float, float, float]  # left, top, right and bottom, within the frame


class Sweep:
    """Tiles that have changed come first, then likelier scales, and tiles near the last known position."""

    def __init__(self, frame: Frame, scales: Iterable[SweepScale], last_x: float, last_y: float) -> None:
        width, height = frame.width, frame.height
        tiles = [
            (x, y, index, *scale)
            for index, scale in enumerate(scales)
            for y in _centres(height, scale.tile_px)
            for x in _centres(width, scale.tile_px)
        ]
        self._tiles = np.array(tiles)
        x, y, _, target_px, tile_px, self._priors = self._tiles.T
        shrink = max(target_px[self._priors.argmax()] / 5, math.sqrt(width * height / _THUMBNAIL_PIXELS))
        self._thumbnail_size = math.ceil(width / shrink), math.ceil(height / shrink)
        self._change_per_pixel = 2 * (shrink / target_px) ** 2
        self._thumbnail_edges = [
            np.rint((centre + side * tile_px) * count / length).clip(0, count).astype(int)
            for centre, count, length in zip((x, y), self._thumbnail_size, (width, height), strict=True)
            for side in (-0.55, 0.55)
        ]
        self._thumbnail: np.ndarray | None = None
        self._waited_s = 1 / (1 + 2 * np.hypot(x - last_x, y - last_y) / tile_px)  # near tiles start ahead
        self._changed = np.zeros(len(x))
        self._unsearched = np.ones(len(x), bool)
        self._limiter = RateLimiter(clamp(self._priors.sum() / _SWEEP_S, *_TILES_PER_S), _MAX_TILES_PER_FRAME)

    def due(self, frame: Frame, dt: float, share: float) -> Iterator[Tile]:
        """The tiles to search in this frame, which are at most a `share` of a frame's limit."""
        self._changed = np.maximum(self._changed, self._change(frame))
        self._waited_s += dt
        busy = self._unsearched.any() or self._changed.max() > 0.1
        count = min(self._limiter.due(dt if busy else dt * _IDLE_RATE), round(share * _MAX_TILES_PER_FRAME))
        priority = self._priors * (self._waited_s + 0.1) * (1 + _CHANGE_PRIORITY * self._changed)
        chosen = np.argsort(-priority, kind="stable")[:count]
        self._waited_s[chosen] = self._changed[chosen] = 0
        self._unsearched[chosen] = False
        for x, y, scale, _, side, _ in self._tiles[chosen].tolist():
            left, top = max(x - side / 2, 0), max(y - side / 2, 0)
            right, bottom = min(x + side / 2, frame.width - 1), min(y + side / 2, frame.height - 1)
            yield Tile(x, y, int(scale), (left, top, right, bottom))

    def _change(self, frame: Frame) -> np.ndarray:
        """The area of each tile that changed since the last frame, where 1 is half a target or more."""
        thumbnail = thumbnail_of(frame, self._thumbnail_size)
        before = thumbnail if self._thumbnail is None else self._thumbnail
        self._thumbnail = thumbnail
        same: np.ndarray = cv2.inRange(cv2.absdiff(thumbnail, before), np.zeros(3), _CHANGE_THRESHOLD)
        sums = cv2.integral(~same & 1)
        left, right, top, bottom = self._thumbnail_edges
        pixels = sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
        return np.minimum(pixels * self._change_per_pixel, 1)


def thumbnail_of(frame: Frame, size: tuple[int, int]) -> np.ndarray:
    """The whole frame at (width, height), in BGR."""
    thumbnail = frame.resized(0, 0, frame.width, frame.height, size)
    return cv2.cvtColor(thumbnail, cv2.COLOR_GRAY2BGR) if thumbnail.ndim == 2 else thumbnail


def _centres(length: int, span: float) -> list[float]:
    count = math.ceil(length / span)
    return [(k + 0.5) * length / count for k in range(count)]
