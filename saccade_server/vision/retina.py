"""The paper's Y retina: it sees a 256x256 window about the gaze, and answers to change."""

from random import Random

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.kernel import kernel
from saccade_server.vision.colliculus import CYCLE_S
from saccade_server.vision.gate import CorticalGate, Placement, blank_regions
from saccade_server.vision.lattice import Box
from saccade_server.vision.logpolar import CELLS, Ganglia, build_table
from saccade_server.vision.motor import Motor, overlap

SIDE = 256
K1 = 0.9  # share of the amacrine potential that is left after a cycle
K2 = 128.0
BLIND_RADIUS = 4.0  # the central receptors do not compete
_STEADY = (0, 0)
_TREMORS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


class WindowRetina:
    """Equations 1 to 6. Only the sum of the on and off channels is used, so they are pooled as |R - H|."""

    pitch = 1
    floor = 0.0
    strong_drive = 1e5  # reported as a strength of one half

    def __init__(self, config: Config, motor: Motor, random: Random) -> None:
        self.config, self._motor, self._random = config, motor, random
        self.ganglia = Ganglia(build_table(BLIND_RADIUS, SIDE / 2 - 1), SIDE, SIDE)
        self.ganglia.centre_on(SIDE // 2, SIDE // 2)
        self.gain = K2  # K2 / A, by which the colliculus scales the ganglion sums
        self.centre = motor.x, motor.y
        self._amacrine = 0.0
        self._bipolars, self._receptors, self._horizontals = np.zeros((3, SIDE, SIDE), np.uint8)
        self._weights = np.ones(CELLS, np.float32)
        self._corner: tuple[int, int] | None = None
        self._tremor = _STEADY

    @property
    def full_output(self) -> np.ndarray:
        return self.ganglia.table.area * max(self._amacrine, 1.0) / 2

    def sense(self, frame: np.ndarray, dt: float, cortex: CorticalGate | None) -> np.ndarray:
        """The ganglion sums of what changed in the window since the last frame."""
        if self._corner is None:
            self.moved(frame)
        self._receptors, self._horizontals = self._horizontals, self._receptors
        self._cut(frame)
        largest = rectify(self._receptors, self._horizontals, self._tremor, self._seen, self._bipolars)
        self._amacrine = max(K1 ** (dt / CYCLE_S) * self._amacrine, K1 * largest)
        self.gain = K2 / max(self._amacrine, 1.0)
        self.centre = self._motor.x, self._motor.y
        if self.config.ignore:
            blank_regions(self._bipolars, Placement(*self._motor.corner(SIDE), 1), self.config)
        if cortex:
            cortex.see(frame, dt, (0.0, 0.0), self.config)
            if self._tremor == _STEADY:
                cortex.scale(self._bipolars, Placement(*self._motor.corner(SIDE), 1))
        return self.ganglia.pool(self._bipolars, self._weights)

    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """The tremor starts once the threshold is below half of its reset value."""
        return fade < 0.5

    def moved(self, frame: np.ndarray) -> None:
        """Cut this frame again at the new gaze, so that the next does not see the saccade as motion."""
        self._tremor = _STEADY
        if self._corner != (corner := self._motor.corner(SIDE)):
            left, top = self._corner = corner
            rows, columns = self._in_window = overlap(frame, left, top, SIDE)[1]
            self._in_frame = np.s_[
                top + rows.start : top + rows.stop, left + columns.start : left + columns.stop
            ]
            self._seen = columns.start, rows.start, columns.stop, rows.stop
            self._receptors.fill(0)
            self._horizontals.fill(0)
            self._cut(frame)

    def tremble(self) -> None:
        """Shift the horizontals by a pixel, so that the next frame shows still contrast."""
        self._tremor = _TREMORS[self._random.getrandbits(2)]

    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        return self.centre[0] + dx, self.centre[1] + dy

    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause]:
        """The pixel to land on, and what the winning fields were answering to."""
        cause: Cause = "motion"
        if self._tremor != _STEADY:
            reach = 4 + round(0.2 * max(abs(dx), abs(dy)))
            near = round(SIDE // 2 + dx) - reach, round(SIDE // 2 + dy) - reach, 2 * reach + 1
            now, before = overlap(self._receptors, *near)[0], overlap(self._horizontals, *near)[0]
            if cv2.norm(now, before, cv2.NORM_INF) <= self._amacrine / 2:
                cause = "jitter"
        return *self.pinpoint(dx, dy), cause

    def watched(self) -> None:
        """The paper's eye follows nothing between saccades."""

    def let_go(self) -> None:
        self._tremor = _STEADY

    def _cut(self, frame: np.ndarray) -> None:
        part = frame[self._in_frame]
        self._receptors[self._in_window] = part if part.ndim == 2 else cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)


@kernel
def rectify(
    receptors: np.ndarray, horizontals: np.ndarray, tremor: tuple[int, int], seen: Box, bipolars: np.ndarray
) -> int:
    """Equations 3 and 4, added, with H shifted by `tremor`. Returns the largest bipolar."""
    dx, dy = tremor
    shift = dy * SIDE + dx
    now, before = receptors.reshape(-1)[max(shift, 0) :], horizontals.reshape(-1)[max(-shift, 0) :]
    flat = bipolars.reshape(-1)
    out = flat[max(shift, 0) :]
    for i in range(SIDE * SIDE - abs(shift)):
        out[i] = np.uint8(max(now[i], before[i]) - min(now[i], before[i]))
    if shift:  # the rim of the part of the frame that is `seen` is no contrast
        for column in (seen[0], seen[2]):
            for row in range(SIDE):
                bipolars[row, (column + min(dx, 0)) % SIDE] = 0
        for row in (seen[1], seen[3]):
            for column in range(SIDE):
                bipolars[(row + min(dy, 0)) % SIDE, column] = 0
    largest = np.uint8(0)
    for i in range(SIDE * SIDE):
        largest = max(largest, flat[i])
    return int(largest)
