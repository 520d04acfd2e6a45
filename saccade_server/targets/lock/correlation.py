"""Small operations on maps of scores, whose places are counted in cells from the middle."""

import functools
import math

import cv2
import numpy as np

from saccade_server.jit import kernel

_CANDIDATES = 3
_HOPELESS = 0.7  # of the best candidate's score
REACH = 2  # cells that a field looks to each side of where it is expected
ENERGY_FLOOR = (
    0.02  # a cell's squared length, below which a field's responses fade instead of being normalised
)


@functools.cache
def steps(count: int) -> np.ndarray:
    return np.arange((1 - count) / 2, count / 2, dtype=np.float32)


def bell(count: int, centre: float, width: float) -> np.ndarray:
    values: np.ndarray = np.exp(np.square(steps(count) - centre) * (-0.5 / width**2))
    return values


def bump(side: int, x: float, y: float, wide: float, high: float) -> np.ndarray:
    values: np.ndarray = bell(side, y, high)[:, None] * bell(side, x, wide)
    return values


def centroid(weights: np.ndarray, x: float, y: float) -> tuple[float, float]:
    """From the middle, in cells; (x, y) if there is no weight."""
    sums, (rows, cols) = cv2.moments(weights), weights.shape
    if sums["m00"] < 1e-6:
        return x, y
    return sums["m10"] / sums["m00"] - (cols - 1) / 2, sums["m01"] / sums["m00"] - (rows - 1) / 2


def maxima(scores: np.ndarray) -> list[tuple[int, int]]:
    """The best few local maxima that leave a vote its reach, strongest first."""
    inner = scores[REACH:-REACH, REACH:-REACH].astype(np.float32)
    found: list[tuple[int, int]] = []
    least = -math.inf
    for _ in range(_CANDIDATES):
        _, score, _, (left, top) = cv2.minMaxLoc(inner)
        if score < least:
            break
        found.append((top + REACH, left + REACH))
        least = max(least, _HOPELESS * score)
        inner[max(top - 2, 0) : top + 3, max(left - 2, 0) : left + 3] = -1
    return found


@kernel
def correlate(features: np.ndarray, weights: np.ndarray, responses: np.ndarray) -> None:
    """The dot product of `weights` with the features at every place where they fit: four or more a row."""
    cells, own = features.reshape(features.size), weights.reshape(weights.size)
    one, run = np.uint64(weights.shape[2]), np.uint64(weights.shape[1] * weights.shape[2])
    two, three = one + one, one + one + one
    for y in range(responses.shape[0]):
        for first in range(0, responses.shape[1], 4):  # four places share each load of a weight
            x = min(first, responses.shape[1] - 4)
            a = b = c = d = np.float32(0)
            for row in range(weights.shape[0]):
                start, at = np.uint64((y + row) * features.shape[1] + x) * one, np.uint64(row) * run
                for i in range(run):
                    weight = own[at + i]
                    a += weight * cells[start + i]
                    b += weight * cells[start + i + one]
                    c += weight * cells[start + i + two]
                    d += weight * cells[start + i + three]
            responses[y, x], responses[y, x + 1], responses[y, x + 2], responses[y, x + 3] = a, b, c, d


def ncc_map(features: np.ndarray, energy: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The normalised dot product of `weights` with the features, at every place where they fit."""
    high, wide = weights.shape[:2]
    rows, cols = features.shape[0] - high + 1, features.shape[1] - wide + 1
    responses = np.empty((rows, cols), np.float32)
    correlate(features, weights, responses)
    squares = cv2.boxFilter(energy, -1, (wide, high), anchor=(0, 0), normalize=False)[:rows, :cols]
    responses /= np.sqrt(squares + ENERGY_FLOOR * high * wide)
    return responses
