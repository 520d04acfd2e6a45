"""Guesses the box of the thing under a click, by centre-surround contrast of colour histograms."""

import itertools

import cv2
import numpy as np

from saccade_server.geometry import Box
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.window import warp_image

_SIDE = 80  # samples across the square around the click that is considered
_COLOURS = 48
_TYPICAL_SIZE = 1 / 6  # of the frame's shorter side
_SHAPE_PENALTY = 0.1  # on a box's squared log distance from a square of the typical size
_ENLARGEMENT = 1.15  # the box of most contrast lies a little inside the thing
_MIN_SIDE_PX = 12


def box_around(frame: np.ndarray, x: float, y: float) -> Box:
    """Of many boxes that hold the point, the one whose histogram is furthest (chi-squared) from its rim's."""
    shorter = min(frame.shape[:2])
    sample_px = max(0.8 * shorter, 4 * _MIN_SIDE_PX) / _SIDE
    integral = _integral_histogram(frame, x, y, sample_px)
    typical = max(_TYPICAL_SIZE * shorter, _MIN_SIDE_PX) / sample_px
    shifts = np.linspace(-0.3, 0.3, 5)
    boxes = itertools.product(1.2 ** np.arange(-5, 7), 1.3 ** np.arange(-2, 3), shifts, shifts)
    size, aspect, dx, dy = np.array(list(boxes)).T
    half = typical * size * np.array([aspect, 1 / aspect]) / 2
    centre = _SIDE / 2 + 2 * half * [dx, dy]
    low, high = _snap(centre - half), _snap(centre + half)
    inside = _histograms(integral, low, high)
    rim = np.maximum(np.rint(0.25 * typical * size), 2)
    around = _histograms(integral, _snap(low - rim), _snap(high + rim)) - inside
    for counts in (inside, around):
        counts /= np.maximum(counts.sum(axis=1, keepdims=True), 1)
    contrast = (np.square(inside - around) / (inside + around + 1e-6)).sum(axis=1) / 2
    penalty = _SHAPE_PENALTY * (np.log(size) ** 2 + np.log(aspect) ** 2) + 0.3 * (dx**2 + dy**2)
    best = np.argmax((contrast + 0.05) * np.exp(-penalty))
    shift_x, shift_y = ((low + high)[:, best] - _SIDE) / 2 * sample_px
    width, height = np.maximum((high - low)[:, best] * sample_px * _ENLARGEMENT, _MIN_SIDE_PX)
    return Box(float(x + shift_x), float(y + shift_y), float(width), float(height))


def _integral_histogram(frame: np.ndarray, x: float, y: float, sample_px: float) -> np.ndarray:
    """A summed-area table for each of the commonest colours near the point. The rest share the last."""
    mapping = Pose(x, y, sample_px).matrix(2, 2 * _SIDE, 2 * _SIDE)
    patch = warp_image(frame, mapping, (2 * _SIDE, 2 * _SIDE), cv2.BORDER_REFLECT)
    patch = cv2.resize(patch, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).reshape(_SIDE, _SIDE, -1)
    bins = (patch // 32) @ np.array([1, 8, 64][: patch.shape[2]])
    nearness = cv2.getGaussianKernel(_SIDE, _SIDE / 6)
    commonest = np.argsort(-np.bincount(bins.ravel(), (nearness * nearness.T).ravel(), 512), kind="stable")
    ranks = np.minimum(np.argsort(commonest), _COLOURS - 1)[bins]
    sums = np.zeros((_SIDE + 1, _SIDE + 1, _COLOURS), np.float32)
    sums[1:, 1:] = np.eye(_COLOURS, dtype=np.float32)[ranks].cumsum(axis=0).cumsum(axis=1)
    return sums


def _snap(corners: np.ndarray) -> np.ndarray:
    return np.rint(corners).clip(0, _SIDE).astype(int)


def _histograms(sums: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return sums[high[1], high[0]] - sums[low[1], high[0]] - sums[high[1], low[0]] + sums[low[1], low[0]]
