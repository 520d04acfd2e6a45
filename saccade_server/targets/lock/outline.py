"""Reads a target's size and proportions off the figure, where that is clean, or off a subject's box."""

import math
from collections.abc import Sequence

import numpy as np

from saccade_server.geometry import Box
from saccade_server.jit import kernel
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.match import Detection
from saccade_server.targets.lock.pose import ramp
from saccade_server.targets.lock.trajectory import Sighting

_MURKY, _CLEAN = 0.3, 0.6  # the figure's lead over the ground, less the ground's own scatter
_USUAL_FILL = -0.22  # the log of a figure's extent over its box's, as boxes are usually drawn
_FIRST_SAY = 0.5  # of how the first box was drawn, beside that
_SAME_THING = 0.4  # the overlap at which a subject is the target


class Outline:
    """The votes tell how the size changes, and so drift. This tells what it is."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self._size, self._fill = (width, height), (_USUAL_FILL, _USUAL_FILL)
        self._shares: dict[str, float] = {}  # the box's area over a subject's, by label, as it first was

    def teach(self, figure: np.ndarray) -> None:
        wide, high, _ = extents(figure, *self._size, 0.0, 0.0)
        mean, apart = _USUAL_FILL + _FIRST_SAY * ((wide + high) / 2 - _USUAL_FILL), (wide - high) / 2
        self._fill = mean + apart, mean - apart

    def misfit(self, found: Detection, box: Sighting, subjects: Sequence[tuple[Box, str]]) -> Warp:
        """How the box should change. A detector's box around the same thing says it best."""
        subject, label = max(subjects, key=lambda pair: pair[0].iou(box.box), default=(None, ""))
        if subject and subject.iou(box.box) > _SAME_THING:
            share = box.width * box.height / (subject.width * subject.height)
            growth = math.log(self._shares.setdefault(label, share) / share) / 2
            return Warp(growth, growth)
        wide, high, clean = extents(found.window.figure, *self._size, found.ballot.across, found.ballot.down)
        return Warp(wide - self._fill[0], high - self._fill[1]).times(ramp(clean, _MURKY, _CLEAN))


@kernel
def extents(
    figure: np.ndarray, width: float, height: float, across: float, down: float
) -> tuple[float, float, float]:
    """The logs of the figure's width and height over the box's, and how cleanly it stands out."""
    rows, cols = figure.shape
    core = cores = ground = squares = grounds = 1e-9
    for row in range(rows):
        for col in range(cols):
            x, y, value = (
                abs(col - (cols - 1) / 2 - across),
                abs(row - (rows - 1) / 2 - down),
                figure[row, col],
            )
            if x < max(width / 4, 1.0) and y < max(height / 4, 1.0):
                core, cores = core + value, cores + 1
            elif x > width / 2 + 2.5 or y > height / 2 + 2.5:
                ground, squares, grounds = ground + value, squares + value * value, grounds + 1
    core, ground = core / cores, ground / grounds
    by_col, by_row, wide, high, tallest, widest = np.zeros(cols), np.zeros(rows), 0.0, 0.0, 0.0, 0.0
    for row in range(rows):
        for col in range(cols):
            value = min(max((figure[row, col] - ground) / max(core - ground, 0.1) * 2.5 - 0.75, 0.0), 1.0)
            if abs(row - (rows - 1) / 2 - down) < max(0.45 * height, 1.0):
                by_col[col] += value
                wide, tallest = wide + value, max(tallest, by_col[col])
            if abs(col - (cols - 1) / 2 - across) < max(0.45 * width, 1.0):
                by_row[row] += value
                high, widest = high + value, max(widest, by_row[row])
    wide, high = (
        (wide + 1) / (tallest + 0.045 * height) / width,
        (high + 1) / (widest + 0.045 * width) / height,
    )
    clean = core - ground - math.sqrt(max(squares / grounds - ground * ground, 0.0))
    return min(max(math.log(wide), -1.0), 0.5), min(max(math.log(high), -1.0), 0.5), clean
