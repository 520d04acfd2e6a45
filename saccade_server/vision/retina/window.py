"""The paper's Y retina: it sees a 256x256 window about the gaze, and answers to change."""

from random import Random

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.jit import arrays, kernel
from saccade_server.jit.simd import LANES, copy_and_differ
from saccade_server.vision.lattice import Placement, blank_regions
from saccade_server.vision.retina.base import Retina
from saccade_server.vision.retina.colliculus import CYCLE_S
from saccade_server.vision.retina.logpolar import CELLS, Ganglia, build_table
from saccade_server.vision.retina.motor import Motor, overlap

SIDE = 256
K1 = 0.9  # share of the amacrine potential that is left after a cycle
K2 = 128.0
BLIND_RADIUS = 4.0  # the central receptors do not compete
CLEAR_CHANGE, MIN_AREA = 20.0, 25.0  # grey levels, over so many pixels, that are more than noise
_STEADY = (0, 0)
_TREMORS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


class WindowRetina(Retina):
    """Equations 1 to 6. Only the sum of the on and off channels is used, so they are pooled as |R - H|."""

    pitch = 1
    floor = 0.0
    strong_drive = 1e5
    lasting_tremor = True

    def __init__(self, config: Config, motor: Motor, random: Random) -> None:
        self.config, self._motor, self._random = config, motor, random
        self.ganglia = Ganglia(build_table(BLIND_RADIUS, SIDE / 2 - 1), SIDE, SIDE)
        self.gain = K2  # K2 / A, by which the colliculus scales the ganglion sums
        self.centre = motor.x, motor.y
        self._amacrine = 0.0
        self._bipolars, self._receptors, self._horizontals = np.zeros((3, SIDE, SIDE), np.uint8)
        self._weights = np.ones(CELLS, np.float32)
        self._corner: tuple[int, int] | None = None
        # The sheets hold only the part of the window that lies within the frame, from their top left.
        self._left = self._top = self._columns = self._rows = 0
        self._tremor, self._trembled = _STEADY, False

    def full_output(self) -> np.ndarray:
        return self.ganglia.table.area * max(self._amacrine, 1.0) / 2

    def sense(self, frame: Frame, dt: float) -> np.ndarray:
        """The ganglion sums of what changed in the window since the last frame."""
        if self._corner is None:
            self.moved(frame)
        self._receptors, self._horizontals = self._horizontals, self._receptors
        grey, left, top = self._in_grey(frame.pixels)
        sheets = self._receptors, self._horizontals, self._bipolars
        largest = rectify(grey, left, top, self._columns, self._rows, *self._tremor, *sheets)
        self._amacrine = max(K1 ** (dt / CYCLE_S) * self._amacrine, K1 * largest)
        self._trembled = self._tremor != _STEADY
        self.gain = K2 / max(self._amacrine, 1.0)
        self.centre = self._motor.x, self._motor.y
        if self.config.ignore:
            blank_regions(self._bipolars, Placement(self._left, self._top, 1), self.config.ignore)
        if cortex := self.cortex:
            cortex.see(frame, dt, (0.0, 0.0), self.config)
            if self._tremor == _STEADY:
                cortex.scale(self._bipolars, Placement(self._left, self._top, 1))
        return self.ganglia.pool(self._bipolars, self._weights)

    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """The tremor starts once the threshold is below half of its reset value."""
        return fade < 0.5

    def moved(self, frame: Frame) -> None:
        """Cut this frame again at the new gaze, so that the next does not see the saccade as motion."""
        self._tremor = _STEADY
        if self._corner != (corner := self._motor.corner(SIDE)):
            self._corner = corner
            self._left, self._top = max(corner[0], 0), max(corner[1], 0)
            self._rows, self._columns = size = overlap(frame.pixels, *corner, SIDE)[0].shape[:2]
            self.ganglia.centre_on(
                corner[0] + SIDE // 2 - self._left, corner[1] + SIDE // 2 - self._top, size
            )
            grey, left, top = self._in_grey(frame.pixels)
            self._receptors[: size[0], : size[1]] = grey[top : top + size[0], left : left + size[1]]

    def tremble(self) -> None:
        """Shift the horizontals by a pixel, so that the next frame shows still contrast."""
        self._tremor = _TREMORS[self._random.getrandbits(2)]

    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        return self.centre[0] + dx, self.centre[1] + dy

    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause]:
        """The pixel to land on, and what the winning fields were answering to."""
        x, y = self.pinpoint(dx, dy)
        if self._tremor == _STEADY:
            return x, y, "motion"
        reach = 4 + round(0.2 * max(abs(dx), abs(dy)))
        column, row = round(x) - self._left, round(y) - self._top
        rows = slice(max(row - reach, 0), min(max(row + reach + 1, 0), self._rows))
        near = rows, slice(max(column - reach, 0), min(max(column + reach + 1, 0), self._columns))
        change = cv2.norm(self._receptors[near], self._horizontals[near], cv2.NORM_INF)
        return x, y, "motion" if change > self._amacrine / 2 else "jitter"

    def sees_motion(self, peak: float) -> bool:
        """The gain makes noise look like motion to the colliculus, so this asks the fields in grey levels."""
        mean_change = self.ganglia.output / np.maximum(self.ganglia.table.area, MIN_AREA)
        return not self._trembled and bool(mean_change.max() > CLEAR_CHANGE)

    def let_go(self) -> None:
        self._tremor = _STEADY

    def _in_grey(self, frame: np.ndarray) -> tuple[np.ndarray, int, int]:
        """A grey picture that holds what the window sees, and the left and top of that within it."""
        if frame.ndim == 2:
            return frame, self._left, self._top
        part = frame[self._top : self._top + self._rows, self._left : self._left + self._columns]
        grey = cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
        grey.setflags(write=False)  # as frames are, so that one compiled kernel serves both
        return grey, 0, 0


@kernel
def rectify(
    grey: np.ndarray,
    left: int,
    top: int,
    columns: int,
    rows: int,
    dx: int,
    dy: int,
    receptors: np.ndarray,
    horizontals: np.ndarray,
    bipolars: np.ndarray,
) -> int:
    """Expose the receptors, and add equations 3 and 4 with H shifted by (dx, dy). Returns the largest."""
    u64 = np.uint64  # unsigned indices spare numba a check for negative ones
    pixels, now, before, out = (
        grey.reshape(-1),
        receptors.reshape(-1),
        horizontals.reshape(-1),
        bipolars.reshape(-1),
    )
    first, end = max(dx, 0), columns + min(dx, 0)  # the columns that have a horizontal to compare with
    peaks, largest = arrays.zeros(LANES, np.uint8), 0
    for row in range(rows):
        source, here, there = (top + row) * grey.shape[1] + left, row * SIDE, (row - dy) * SIDE - dx
        compared = end - first if 0 <= row - dy < rows else 0
        # Runs of a fixed length vectorise with no tail; the last overlaps the one before it.
        for run in range(0, compared if compared >= LANES else 0, LANES):
            start = first + min(run, compared - LANES)
            copy_and_differ(pixels, source + start, before, there + start, now, out, here + start, peaks)
        # What the runs left: a sheet narrower than one, or the rim that the tremor leaves uncompared.
        column, stop = (0, columns) if compared < LANES else (0, first) if dx > 0 else (end, columns)
        while column < stop:
            value = pixels[u64(source + column)]
            earlier = before[u64(there + column)] if compared and first <= column < end else value
            change = np.uint8(max(value, earlier) - min(value, earlier))
            now[u64(here + column)], out[u64(here + column)], largest = (
                value,
                change,
                max(largest, int(change)),
            )
            column += 1
    for peak in peaks:
        largest = max(largest, int(peak))
    return largest
