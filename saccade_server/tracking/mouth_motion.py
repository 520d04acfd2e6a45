"""Who speaks, from the picture alone: how much more a face changes about the mouth than about the eyes."""

import math

import numpy as np

from saccade_server.jit import kernel
from saccade_server.tracking.ncc import CELLS, REACH, SIDE

MEMORY_S = 0.8
HALF_SPEECH = 0.5  # the change in a second, in units of the face's own contrast, that is reported as one half
EYES_SHARE = 0.9  # of the change about the eyes, which stands for noise and for the head's own turning
MOST_CHANGE = 3.0  # so that a hand across the mouth is not a minute's talk
FAINT = 10.0  # grey levels of contrast, which keep noise in a dim face from counting as much
EYES_ABOVE_MOUTH = 0.33  # in heights of the face


class MouthMotion:
    def __init__(self) -> None:
        self._change = 0.0

    @property
    def level(self) -> float:
        """From 0 to 1."""
        change = max(self._change, 0.0)
        return change / (change + HALF_SPEECH)

    def update(self, before: np.ndarray, now: np.ndarray, mouth: tuple[float, float], dt: float) -> None:
        """Take two patches that are centred on the face, `dt` seconds apart."""
        column, row = (REACH + CELLS * (0.5 + min(max(share, -0.5), 0.5)) for share in mouth)
        lips, contrast = change_about(before, now, column, row + 0.02 * CELLS, 0.22 * CELLS, 0.15 * CELLS)
        eyes, spread = change_about(before, now, column, row - EYES_ABOVE_MOUTH * CELLS, 0.3 * CELLS, 3.0)
        # Beyond a syllable's length, a longer wait shows no more change.
        change = (lips - EYES_SHARE * eyes) / ((contrast + spread) / 2 + FAINT) / min(dt, 0.15)
        self._follow(min(max(change, -MOST_CHANGE), MOST_CHANGE), dt)

    def fade(self, dt: float) -> None:
        self._follow(0.0, dt)

    def _follow(self, change: float, dt: float) -> None:
        self._change += (1 - math.exp(-dt / MEMORY_S)) * (change - self._change)


@kernel
def change_about(
    before: np.ndarray, now: np.ndarray, column: float, row: float, across: float, down: float
) -> tuple[float, float]:
    """The standard deviations of `now - before` and of `now`, weighted by a dome with these half axes."""
    total = change = change_squared = level = level_squared = 0.0
    for j in range(max(int(row - down), 0), min(int(row + down) + 1, SIDE)):
        for i in range(max(int(column - across), 0), min(int(column + across) + 1, SIDE)):
            weight = max(1 - ((i + 0.5 - column) / across) ** 2 - ((j + 0.5 - row) / down) ** 2, 0.0)
            value = float(now[j * SIDE + i])
            step = value - before[j * SIDE + i]
            total += weight
            change += weight * step
            change_squared += weight * step * step
            level += weight * value
            level_squared += weight * value * value
    if total == 0:
        return 0.0, 0.0
    return (
        math.sqrt(max(change_squared / total - (change / total) ** 2, 0.0)),
        math.sqrt(max(level_squared / total - (level / total) ** 2, 0.0)),
    )
