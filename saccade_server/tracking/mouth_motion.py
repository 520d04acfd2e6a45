"""Estimates speech from the picture alone: how much faster a face deforms at the mouth than above it.

Deformation is the change between two frames that no shift explains, so a nod or a slip of the box gives none.
"""

import math

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Point
from saccade_server.jit import kernel
from saccade_server.numeric import clamp, decay, ema
from saccade_server.tracking.ncc import CELLS, REACH, SIDE, patch_of

# The odds of speech are (rate / EVEN_RATE) ** STEEPNESS. `benchmarks.subjects.speaker --fit` fits both.
EVEN_RATE = 0.115  # of deformation, as a share of the face's brightness a second
STEEPNESS = 1.8

MEMORY_S = 0.3  # about a word: raising it bridges longer pauses, and finds a new speaker later
FADE_S = 0.8  # a speaker who turns their head is hard to measure, but has probably not stopped
SYLLABLE_S = 0.15  # frames further apart than this differ no more
MIN_RATE = -0.1  # so that a blink does not cancel a word
MAX_RATE = 1.0  # so that a hand across the mouth does not count as long speech
# These are added to the face's brightness, so that noise in a dim face does not count as speech:
DIM_LEVELS = 10.0
NOISE_WEIGHT = 20.0  # times the deformation of the upper face
MAX_GAIN_CHANGE = 0.025  # between two frames
RIDGE = 0.5  # a squared gradient, added so that the shift of a blank region is zero

# Ellipses, in sizes of the face: how far the centre is below the mouth, the half width and the half height.
LIPS = 0.02, 0.22, 0.14
UPPER_FACE = -0.27, 0.3, 0.18


class MouthMotion:
    def __init__(self) -> None:
        self._rate = 0.0
        self._patch: np.ndarray | None = None

    @property
    def level(self) -> float:
        """The probability that the face is speaking."""
        odds = math.pow(max(self._rate, 0.0) / EVEN_RATE, STEEPNESS)
        return odds / (1 + odds)

    def rebase(self, frame: Frame, box: Box) -> None:
        """A detection has moved the box within this frame, which is no motion of the face."""
        self._patch = patch_of(frame, box)

    def update(self, frame: Frame, box: Box, mouth: Point, dt: float) -> None:
        """Measure the face in `box`, `dt` seconds after the last call."""
        before = self._patch
        now = self._patch = patch_of(frame, box)
        if before is None:
            self._rate *= decay(dt, FADE_S)
            return
        black = frame.plane_black * frame.plane_gain - 1
        gain = max(float(now.mean()) - black, 1.0) / max(float(before.mean()) - black, 1.0)
        if abs(gain - 1) > MAX_GAIN_CHANGE:  # a change of exposure would pass for a deformation
            self._rate *= decay(dt, FADE_S)
            return
        column, row = (REACH + CELLS * (0.5 + clamp(offset, -0.5, 0.5)) for offset in mouth)
        lips, _ = deformation(before, now, column, row, LIPS)
        # The upper face shows how much noise, a turn of the head or a change of light deforms any part.
        upper, mean = deformation(before, now, column, row, UPPER_FACE)
        # Dividing by the brightness makes the rate alike for dark and light skin.
        brightness = max(mean - frame.plane_black * frame.plane_gain, 0.0) + DIM_LEVELS + NOISE_WEIGHT * upper
        rate = (lips - upper) / brightness / min(dt, SYLLABLE_S)
        self._rate = ema(self._rate, clamp(rate, MIN_RATE, MAX_RATE), dt, MEMORY_S)

    def fade(self, dt: float) -> None:
        """For a frame on which the mouth cannot be measured."""
        self._patch = None
        self._rate *= decay(dt, FADE_S)


@kernel
def deformation(
    before: np.ndarray, now: np.ndarray, column: float, row: float, ellipse: tuple[float, float, float]
) -> tuple[float, float]:
    """The residual of one Lucas-Kanade step from `before` to `now`, and the mean of `now`, in grey levels.

    Both are weighted by a dome over the ellipse, for a mouth at `column` and `row`. The residual is the
    standard deviation of the change that is left after its regression on the gradients.
    """
    row += ellipse[0] * CELLS
    across = ellipse[1] * CELLS
    down = ellipse[2] * CELLS
    total = level = 0.0
    x = y = t = 0.0  # the sums of the two gradients and of the change,
    xx = xy = yy = xt = yt = tt = 0.0  # and of their products
    for j in range(max(int(row - down), 1), min(int(row + down) + 1, SIDE - 1)):
        for i in range(max(int(column - across), 1), min(int(column + across) + 1, SIDE - 1)):
            weight = max(1 - ((i + 0.5 - column) / across) ** 2 - ((j + 0.5 - row) / down) ** 2, 0.0)
            at = j * SIDE + i
            dx = (before[at + 1] - before[at - 1] + now[at + 1] - now[at - 1]) / 4
            dy = (before[at + SIDE] - before[at - SIDE] + now[at + SIDE] - now[at - SIDE]) / 4
            change = now[at] - before[at]
            total += weight
            level += weight * now[at]
            x += weight * dx
            y += weight * dy
            t += weight * change
            xx += weight * dx * dx
            xy += weight * dx * dy
            yy += weight * dy * dy
            xt += weight * dx * change
            yt += weight * dy * change
            tt += weight * change * change
    if total == 0:
        return 0.0, 0.0
    # The products become covariances.
    xx = (xx - x * x / total) / total + RIDGE
    yy = (yy - y * y / total) / total + RIDGE
    xy = (xy - x * y / total) / total
    xt = (xt - x * t / total) / total
    yt = (yt - y * t / total) / total
    tt = (tt - t * t / total) / total
    explained = (yy * xt * xt - 2 * xy * xt * yt + xx * yt * yt) / (xx * yy - xy * xy)
    return math.sqrt(max(tt - explained, 0.0)), level / total


def warm_up(frame: Frame, box: Box) -> None:
    """Compile this module's kernels."""
    mouth_motion = MouthMotion()
    mouth_motion.rebase(frame, box)
    mouth_motion.update(frame, box, (0.0, 0.0), 1.0)
