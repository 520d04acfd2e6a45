"""The live bank of simple cells: inseparable MEG fields for 8 directions, at several sizes.

Equation 3 is the real part of a product of complex factors in x, y and t. The factor in time is the same
for every cell, so it runs once on the receptors, and the factors in space follow.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from saccade_server.kernel import kernel
from saccade_server.vision.gabor import Field

SIZES = 3  # each twice the last
AXES = 4  # 0, 45, 90 and 135 degrees; each serves two opposite directions
REACH = 3  # taps on either side; `respond` is written out for this many
FIELD = Field(wx=2 * math.pi / 5, sx=2.2, sy=2.2, phase=0.0, t2=0.045)  # in receptors
LONGEST_DT_S = 0.05  # at half the field's period, 0.12 s, opposite directions would look alike


def _taps(frequency: float, phase: float) -> np.ndarray:
    x = np.arange(-REACH, REACH + 1)
    return replace(FIELD, wx=frequency, phase=phase).static(x, 0.0) / replace(FIELD, wx=0.0).static(x, 0.0).sum()


_SINE, _SLANT = -math.pi / 2, FIELD.wx / math.sqrt(2)
# Along a bar; even and odd across it; even and odd at 45 degrees to it.
TAPS = np.array(
    [_taps(0, 0), _taps(FIELD.wx, 0), _taps(FIELD.wx, _SINE), _taps(_SLANT, 0), _taps(_SLANT, _SINE)], np.float32
)


class SimpleCells:
    """`energies[size]` is (2, AXES, rows, cols), with a cell at every second point of that size's lattice.

    [0] is how much more the cells for each axis's direction answer than those for the opposite one;
    [1] is the answer of both together.
    """

    def __init__(self, rows: int, cols: int) -> None:
        self._stages = np.zeros((2, 2, rows, cols), np.float32)  # two filters, each real and imaginary
        self._lines = np.zeros((2, len(TAPS), cols + 2 * REACH), np.float32)
        self._answers = np.zeros((2, 8, (cols + 1) // 2), np.float32)
        self._lattices = [self._stages[1]]
        self.energies = []
        for _ in range(SIZES):
            rows, cols = (rows + 1) // 2, (cols + 1) // 2
            self._lattices.append(np.zeros((2, rows, cols), np.float32))
            self.energies.append(np.zeros((2, AXES, rows, cols), np.float32))
        self._lattices.pop()

    def memories(self) -> np.ndarray:
        """The planes that hold the past, which must move with the picture when the camera does."""
        return self._stages.reshape(4, *self._stages.shape[2:])

    def step(self, change: np.ndarray, dt: float) -> None:
        """Take the receptors' change since the last frame."""
        pole = FIELD.pole(min(dt, LONGEST_DT_S))
        filter_in_time(change, pole.real, pole.imag, self._stages)
        for size, lattice in enumerate(self._lattices):
            if size:
                for finer, coarser in zip(self._lattices[size - 1], lattice, strict=True):
                    cv2.pyrDown(finer, coarser)
            respond(lattice, TAPS, self._lines, self._answers, self.energies[size])


@kernel
def filter_in_time(change: np.ndarray, pole_real: float, pole_imag: float, stages: np.ndarray) -> None:
    """first = pole first + change; second = pole second + first."""
    a, b = np.float32(pole_real), np.float32(pole_imag)
    # Keeps a still picture's memory from decaying into denormal numbers, which are slow.
    trickle = np.float32(1e-6)
    for row in range(change.shape[0]):
        for col in range(change.shape[1]):
            real, imag = stages[0, 0, row, col], stages[0, 1, row, col]
            stages[0, 0, row, col] = a * real - b * imag + change[row, col] + trickle
            stages[0, 1, row, col] = a * imag + b * real
        for col in range(change.shape[1]):
            real, imag = stages[1, 0, row, col], stages[1, 1, row, col]
            stages[1, 0, row, col] = a * real - b * imag + stages[0, 0, row, col]
            stages[1, 1, row, col] = a * imag + b * real + stages[0, 1, row, col]


# For each of the 8 separable products: the taps down the columns, then those along the rows.
_DOWN = (0, 0, 1, 2, 3, 4, 3, 4)
_ALONG = (1, 2, 0, 0, 3, 4, 4, 3)


@kernel
def respond(
    lattice: np.ndarray, taps: np.ndarray, lines: np.ndarray, answers: np.ndarray, energies: np.ndarray
) -> None:
    """Apply the fields' factors in space, and square and add each pair of cells in quadrature."""
    rows, cols = lattice.shape[1], lattice.shape[2]
    cells = energies.shape[3]
    for cell_row in range(energies.shape[2]):
        for part in range(2):
            for kind in range(5):
                for col in range(cols + 2 * REACH):
                    lines[part, kind, col] = 0
                for tap in range(2 * REACH + 1):
                    row, weight = 2 * cell_row + tap - REACH, taps[kind, tap]
                    if 0 <= row < rows:
                        for col in range(cols):
                            lines[part, kind, col + REACH] += weight * lattice[part, row, col]
            for product in range(8):
                line, w = lines[part, _DOWN[product]], taps[_ALONG[product]]
                w0, w1, w2, w3, w4, w5, w6 = w[0], w[1], w[2], w[3], w[4], w[5], w[6]
                for cell in range(cells):
                    x = 2 * cell
                    left = w0 * line[x] + w1 * line[x + 1] + w2 * line[x + 2]
                    right = w4 * line[x + 4] + w5 * line[x + 5] + w6 * line[x + 6]
                    answers[part, product, cell] = left + w3 * line[x + 3] + right
            for cell in range(cells):  # the angle-sum rules turn the last four into the two diagonals
                cc, ss = answers[part, 4, cell], answers[part, 5, cell]
                sc, cs = answers[part, 6, cell], answers[part, 7, cell]
                answers[part, 4, cell], answers[part, 5, cell] = cc + ss, sc - cs
                answers[part, 6, cell], answers[part, 7, cell] = cc - ss, sc + cs
        for axis in range(AXES):
            even = (0, 4, 2, 6)[axis]
            sign = np.float32(2 if axis < 2 else -2)  # rows run downward, and angles upward
            for cell in range(cells):
                a, b = answers[0, even, cell], answers[0, even + 1, cell]
                c, d = answers[1, even, cell], answers[1, even + 1, cell]
                energies[0, axis, cell_row, cell] = sign * (a * d - b * c)
                energies[1, axis, cell_row, cell] = a * a + b * b + c * c + d * d
