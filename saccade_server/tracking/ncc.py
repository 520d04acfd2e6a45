"""Template matching by weighted normalised cross-correlation (NCC), on small grey patches about a box."""

import math

import numpy as np

from saccade_server.files.frame import Frame, as_bytes
from saccade_server.geometry import Box
from saccade_server.jit import arrays, kernel
from saccade_server.numeric import clamp, subpixel_peak

SIDE = 32  # of a patch, in cells
REACH = 5  # the search radius, in cells
CELLS = SIDE - 2 * REACH  # across the box, and so across the template
_SPAN = (CELLS - 1) * SIDE + CELLS  # from a template's first cell to its last, in a flattened patch
_FIRST = REACH * SIDE + REACH
GRAIN = 2.0  # grey levels of contrast below which a patch is taken to be blank


def _weights() -> np.ndarray:
    """A Gaussian, as a box's rim is mostly background. It is zero in the gaps between the template's rows."""
    bell = np.exp(-(np.linspace(-1, 1, CELLS) ** 2) / (2 * 0.6**2))
    sheet = np.zeros((CELLS, SIDE), np.float32)
    sheet[:, :CELLS] = np.outer(bell, bell) / bell.sum() ** 2
    return sheet.ravel()[:_SPAN].copy()


WEIGHTS = _weights()


def patch_of(frame: Frame, box: Box) -> np.ndarray:
    """The box and a margin of REACH cells, resampled to SIDE x SIDE cells and flattened."""
    x, y, width, height = box
    plane, step = frame.reduced(min(width, height) / CELLS)
    pixels, channels, row_bytes = as_bytes(plane)
    layout = plane.shape[1], plane.shape[0], channels, row_bytes
    offset = (step - 1) / 2  # of the centre of the plane's first pixel
    cells = step * CELLS
    patch = np.empty(SIDE * SIDE, np.float32)
    gain = float(frame.plane_gain)
    sample(
        pixels, layout, (x - offset) / step, (y - offset) / step, width / cells, height / cells, gain, patch
    )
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
    """Each cell is the mean of four bilinear samples, of green if there is colour. Edges are replicated."""
    u64, f32 = np.uint64, np.float32
    width, height, channels, row_bytes = layout
    points = 2 * SIDE
    columns = arrays.empty(points, np.uint64)
    shares = arrays.empty(points, np.float32)
    beside = u64(channels if width > 1 else 0)
    for i in range(points):
        at = clamp(x + (i - SIDE + 0.5) * cell_width / 2, 0.0, width - 1.0)
        whole = max(min(int(at), width - 2), 0)
        columns[i] = whole * channels + channels // 2
        shares[i] = at - whole
    for cell in range(SIDE * SIDE):
        patch[cell] = 0
    for j in range(points):
        at = clamp(y + (j - SIDE + 0.5) * cell_height / 2, 0.0, height - 1.0)
        upper = u64(int(at) * row_bytes)
        lower = u64(min(int(at) + 1, height - 1) * row_bytes)
        share = f32(at - int(at))
        for i in range(points):
            a, b = f32(pixels[upper + columns[i]]), f32(pixels[upper + columns[i] + beside])
            c, d = f32(pixels[lower + columns[i]]), f32(pixels[lower + columns[i] + beside])
            above = a + shares[i] * (b - a)
            below = c + shares[i] * (d - c)
            patch[u64(j // 2 * SIDE + i // 2)] += f32(gain / 4) * (above + share * (below - above))


@kernel
def match(
    patch: np.ndarray, template: np.ndarray, weights: np.ndarray, penalty: float
) -> tuple[float, float, float]:
    """The best shift in cells, and its NCC. A shift of REACH cells is ranked lower by `penalty`."""
    f32, u64 = np.float32, np.uint64
    side = 2 * REACH + 1
    nccs = arrays.empty(side * side, np.float32)
    centred = arrays.empty(_SPAN, np.float32)
    mean = spread = f32(0)
    for i in range(_SPAN):
        mean += weights[i] * template[i]
    for i in range(_SPAN):
        centred[i] = weights[i] * (template[i] - mean)
        spread += centred[i] * (template[i] - mean)
    best = 0
    highest = -math.inf
    for shift in range(side * side):
        start = u64(shift // side * SIDE + shift % side)
        total = squares = product = f32(0)
        for i in range(_SPAN):
            value = patch[start + u64(i)] - mean
            total += weights[i] * value
            squares += weights[i] * value * value
            product += centred[i] * value
        # Adding GRAIN makes blank match blank, so that a thing of one colour is tracked by its outline.
        nccs[shift] = (product + GRAIN**2) / math.sqrt(
            (spread + GRAIN**2) * (max(squares - total * total, f32(0)) + GRAIN**2)
        )
        score = (
            nccs[shift] - penalty * ((shift // side - REACH) ** 2 + (shift % side - REACH) ** 2) / REACH**2
        )
        if score > highest:
            best = shift
            highest = score
    dx, dy = float(best % side - REACH), float(best // side - REACH)
    if abs(dx) < REACH:
        dx += clamp(subpixel_peak(nccs[best - 1], nccs[best], nccs[best + 1], 1e-4), -0.5, 0.5)
    if abs(dy) < REACH:
        dy += clamp(subpixel_peak(nccs[best - side], nccs[best], nccs[best + side], 1e-4), -0.5, 0.5)
    return dx, dy, float(nccs[best])
