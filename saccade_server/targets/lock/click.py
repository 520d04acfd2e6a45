"""Chooses a box for a bare click: the one whose colours differ most from those around it."""

import itertools

import cv2
import numpy as np

_SIDE = 80  # samples across the part of the frame that is considered
_COLOURS = 48
_USUAL = 1 / 6  # a subject's size, as a share of the frame's shorter side
_SIZE_DOUBT = 0.1
_OUTLINE = 1.15  # the box that stands out most lies a little inside the thing
_LEAST_PX = 12


def box_around(frame: np.ndarray, x: float, y: float) -> tuple[float, float, float, float]:
    """The centre, width and height of a box that holds the point well inside it."""
    shorter = min(frame.shape[:2])
    pitch = max(0.8 * shorter, 4 * _LEAST_PX) / _SIDE
    sums = _colour_sums(frame, x, y, pitch)
    usual = max(_USUAL * shorter, _LEAST_PX) / pitch
    shifts = np.linspace(-0.3, 0.3, 5)
    size, aspect, dx, dy = np.array(
        list(itertools.product(1.2 ** np.arange(-5, 7), 1.3 ** np.arange(-2, 3), shifts, shifts))
    ).T
    half = usual * size * np.array([aspect, 1 / aspect]) / 2
    centre = _SIDE / 2 + 2 * half * [dx, dy]
    low, high = _on_lattice(centre - half), _on_lattice(centre + half)
    inside = _counts(sums, low, high)
    rim = np.maximum(np.rint(0.25 * usual * size), 2)
    around = _counts(sums, _on_lattice(low - rim), _on_lattice(high + rim)) - inside
    inside, around = (
        counts / np.maximum(counts.sum(axis=1, keepdims=True), 1) for counts in (inside, around)
    )
    contrast = (np.square(inside - around) / (inside + around + 1e-6)).sum(axis=1) / 2
    oddness = _SIZE_DOUBT * (np.log(size) ** 2 + np.log(aspect) ** 2) + 0.3 * (dx**2 + dy**2)
    best = np.argmax((contrast + 0.05) * np.exp(-oddness))
    across, down = ((low + high)[:, best] - _SIDE) / 2 * pitch
    width, height = np.maximum((high - low)[:, best] * pitch * _OUTLINE, _LEAST_PX)
    return float(x + across), float(y + down), float(width), float(height)


def _colour_sums(frame: np.ndarray, x: float, y: float, pitch: float) -> np.ndarray:
    """A summed-area table for each of the commonest colours near the point."""
    step, middle = pitch / 2, _SIDE - 0.5
    mapping = np.array([[step, 0, x - step * middle], [0, step, y - step * middle]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    patch = cv2.warpAffine(frame, mapping, (2 * _SIDE, 2 * _SIDE), flags=flags, borderMode=cv2.BORDER_REFLECT)
    patch = cv2.resize(patch, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).reshape(_SIDE, _SIDE, -1)
    bins = (patch // 32) @ np.array([1, 8, 64][: patch.shape[2]])
    nearness = cv2.getGaussianKernel(_SIDE, _SIDE / 6)
    commonest = np.argsort(-np.bincount(bins.ravel(), (nearness * nearness.T).ravel(), 512), kind="stable")
    ranks = np.minimum(np.argsort(commonest), _COLOURS - 1)[bins]
    sums = np.zeros((_SIDE + 1, _SIDE + 1, _COLOURS), np.float32)
    sums[1:, 1:] = np.eye(_COLOURS, dtype=np.float32)[ranks].cumsum(axis=0).cumsum(axis=1)
    return sums


def _on_lattice(corners: np.ndarray) -> np.ndarray:
    return np.rint(corners).clip(0, _SIDE).astype(int)


def _counts(sums: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return sums[high[1], high[0]] - sums[low[1], high[0]] - sums[high[1], low[0]] + sums[low[1], low[0]]
