"""The kernels that carry a box from frame to frame: cut a small grey patch, and find a template in it."""

import math

import numpy as np

from saccade_server.files.frame import Frame, as_bytes
from saccade_server.jit import arrays, kernel

SIDE = 32  # of a patch, in cells
REACH = 5  # of the search, each way
CELLS = SIDE - 2 * REACH  # across a box
_SPAN = (CELLS - 1) * SIDE + CELLS  # from a template's first cell to its last, in a flattened patch
_FIRST = REACH * SIDE + REACH
GRAIN = 2.0  # grey levels of contrast below which a patch is taken to be blank


def _weights() -> np.ndarray:
    """Most in the middle, as a box's rim is mostly background. Zero between the template's rows."""
    bell = np.exp(-(np.linspace(-1, 1, CELLS) ** 2) / (2 * 0.6**2))
    sheet = np.zeros((CELLS, SIDE), np.float32)
    sheet[:, :CELLS] = np.outer(bell, bell) / bell.sum() ** 2
    return sheet.ravel()[:_SPAN].copy()


WEIGHTS = _weights()


def patch_of(frame: Frame, x: float, y: float, cell_width: float, cell_height: float) -> np.ndarray:
    """SIDE x SIDE cells about a point, flattened."""
    pixels, channels, row_bytes = as_bytes(frame.plane)
    patch, layout = np.empty(SIDE * SIDE, np.float32), (frame.width, frame.height, channels, row_bytes)
    sample(pixels, layout, float(x), float(y), cell_width, cell_height, float(frame.plane_gain), patch)
    return patch


def template_in(patch: np.ndarray) -> np.ndarray:
    return patch[_FIRST : _FIRST + _SPAN]


@kernel
def sample(
    pixels: np.ndarray,
    layout: tuple[int, int, int, int],
    x: float,
    y: float,
    cell_width: float,
    cell_height: float,
    gain: float,
    patch: np.ndarray,
) -> None:
    """Each cell is the mean of four points, green where there is colour. The frame's edge is repeated."""
    u64, f32 = np.uint64, np.float32
    width, height, channels, row_bytes = layout
    points = 2 * SIDE
    columns, shares = arrays.empty(points, np.uint64), arrays.empty(points, np.float32)
    beside = u64(channels if width > 1 else 0)
    for i in range(points):
        at = min(max(x + (i - SIDE + 0.5) * cell_width / 2, 0.0), width - 1.0)
        whole = max(min(int(at), width - 2), 0)
        columns[i], shares[i] = whole * channels + channels // 2, at - whole
    for cell in range(SIDE * SIDE):
        patch[cell] = 0
    for j in range(points):
        at = min(max(y + (j - SIDE + 0.5) * cell_height / 2, 0.0), height - 1.0)
        upper, lower = u64(int(at) * row_bytes), u64(min(int(at) + 1, height - 1) * row_bytes)
        share = f32(at - int(at))
        for i in range(points):
            a, b = f32(pixels[upper + columns[i]]), f32(pixels[upper + columns[i] + beside])
            c, d = f32(pixels[lower + columns[i]]), f32(pixels[lower + columns[i] + beside])
            above, below = a + shares[i] * (b - a), c + shares[i] * (d - c)
            patch[u64(j // 2 * SIDE + i // 2)] += f32(gain / 4) * (above + share * (below - above))


@kernel
def match(
    patch: np.ndarray, template: np.ndarray, weights: np.ndarray, pull: float
) -> tuple[float, float, float]:
    """The shift in cells that correlates best, less `pull` at the search's rim; and that correlation."""
    f32, u64 = np.float32, np.uint64
    side = 2 * REACH + 1
    fits, centred = arrays.empty(side * side, np.float32), arrays.empty(_SPAN, np.float32)
    mean = spread = f32(0)
    for i in range(_SPAN):
        mean += weights[i] * template[i]
    for i in range(_SPAN):
        centred[i] = weights[i] * (template[i] - mean)
        spread += centred[i] * (template[i] - mean)
    best, highest = 0, -math.inf
    for shift in range(side * side):
        start = u64(shift // side * SIDE + shift % side)
        total = squares = product = f32(0)
        for i in range(_SPAN):
            value = patch[start + u64(i)] - mean
            total += weights[i] * value
            squares += weights[i] * value * value
            product += centred[i] * value
        # The grain makes blank match blank, so a thing of one colour is held by its outline alone.
        fits[shift] = (product + GRAIN**2) / math.sqrt(
            (spread + GRAIN**2) * (max(squares - total * total, f32(0)) + GRAIN**2)
        )
        worth = fits[shift] - pull * ((shift // side - REACH) ** 2 + (shift % side - REACH) ** 2) / REACH**2
        if worth > highest:
            best, highest = shift, worth
    shifts, peak = arrays.empty(2, np.float64), fits[best]
    shifts[0], shifts[1] = best % side - REACH, best // side - REACH
    for axis in range(2):
        if abs(shifts[axis]) < REACH:
            step = side if axis else 1
            before, after = fits[best - step], fits[best + step]
            shifts[axis] += min(max((after - before) / (2 * max(2 * peak - before - after, 1e-4)), -0.5), 0.5)
    return shifts[0], shifts[1], float(peak)
