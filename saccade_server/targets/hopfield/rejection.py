"""Scores a match, so that it can be rejected. The network settles on some template whatever it is shown."""

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.numeric import clamp
from saccade_server.targets.hopfield.windows import CellGrid

MIN_CONFIDENCE = 0.8
# Penalties in Fisher's z, the atanh of a correlation. Tuned on photos with and without digits.
PLAINNESS_COST = 0.35
COARSENESS_COST = 0.84
DISTANCE_COST = 0.16
RICH_EIGENVALUE = 10.0  # a unit template is plain if its structure tensor has an eigenvalue below this
FINE_ENERGY_SHARE = 0.54  # a template is coarse if a blur of one cell leaves more of its energy than this
NEAR_CELLS = 8.0  # a match this close to the gaze has no penalty for distance


def confidence(window: np.ndarray, template: np.ndarray, grid: CellGrid, distance_cells: float) -> float:
    """NCC in 0..1, reduced for plain, coarse or distant matches, which arise more easily by chance.

    It averages a band-passed NCC, which compares strokes, and a low-passed NCC, which ignores noise.
    """
    taper = grid.taper
    down, across = _filters(grid.rows), _filters(grid.cols)
    pair = np.array([window, template]).reshape(2, *taper.shape)
    bare = pair / taper
    soft = down.soft @ pair @ across.soft.T
    strokes = (down.fine @ bare @ across.fine.T - down.broad @ bare @ across.broad.T) * taper
    coarseness = math.log(_products(soft)[2] / FINE_ENERGY_SHARE + 1e-9)
    plain = PLAINNESS_COST * plainness(template, grid)
    chance = max(plain + COARSENESS_COST * coarseness, plain / 3)  # even a thin bar is common in photos
    chance += DISTANCE_COST * math.log(max(distance_cells / NEAR_CELLS, 1))
    return max(math.tanh((_fisher(strokes) + _fisher(soft)) / 2 - chance), 0.0)


def _products(pair: np.ndarray) -> tuple[float, float, float]:
    a, b = pair.reshape(2, -1)
    return float(a @ a), float(a @ b), float(b @ b)


def _fisher(pair: np.ndarray) -> float:
    aa, ab, bb = _products(pair)
    return math.atanh(clamp(ab / math.sqrt(aa * bb + 1e-12), -0.999, 0.999))


def plainness(template: np.ndarray, grid: CellGrid) -> float:
    """From the structure tensor's smaller eigenvalue: 0 with edges at all angles, more for a bar or blob."""
    down, across = _filters(grid.rows), _filters(grid.cols)
    bare = template.reshape(grid.taper.shape) / grid.taper
    gradients = np.array([down.blend @ bare @ across.slope.T, down.slope @ bare @ across.blend.T])
    xx, xy, yy = _products(gradients * grid.taper)
    weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    return math.log(RICH_EIGENVALUE / clamp(weakest, RICH_EIGENVALUE / 10, RICH_EIGENVALUE))


class _Filters(NamedTuple):
    """Filters along one axis, as matrices. On so small a window, a matrix product beats a convolution."""

    fine: np.ndarray  # Gaussians, with sigmas of 0.7, 1 and 1.5 cells
    soft: np.ndarray
    broad: np.ndarray
    blend: np.ndarray  # the two halves of the Sobel filter
    slope: np.ndarray


@lru_cache(maxsize=256)
def _filters(length: int) -> _Filters:
    kernels = [cv2.getGaussianKernel(13, sigma) for sigma in (0.7, 1.0, 1.5)]
    kernels += list(np.array([[1.0, 2, 1], [-1, 0, 1]])[..., None])
    identity = np.eye(length, dtype=np.float32)
    return _Filters(*(cv2.filter2D(identity, -1, taps, borderType=cv2.BORDER_REPLICATE) for taps in kernels))
