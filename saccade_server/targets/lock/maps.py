"""Small operations on maps of scores, whose places are counted in cells from the middle."""

import functools
import math

import cv2
import numpy as np

from saccade_server.targets.lock.responses import REACH

_CANDIDATES = 3
_HOPELESS = 0.7  # of the best candidate's score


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
