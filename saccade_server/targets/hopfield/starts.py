"""A coarse look past the S block's edge, for places from which the network should also start."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.hopfield.templates import TemplateFamily
from saccade_server.targets.hopfield.windows import NOISE_FLOOR, GreyRegion

MIN_RADIUS_CELLS = 7  # so a large pattern is seen from as far as its own outline
INSET = 0.25  # of the template's side


def likely_starts(
    region: GreyRegion, family: TemplateFamily, x: float, y: float, size: float, reach_px: float, count: int
) -> Iterator[tuple[float, float, float]]:
    """The likeliest places about (x, y) for one of the family at this size, best first."""
    grid = family.coarse_grid
    pitch = grid.pitch * size
    radius = max(math.ceil(reach_px / pitch), MIN_RADIUS_CELLS)
    cells = region.cells(x, y, grid, size, radius)
    buffers = np.empty((4, cells.size), np.float32)
    best_ncc(cells, family.coarse_templates, family.coarse_weights, buffers)
    scores = buffers[0].reshape(cells.shape)[: 2 * radius + 1, : 2 * radius + 1]
    # A pattern cannot lie mostly outside the picture, though the gaze itself is always a fair place to try.
    steps = pitch * np.arange(-radius, radius + 1)
    ys, xs = y + steps, x + steps
    inset_y, inset_x = INSET * pitch * grid.rows, INSET * pitch * grid.cols
    scores[((ys < inset_y) | (ys > region.height - 1 - inset_y)) & (steps != 0)] = -1
    scores[:, ((xs < inset_x) | (xs > region.width - 1 - inset_x)) & (steps != 0)] = -1
    for _ in range(count):
        _, ncc, _, (col, row) = cv2.minMaxLoc(scores)
        scores[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3] = -1
        yield ncc, x + (col - radius) * pitch, y + (row - radius) * pitch


@kernel
def best_ncc(cells: np.ndarray, templates: np.ndarray, weights: np.ndarray, buffers: np.ndarray) -> None:
    """The largest weighted correlation with any template, for the window whose corner is at each cell.

    The result is buffers[0], flat and as wide as `cells`; where no window fits, it holds rubbish.
    """
    f32 = np.float32
    width, flat = cells.shape[1], cells.reshape(-1)
    count = cells.size - (weights.shape[0] - 1) * width - (weights.shape[1] - 1)
    scores, sums, squares, powers = buffers[0], buffers[1], buffers[2], buffers[3]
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
    """One flat run over all rows for every five taps, which vectorises with few stores."""
    cols = taps.shape[1]
    for i in range(count):
        out[i] = 0
    for row in range(taps.shape[0]):
        for col in range(0, cols - 4, 5):
            line, w = flat[row * width + col :], taps[row, col:]
            w0, w1, w2, w3, w4 = w[0], w[1], w[2], w[3], w[4]
            for i in range(count):
                out[i] += (
                    w0 * line[i] + w1 * line[i + 1] + w2 * line[i + 2] + w3 * line[i + 3] + w4 * line[i + 4]
                )
        for col in range(cols - cols % 5, cols):
            line, w0 = flat[row * width + col :], taps[row, col]
            for i in range(count):
                out[i] += w0 * line[i]
