"""The whole-frame search for a trained target, cut into slices that each fit between two live frames."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from saccade_server.targets.population.features import SIDE, Picture
from saccade_server.targets.population.proposals import SCALES, Box
from saccade_server.targets.population.target import Location, TrainedTarget

_GROUPS = (SCALES[2:], SCALES[:2])  # the two smallest sizes have as many places as the other five
_TILE_CELLS = 136  # along a tile's side, at the smallest size of its group
_PIXELS_PER_CELL = 4  # along a cell's side: the scout needs no more
_STARTS = 2
_WORTH_A_LOOK = 0.4  # a start that the scout scores further below the threshold is not followed


class Sweep:
    """Visits every part of the frame at every size, over and over."""

    def __init__(self, target: TrainedTarget) -> None:
        self._target = target
        self._shape: tuple[int, ...] = ()
        self._slices: Iterator[tuple[tuple[float, ...], Box]] = iter(())

    def step(self, frame: np.ndarray) -> Location:
        """Search the next slice of this frame, and give the best guess in it."""
        target = self._target
        if frame.shape[:2] != self._shape:
            self._shape = frame.shape[:2]
            self._slices = itertools.cycle(self._plan(*self._shape))
        scales, tile = next(self._slices)
        margin = target.size_px * scales[-1] / 2
        seen = tile[0] - margin, tile[1] - margin, tile[2] + margin, tile[3] + margin
        picture = Picture(frame, seen, max(1, round(target.size_px / SIDE * scales[0] / _PIXELS_PER_CELL)))
        starts = target.scout.starts(picture, scales, _STARTS, tile)
        x, y, scale, _ = starts[0]
        best = Location(x, y, scale, 0.0, False, [(x, y)], [])
        for x, y, scale, score in starts:
            if score > target.threshold - _WORTH_A_LOOK and not best.found:
                best = max(target.refine(frame, x, y, scale), best, key=lambda guess: guess.confidence)
        return best

    def _plan(self, height: int, width: int) -> Iterator[tuple[tuple[float, ...], Box]]:
        for scales in _GROUPS:
            side = _TILE_CELLS * self._target.size_px / SIDE * scales[0]
            xs, ys = (
                np.linspace(0, span - 1, math.ceil(span / side) + 1).tolist() for span in (width, height)
            )
            for (top, bottom), (left, right) in itertools.product(
                itertools.pairwise(ys), itertools.pairwise(xs)
            ):
                yield scales, (left, top, right, bottom)
