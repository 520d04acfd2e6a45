"""A coarse NCC scan beyond the S block's range, which finds more places for the network to start from."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.hopfield.templates import TemplateFamily
from saccade_server.targets.hopfield.windows import NOISE_FLOOR, GreyRegion

MIN_RADIUS_CELLS = 7  # lets a large pattern be found from as far away as its own outline
INSET = 0.25  # a start must be this share of the template's side inside the picture


def likely_starts(
    region: GreyRegion, family: TemplateFamily, x: float, y: float, size: float, reach_px: float, count: int
) -> Iterator[tuple[float, float, float]]:
    """Yield the NCC, x and y of the family's best matches about (x, y) at this scale, best first."""
    grid = family.coarse_grid
    pitch = grid.pitch * size
    radius = max(math.ceil(reach_px / pitch), MIN_RADIUS_CELLS)
    cells = region.cells(x, y, grid, size, radius)
    buffers = np.empty((4, cells.size), np.float32)
    best_ncc(cells, family.coarse_templates, family.coarse_weights, buffers)
    scores = buffers[0].reshape(cells.shape)[: 2 * radius + 1, : 2 * radius + 1]
    # Rule out patterns that would lie mostly outside the picture, except in the gaze's own row or column.
    steps = pitch * np.arange(-radius, radius + 1)
    xs, ys = x + steps, y + steps
    inset_x, inset_y = INSET * pitch * grid.cols, INSET * pitch * grid.rows
    scores[((ys < inset_y) | (ys > region.height - 1 - inset_y)) & (steps != 0)] = -1
    scores[:, ((xs < inset_x) | (xs > region.width - 1 - inset_x)) & (steps != 0)] = -1
    for _ in range(count):
        _, ncc, _, (col, row) = cv2.minMaxLoc(scores)
        scores[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3] = -1
        yield ncc, x + (col - radius) * pitch, y + (row - radius) * pitch


@kernel
def best_ncc(cells: np.ndarray, templates: np.ndarray, weights: np.ndarray, buffers: np.ndarray) -> None:
    """The highest weighted NCC with any template, for the window whose top-left corner is at each cell.

    The result is buffers[0], flat and as wide as `cells`. It is undefined where no window fits.
    """
    f32 = np.float32
    width = cells.shape[1]
    flat = cells.reshape(-1)
    count = cells.size - (weights.shape[0] - 1) * width - (weights.shape[1] - 1)
    scores = buffers[0]
    sums = buffers[1]
    squares = buffers[2]
    powers = buffers[3]
    for n in range(templates.shape[0]):
        _correlate(flat, width, templates[n], count, sums)
        for i in range(count):
            scores[i] = max(scores[i], sums[i]) if n else sums[i]
    for i in range(flat.size):
        squares[i] = flat[i] * flat[i]
    _correlate(flat, width, weights, count, sums)
    _correlate(squares, width, weights, count, powers)
    total = f32(0)
    for weight in weights.flat:
        total += weight
    for i in range(count):
        scores[i] /= np.sqrt(max(powers[i] - sums[i] * sums[i] / total, total * f32(NOISE_FLOOR**2)))


@kernel
def _correlate(flat: np.ndarray, width: int, taps: np.ndarray, count: int, out: np.ndarray) -> None:
    """Cross-correlate with a flattened image, five taps to a pass, which vectorises with few stores."""
    cols = taps.shape[1]
    for i in range(count):
        out[i] = 0
    for row in range(taps.shape[0]):
        for col in range(0, cols - 4, 5):
            line = flat[row * width + col :]
            a, b, c, d, e = taps[row, col : col + 5]
            for i in range(count):
                out[i] += a * line[i] + b * line[i + 1] + c * line[i + 2] + d * line[i + 3] + e * line[i + 4]
        for col in range(cols - cols % 5, cols):
            line = flat[row * width + col :]
            tap = taps[row, col]
            for i in range(count):
                out[i] += tap * line[i]
