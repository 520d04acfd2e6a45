"""Cross-correlates a template with a (rows, cols, channels) feature map, and reads the score maps."""

import functools
import math

import cv2
import numpy as np

from saccade_server.geometry import Point
from saccade_server.jit import kernel

REACH = 2  # cells by which a part template may shift each way, and so the border that a peak must leave
ENERGY_FLOOR = 0.02  # added to each cell's squared norm in an NCC, so that blank areas score low
_MAX_PEAKS = 3
_MIN_PEAK_SHARE = 0.7  # of the highest peak


def correlate(features: np.ndarray, template: np.ndarray) -> np.ndarray:
    """The dot product wherever the template fits, by its top left cell. A row needs four such places."""
    rows = features.shape[0] - template.shape[0] + 1
    cols = features.shape[1] - template.shape[1] + 1
    scores = np.empty((rows, cols), np.float32)
    _correlate(features, template, scores)
    return scores


def ncc_map(features: np.ndarray, energy: np.ndarray, template: np.ndarray) -> np.ndarray:
    """NCC, without mean removal, with a template of unit norm. `energy` is each cell's squared norm."""
    rows, cols = template.shape[:2]
    scores = correlate(features, template)
    squares = cv2.boxFilter(energy, -1, (cols, rows), anchor=(0, 0), normalize=False)
    scores /= np.sqrt(squares[: scores.shape[0], : scores.shape[1]] + ENERGY_FLOOR * rows * cols)
    return scores


def normalised(view: np.ndarray) -> np.ndarray:
    return view / (math.sqrt(np.einsum("rck,rck->", view, view)) + 1e-3)


@kernel
def _correlate(features: np.ndarray, template: np.ndarray, scores: np.ndarray) -> None:
    values = features.reshape(features.size)
    weights = template.reshape(template.size)
    cell = np.uint64(template.shape[2])  # unsigned indices spare numba its check for negative ones
    row_length = np.uint64(template.shape[1]) * cell
    for y in range(scores.shape[0]):
        for first in range(0, scores.shape[1], 4):  # four positions share each load of a weight
            x = min(first, scores.shape[1] - 4)
            a = b = c = d = np.float32(0)
            for row in range(template.shape[0]):
                start = np.uint64((y + row) * features.shape[1] + x) * cell
                for i in range(row_length):
                    weight = weights[np.uint64(row) * row_length + i]
                    a += weight * values[start + i]
                    b += weight * values[start + i + cell]
                    c += weight * values[start + i + np.uint64(2) * cell]
                    d += weight * values[start + i + np.uint64(3) * cell]
            scores[y, x], scores[y, x + 1], scores[y, x + 2], scores[y, x + 3] = a, b, c, d


@functools.cache
def axis(count: int) -> np.ndarray:
    """The coordinates of `count` cells from their middle, which is the origin for the functions below."""
    return np.arange((1 - count) / 2, count / 2, dtype=np.float32)


def gaussian(shape: tuple[int, ...], centre: Point, sigma_x: float, sigma_y: float) -> np.ndarray:
    along_x = np.exp(np.square(axis(shape[1]) - centre[0]) * (-0.5 / sigma_x**2))
    along_y = np.exp(np.square(axis(shape[0]) - centre[1]) * (-0.5 / sigma_y**2))
    return along_y[:, None] * along_x


def centroid(weights: np.ndarray, default_x: float, default_y: float) -> Point:
    sums = cv2.moments(weights)
    if sums["m00"] < 1e-6:
        return default_x, default_y
    rows, cols = weights.shape
    return sums["m10"] / sums["m00"] - (cols - 1) / 2, sums["m01"] / sums["m00"] - (rows - 1) / 2


def best_peaks(scores: np.ndarray) -> list[tuple[int, int]]:
    """The row and column of the highest few peaks, best first, by greedy non-maximum suppression."""
    inner = scores[REACH:-REACH, REACH:-REACH].astype(np.float32)
    found: list[tuple[int, int]] = []
    threshold = -math.inf
    for _ in range(_MAX_PEAKS):
        _, score, _, (left, top) = cv2.minMaxLoc(inner)
        if score < threshold:
            break
        found.append((top + REACH, left + REACH))
        threshold = max(threshold, _MIN_PEAK_SHARE * score)
        inner[max(top - 2, 0) : top + 3, max(left - 2, 0) : left + 3] = -1
    return found
