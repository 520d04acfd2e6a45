"""The live bank of simple cells: inseparable MEG fields for 8 directions, at three sizes.

Equation 3 is the real part of a product of complex factors in x, y and t. The factor in time is the same
for every cell, so it runs once on the receptors, and the factors in space follow.
"""

import math
from dataclasses import replace

import cv2
import numpy as np
from numpy import float32, uint64

from saccade_server.jit import kernel
from saccade_server.vision.cortex.gabor import GaborField

FIELD = GaborField(wx=math.tau / 5, sx=2.2, sy=2.2, phase=0.0, t2=0.045)  # the smallest, in receptors
SIZE_WEIGHTS = (1.0, 1.5, 1.0)  # each size is twice the last
SPACING = 4  # receptors between two points of `energies`
AXES = 4  # 0, 45, 90 and 135 degrees; each serves two opposite directions
REACH = 3  # taps on either side; the kernels are written out for this many
MAX_DT_S = 0.05  # at half the field's period, 0.12 s, opposite directions would look alike


def _taps(frequency: float, phase: float) -> np.ndarray:
    x = np.arange(-REACH, REACH + 1)
    return replace(FIELD, wx=frequency, phase=phase).static(x, 0) / replace(FIELD, wx=0).static(x, 0).sum()


_SINE = -math.pi / 2  # the phase of an odd field
_SLANT = FIELD.wx / math.sqrt(2)
# Along a bar; even and odd across it; even and odd at 45 degrees to it.
_FACTORS = (0, 0), (FIELD.wx, 0), (FIELD.wx, _SINE), (_SLANT, 0), (_SLANT, _SINE)
TAPS = np.array([_taps(frequency, phase) for frequency, phase in _FACTORS], float32)


class SimpleCells:
    """`energies` is (rows, cols, 2, AXES), summed over sizes.

    [..., 0, :] is the opponent energy, an axis's direction less its opposite. [..., 1, :] is both added.
    """

    def __init__(self, rows: int, cols: int) -> None:
        self._stages = np.zeros((2, 2, rows, cols), float32)  # two filters, each real and imaginary
        # The smallest fields lie at every second receptor. Each lattice is also the next size's input.
        shapes = [(-(-rows // step), -(-cols // step)) for step in (2, 4, 8)]
        self._inputs = [self._stages[1], *(np.zeros((2, *shape), float32) for shape in shapes[:2])]
        self._columns = [np.zeros((5, down, 2 * (across + REACH)), float32) for down, across in shapes]
        self._responses = [np.zeros((2, 2 * AXES, down, across + REACH), float32) for down, across in shapes]
        self.energies = np.zeros((*shapes[1], 2, AXES), float32)

    @property
    def memories(self) -> np.ndarray:
        """The planes that hold the past, which must move with the picture when the camera does."""
        return self._stages.reshape(4, *self._stages.shape[2:])

    def step(self, change: np.ndarray, dt: float) -> None:
        """Take the receptors' change since the last frame."""
        pole = FIELD.pole(min(dt, MAX_DT_S))
        filter_in_time(change, pole.real, pole.imag, self._stages)
        for size, (columns, responses) in enumerate(zip(self._columns, self._responses, strict=True)):
            for part in range(2):
                plane = self._inputs[size][part]
                if size:
                    cv2.pyrDown(self._inputs[size - 1][part], plane)
                filter_down(plane, TAPS, columns)
                filter_across(columns, TAPS, responses[part])
            square(responses)
        fine, middle, coarse = (responses[0] for responses in self._responses)
        gather(fine, middle, coarse, SIZE_WEIGHTS, self.energies.reshape(*self.energies.shape[:2], -1))


@kernel
def filter_in_time(change: np.ndarray, pole_real: float, pole_imag: float, stages: np.ndarray) -> None:
    """first = pole first + change; second = pole second + first."""
    a, b = float32(pole_real), float32(pole_imag)
    flat = change.reshape(-1)
    planes = stages.reshape(4, -1)
    real, imag = planes[0], planes[1]  # unpacking `planes` instead would keep the loops from vectorising
    second_real, second_imag = planes[2], planes[3]
    trickle = float32(1e-4)  # keeps the state from decaying into denormal numbers, which are slow
    for i in range(flat.size):
        real[i], imag[i] = a * real[i] - b * imag[i] + flat[i] + trickle, a * imag[i] + b * real[i]
    for i in range(flat.size):
        x, y = second_real[i], second_imag[i]
        second_real[i], second_imag[i] = a * x - b * y + real[i], a * y + b * x + imag[i]


@kernel
def filter_down(plane: np.ndarray, taps: np.ndarray, columns: np.ndarray) -> None:
    """Filter vertically with each row of taps, at every second row. The border is replicated."""
    last = plane.shape[0] - 1
    for row in range(columns.shape[1]):
        y = 2 * row
        a, b, c, d = plane[max(y - 3, 0)], plane[max(y - 2, 0)], plane[max(y - 1, 0)], plane[y]
        e, f, g = plane[min(y + 1, last)], plane[min(y + 2, last)], plane[min(y + 3, last)]
        for kind in range(5):
            w0, w1, w2, w3 = taps[kind, 0], taps[kind, 1], taps[kind, 2], taps[kind, 3]
            w4, w5, w6 = taps[kind, 4], taps[kind, 5], taps[kind, 6]
            for x in range(plane.shape[1]):
                upper = w0 * a[x] + w1 * b[x] + w2 * c[x]
                columns[kind, row, x + REACH] = upper + w3 * d[x] + w4 * e[x] + w5 * f[x] + w6 * g[x]


@kernel
def filter_across(columns: np.ndarray, taps: np.ndarray, responses: np.ndarray) -> None:
    """Filter horizontally, which gives each axis's even and odd cell.

    One flat run over all rows vectorises without a tail for each; the last REACH cells of a row are unused.
    """
    lines = columns.reshape(5, -1)
    cells = responses.reshape(2 * AXES, -1)
    count = cells.shape[1] - REACH
    for cell in range(2 * AXES):
        line = lines[(0, 0, 3, 4, 1, 2, 3, 4)[cell]]  # the rows of TAPS that filter this cell down and across
        w = taps[(1, 2, 3, 3, 0, 0, 4, 4)[cell]]
        w0, w1, w2, w3, w4, w5, w6 = w[0], w[1], w[2], w[3], w[4], w[5], w[6]
        out = cells[cell]
        for i in range(count):
            left = w0 * line[2 * i] + w1 * line[2 * i + 1] + w2 * line[2 * i + 2] + w3 * line[2 * i + 3]
            out[i] = left + w4 * line[2 * i + 4] + w5 * line[2 * i + 5] + w6 * line[2 * i + 6]
    # The angle-sum rules give the diagonals. Rows run downward and angles upward, hence the signs.
    cos_cos, cos_sin, sin_cos, sin_sin = cells[2], cells[3], cells[6], cells[7]
    vertical = cells[5]
    for i in range(count):
        cc, cs, sc, ss = cos_cos[i], cos_sin[i], sin_cos[i], sin_sin[i]
        cos_cos[i], cos_sin[i], sin_cos[i], sin_sin[i] = cc + ss, sc - cs, cc - ss, -sc - cs
    for i in range(count):
        vertical[i] = -vertical[i]


@kernel
def square(responses: np.ndarray) -> None:
    """Motion energy from the quadrature pairs. The opponent and total energies replace responses[0]."""
    cells = responses.reshape(2, 2 * AXES, -1)
    for axis in range(AXES):
        even, odd = cells[0, 2 * axis], cells[0, 2 * axis + 1]
        late_even, late_odd = cells[1, 2 * axis], cells[1, 2 * axis + 1]
        for i in range(even.size):
            a, b, c, d = even[i], odd[i], late_even[i], late_odd[i]
            even[i] = float32(2) * (a * d - b * c)
            odd[i] = a * a + b * b + c * c + d * d


@kernel
def gather(
    fine: np.ndarray, middle: np.ndarray, coarse: np.ndarray, weights: tuple[float, ...], out: np.ndarray
) -> None:
    """Add the three sizes on the middle one's lattice."""
    last_row, last_col = fine.shape[1] - 1, fine.shape[2] - REACH - 1
    for cell in range(2 * AXES):
        channel = uint64(cell // 2 + cell % 2 * AXES)
        for row in range(out.shape[0]):
            upper, lower = fine[cell, 2 * row], fine[cell, min(2 * row + 1, last_row)]
            same = middle[cell, row]
            wide = coarse[cell, row // 2]
            for col in range(out.shape[1]):
                left, right = uint64(2 * col), uint64(min(2 * col + 1, last_col))
                four = upper[left] + upper[right] + lower[left] + lower[right]
                larger = (
                    float32(weights[1]) * same[col] + float32(weights[2]) * wide[uint64(col) >> uint64(1)]
                )
                out[row, col, channel] = float32(weights[0] / 4) * four + larger
