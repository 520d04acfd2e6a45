"""The paper's Y retina: it sees a 256x256 window about the gaze, and answers to change."""

from random import Random

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.kernel import kernel
from saccade_server.vision.colliculus import CYCLE_S
from saccade_server.vision.gate import CorticalGate, Placement, blank_regions
from saccade_server.vision.logpolar import CELLS, Ganglia, build_table
from saccade_server.vision.motor import Motor, overlap

SIDE = 256
K1 = 0.9  # share of the amacrine potential that is left after a cycle
K2 = 128.0
BLIND_RADIUS = 4.0  # the central receptors do not compete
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
        self._bipolars, self._receptors, self._horizontals, self._shaken = np.zeros((4, SIDE, SIDE), np.uint8)
        self._weights = np.ones(CELLS, np.float32)
        self._corner: tuple[int, int] | None = None
        self._trembling = False

    @property
    def full_output(self) -> np.ndarray:
        return self.ganglia.table.area * max(self._amacrine, 1.0) / 2

    def sense(self, frame: np.ndarray, dt: float, cortex: CorticalGate | None) -> np.ndarray:
        """The ganglion sums of what changed in the window since the last frame."""
        if self._corner is None:
            self.moved(frame)
        self._receptors, self._horizontals = self._horizontals, self._receptors
        self._cut(frame, self._receptors)
        before = self._shaken if self._trembling else self._horizontals
        largest = rectify(self._receptors, before, self._bipolars)
        self._amacrine = max(K1 ** (dt / CYCLE_S) * self._amacrine, K1 * largest)
        self.gain = K2 / max(self._amacrine, 1.0)
        self.centre = self._motor.x, self._motor.y
        if self.config.ignore:
            blank_regions(self._bipolars, Placement(*self._motor.corner(SIDE), 1), self.config)
        if cortex:
            cortex.see(frame, dt, (0.0, 0.0), self.config)
            if not self._trembling:
                cortex.scale(self._bipolars, Placement(*self._motor.corner(SIDE), 1))
        return self.ganglia.pool(self._bipolars, self._weights)

    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """The tremor starts once the threshold is below half of its reset value."""
        return fade < 0.5

    def moved(self, frame: np.ndarray) -> None:
        """Cut this frame again at the new gaze, so that the next does not see the saccade as motion."""
        self._trembling = False
        if self._corner != (corner := self._motor.corner(SIDE)):
            self._corner = corner
            self._receptors.fill(0)
            self._horizontals.fill(0)
            self._cut(frame, self._receptors)

    def tremble(self, frame: np.ndarray) -> None:
        """Shift the horizontals by a pixel, so that the next frame shows still contrast."""
        self._trembling = True
        np.copyto(self._shaken, self._receptors)  # the padding must not make an edge
        _, (rows, columns) = overlap(frame, *self._motor.corner(SIDE), SIDE)
        inner = self._receptors[rows, columns]
        dx, dy = self._random.choice(_TREMORS)
        height, width = inner.shape
        self._shaken[rows, columns][_shifted(dy, height), _shifted(dx, width)] = inner[
            _shifted(-dy, height), _shifted(-dx, width)
        ]

    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        return self.centre[0] + dx, self.centre[1] + dy

    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause]:
        """The pixel to land on, and what the winning fields were answering to."""
        cause: Cause = "motion"
        if self._trembling:
            reach = 4 + round(0.2 * max(abs(dx), abs(dy)))
            near = round(SIDE // 2 + dx) - reach, round(SIDE // 2 + dy) - reach, 2 * reach + 1
            now, before = overlap(self._receptors, *near)[0], overlap(self._horizontals, *near)[0]
            if cv2.norm(now, before, cv2.NORM_INF) <= self._amacrine / 2:
                cause = "jitter"
        return *self.pinpoint(dx, dy), cause

    def watched(self) -> None:
        """The paper's eye follows nothing between saccades."""

    def let_go(self) -> None:
        self._trembling = False

    def _cut(self, frame: np.ndarray, window: np.ndarray) -> None:
        part, place = overlap(frame, *self._motor.corner(SIDE), SIDE)
        window[place] = part if part.ndim == 2 else cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)


def _shifted(by: int, length: int) -> slice:
    return slice(max(by, 0), length + min(by, 0))


@kernel
def rectify(receptors: np.ndarray, horizontals: np.ndarray, bipolars: np.ndarray) -> int:
    """Equations 3 and 4, added. Returns the largest bipolar."""
    now, before, out = receptors.reshape(-1), horizontals.reshape(-1), bipolars.reshape(-1)
    largest = np.uint8(0)
    for i in range(out.size):
        change = np.uint8(max(now[i], before[i]) - min(now[i], before[i]))
        out[i] = change
        largest = max(largest, change)
    return int(largest)
