"""The paper's Y retina: it sees a 256x256 window about the gaze, and responds to change."""

from random import Random

import cv2
import numpy as np
from numpy import uint64

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.jit import arrays, kernel
from saccade_server.jit.simd import LANES, aligned_zeros, copy_and_differ
from saccade_server.numeric import clamp
from saccade_server.vision.lattice import Image, Placement, RectTuple, blank_regions
from saccade_server.vision.retina.base import Retina
from saccade_server.vision.retina.colliculus import CYCLE_S
from saccade_server.vision.retina.logpolar import CELLS, Ganglia, build_table
from saccade_server.vision.retina.motor import Motor, overlap

SIDE = 256
K1 = 0.9  # share of the amacrine potential that is left after a cycle
K2 = 128.0  # the ganglion gain is K2 over the amacrine potential
BLIND_RADIUS = 4.0  # the central receptors do not compete
MIN_CHANGE = 20.0  # a field's mean change, in grey levels, that is more than noise
MIN_AREA = 25.0  # that mean is taken over at least this many pixels
_NO_TREMOR = (0, 0)
_TREMORS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


class WindowRetina(Retina):
    """Equations 1 to 6: frame differencing with automatic gain. The on and off channels add up to |R - H|."""

    pitch = 1
    floor = 0.0
    strong_drive = 1e5
    lasting_tremor = True

    def __init__(self, config: Config, motor: Motor, random: Random) -> None:
        self.config = config
        self._motor = motor
        self._random = random
        self.ganglia = Ganglia(build_table(BLIND_RADIUS, SIDE / 2 - 1), SIDE, SIDE)
        self.gain = K2
        self.centre = motor.x, motor.y
        self._amacrine = 0.0
        # These images hold only the part of the window that lies within the frame, from their top left.
        self._bipolars, self._receptors, self._horizontals = aligned_zeros((3, SIDE, SIDE), np.uint8)
        self._left = self._top = self._columns = self._rows = 0
        self._corner: tuple[int, int] | None = None
        self._weights = np.ones(CELLS, np.float32)
        self._tremor = _NO_TREMOR
        self._trembled = False

    def full_output(self) -> np.ndarray:
        return self.ganglia.table.area * max(self._amacrine, 1.0) / 2

    def sense(self, frame: Frame, dt: float) -> np.ndarray:
        """The ganglion sums of what changed in the window since the last frame."""
        if self._corner is None:
            self.moved(frame)
        self._receptors, self._horizontals = self._horizontals, self._receptors
        grey, rect = self._in_grey(frame.pixels)
        largest = rectify(grey, rect, self._tremor, self._receptors, self._horizontals, self._bipolars)
        self._amacrine = max(K1 ** (dt / CYCLE_S) * self._amacrine, K1 * largest)
        self._trembled = self._tremor != _NO_TREMOR
        self.gain = K2 / max(self._amacrine, 1.0)
        self.centre = self._motor.x, self._motor.y
        if self.config.ignore:
            blank_regions(self._bipolars, Placement(self._left, self._top, 1), self.config.ignore)
        if self.cortex:
            self.cortex.see(frame, dt, (0.0, 0.0), self.config.direction_deg)
            if not self._trembled:
                self.cortex.scale(self._bipolars, Placement(self._left, self._top, 1))
        return self.ganglia.pool(self._bipolars, self._weights)

    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """The tremor starts once the threshold is below half of its reset value."""
        return fade < 0.5

    def moved(self, frame: Frame) -> None:
        """Crop this frame again at the new gaze, so that the next does not see the saccade as motion."""
        self._tremor = _NO_TREMOR
        corner = self._motor.corner(SIDE)
        if corner != self._corner:
            x, y = self._corner = corner
            self._left, self._top = max(x, 0), max(y, 0)
            self._rows, self._columns = shape = overlap(frame.pixels, x, y, SIDE)[0].shape[:2]
            self.ganglia.centre_on(x + SIDE // 2 - self._left, y + SIDE // 2 - self._top, shape)
            grey, (left, top, right, bottom) = self._in_grey(frame.pixels)
            self._receptors[: self._rows, : self._columns] = grey[top:bottom, left:right]

    def tremble(self) -> None:
        """Shift the horizontals by a pixel, so that the next frame shows static contrast."""
        self._tremor = _TREMORS[self._random.getrandbits(2)]

    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        return self.centre[0] + dx, self.centre[1] + dy

    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause]:
        """During a tremor, the cause is motion only if the place also changed without the tremor's shift."""
        x, y = self.pinpoint(dx, dy)
        if self._tremor == _NO_TREMOR:
            return x, y, "motion"
        reach = 4 + round(0.2 * max(abs(dx), abs(dy)))
        column, row = round(x) - self._left, round(y) - self._top
        rows = slice(max(row - reach, 0), clamp(row + reach + 1, 0, self._rows))
        columns = slice(max(column - reach, 0), clamp(column + reach + 1, 0, self._columns))
        change = cv2.norm(self._receptors[rows, columns], self._horizontals[rows, columns], cv2.NORM_INF)
        return x, y, "motion" if change > self._amacrine / 2 else "jitter"

    def sees_motion(self, peak: float) -> bool:
        """The automatic gain makes noise look like motion in `peak`, so this tests grey levels instead."""
        mean_change = self.ganglia.output / np.maximum(self.ganglia.table.area, MIN_AREA)
        return not self._trembled and bool(mean_change.max() > MIN_CHANGE)

    def let_go(self) -> None:
        self._tremor = _NO_TREMOR

    def _in_grey(self, frame: np.ndarray) -> tuple[Image, RectTuple]:
        """A grey image that contains the visible part of the window, and where in the image that part is."""
        right, bottom = self._left + self._columns, self._top + self._rows
        if frame.ndim == 2:
            return frame, (self._left, self._top, right, bottom)
        grey = cv2.cvtColor(frame[self._top : bottom, self._left : right], cv2.COLOR_BGR2GRAY)
        grey.setflags(write=False)  # as frames are, so that one compiled kernel serves both
        return grey, (0, 0, self._columns, self._rows)


@kernel
def rectify(
    grey: Image, rect: RectTuple, shift: tuple[int, int], receptors: Image, horizontals: Image, out: Image
) -> int:
    """Copy `rect` to the receptors R, and write |R - H| with H shifted (equations 3, 4). Returns the peak."""
    left, top, right, bottom = rect
    columns, rows = right - left, bottom - top
    dx, dy = shift
    pixels = grey.reshape(-1)
    now = receptors.reshape(-1)
    before = horizontals.reshape(-1)
    bipolars = out.reshape(-1)
    first, end = max(dx, 0), columns + min(dx, 0)  # the columns that have a horizontal to compare with
    peaks = arrays.zeros(LANES, np.uint8)
    largest = 0
    for row in range(rows):
        source = (top + row) * grey.shape[1] + left
        here = row * SIDE
        there = (row - dy) * SIDE - dx
        compared = end - first if 0 <= row - dy < rows else 0
        # Runs of a fixed length vectorise with no tail; the last overlaps the one before it.
        for run in range(0, compared if compared >= LANES else 0, LANES):
            start = first + min(run, compared - LANES)
            copy_and_differ(pixels, source + start, before, there + start, now, bipolars, here + start, peaks)
        # What the runs left: a row shorter than one run, or the border column that the shift uncovers.
        column, stop = (0, columns) if compared < LANES else (0, first) if dx > 0 else (end, columns)
        while column < stop:
            value = pixels[uint64(source + column)]  # an unsigned index spares numba a check of its sign
            earlier = before[uint64(there + column)] if compared and first <= column < end else value
            change = np.uint8(max(value, earlier) - min(value, earlier))
            now[uint64(here + column)] = value
            bipolars[uint64(here + column)] = change
            largest = max(largest, int(change))
            column += 1
    for peak in peaks:
        largest = max(largest, int(peak))
    return largest
