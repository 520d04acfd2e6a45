"""Estimates speech from the picture alone: how much more a face changes at the mouth than at the eyes."""

import math

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Point
from saccade_server.jit import kernel
from saccade_server.numeric import clamp, ema
from saccade_server.tracking.ncc import CELLS, REACH, SIDE, patch_of

MEMORY_S = 0.8
HALF_LEVEL = 0.5  # the change a second, in units of the face's contrast, that is reported as one half
EYES_WEIGHT = 0.9  # change at the eyes stands for noise and for turns of the head, and is subtracted
MAX_CHANGE = 3.0  # so that a hand across the mouth does not count as long speech
MIN_CONTRAST = 10.0  # grey levels, added so that noise in a dim face does not count as speech
EYES_ABOVE_MOUTH = 0.33  # in heights of the face
SYLLABLE_S = 0.15  # frames further apart than this differ no more


class MouthMotion:
    def __init__(self) -> None:
        self._change = 0.0
        self._patch: np.ndarray | None = None

    @property
    def level(self) -> float:
        """From 0 to 1."""
        change = max(self._change, 0.0)
        return change / (change + HALF_LEVEL)

    def rebase(self, frame: Frame, box: Box) -> None:
        """A detection has moved the box within this frame, which is no motion of the face."""
        self._patch = patch_of(frame, box)

    def update(self, frame: Frame, box: Box, mouth: Point, dt: float) -> None:
        """Measure the face in `box`, `dt` seconds after the last call."""
        before = self._patch
        now = self._patch = patch_of(frame, box)
        if before is None:
            self._change = ema(self._change, 0.0, dt, MEMORY_S)
            return
        column, row = (REACH + CELLS * (0.5 + clamp(offset, -0.5, 0.5)) for offset in mouth)
        lips, lips_contrast = change_about(
            before, now, column, row + 0.02 * CELLS, 0.22 * CELLS, 0.15 * CELLS
        )
        eyes, eyes_contrast = change_about(
            before, now, column, row - EYES_ABOVE_MOUTH * CELLS, 0.3 * CELLS, 3.0
        )
        contrast = (lips_contrast + eyes_contrast) / 2 + MIN_CONTRAST
        change = (lips - EYES_WEIGHT * eyes) / contrast / min(dt, SYLLABLE_S)
        self._change = ema(self._change, clamp(change, -MAX_CHANGE, MAX_CHANGE), dt, MEMORY_S)

    def fade(self, dt: float) -> None:
        """For a frame on which the mouth cannot be measured."""
        self._patch = None
        self._change = ema(self._change, 0.0, dt, MEMORY_S)


@kernel
def change_about(
    before: np.ndarray, now: np.ndarray, column: float, row: float, across: float, down: float
) -> tuple[float, float]:
    """The standard deviations of `now - before` and of `now`, in an ellipse with these half axes."""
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


def warm_up(frame: Frame, box: Box) -> None:
    """Compile this module's kernels."""
    mouth_motion = MouthMotion()
    mouth_motion.rebase(frame, box)
    mouth_motion.update(frame, box, (0.0, 0.0), 1.0)
