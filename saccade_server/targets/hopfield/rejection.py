"""Whether a window really shows the template that the network settled on, for it always settles on one."""

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.numeric import clamp
from saccade_server.targets.hopfield.windows import CellGrid

MIN_CONFIDENCE = 0.8
# Tuned on digits in photos, against photos without any. They add in Fisher's z, the atanh of a correlation.
PLAINNESS_COST, COARSENESS_COST, DISTANCE_COST = 0.35, 0.84, 0.16
RICH_EIGENVALUE = 10.0  # a unit template is plain if its structure tensor has an eigenvalue below this
FINE_ENERGY_SHARE = 0.54  # nor is it coarse if a blur of one cell leaves only this share of its energy
NEAR_CELLS = 8.0


def confidence(window: np.ndarray, template: np.ndarray, grid: CellGrid, distance_cells: float) -> float:
    """A correlation in 0..1, marked down where chance would more easily have brought it about.

    It is the mean of two: of the strokes alone, and of the whole without its finest detail, which is noise.
    """
    taper = grid.taper
    down, across = _filters(grid.rows), _filters(grid.cols)
    pair = np.array([window, template]).reshape(2, *taper.shape)
    bare, soft = pair / taper, down.soft @ pair @ across.soft.T
    strokes = (down.fine @ bare @ across.fine.T - down.broad @ bare @ across.broad.T) * taper
    coarseness = math.log(_products(soft)[2] / FINE_ENERGY_SHARE + 1e-9)
    plain = PLAINNESS_COST * plainness(template, grid)
    chance = max(plain + COARSENESS_COST * coarseness, plain / 3)  # however thin, a bar is still common
    chance += DISTANCE_COST * math.log(max(distance_cells / NEAR_CELLS, 1))
    return max(math.tanh((_fisher(strokes) + _fisher(soft)) / 2 - chance), 0.0)


def _products(pair: np.ndarray) -> tuple[float, float, float]:
    a, b = pair.reshape(2, -1)
    return float(a @ a), float(a @ b), float(b @ b)


def _fisher(pair: np.ndarray) -> float:
    aa, ab, bb = _products(pair)
    return math.atanh(clamp(ab / math.sqrt(aa * bb + 1e-12), -0.999, 0.999))


def plainness(template: np.ndarray, grid: CellGrid) -> float:
    """0 for a pattern with edges of every slant; more for one like a bar, a blob or a lone edge."""
    down, across = _filters(grid.rows), _filters(grid.cols)
    bare = template.reshape(grid.taper.shape) / grid.taper
    gradients = np.array([down.blend @ bare @ across.slope.T, down.slope @ bare @ across.blend.T])
    xx, xy, yy = _products(gradients * grid.taper)
    weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    return math.log(RICH_EIGENVALUE / clamp(weakest, RICH_EIGENVALUE / 10, RICH_EIGENVALUE))


class _Filters(NamedTuple):
    """Filters along one axis, as matrices: on a window this small, a product is the quickest way."""

    fine: np.ndarray
    soft: np.ndarray
    broad: np.ndarray
    blend: np.ndarray
    slope: np.ndarray


@lru_cache(maxsize=256)
def _filters(length: int) -> _Filters:
    bells = [cv2.getGaussianKernel(13, sigma) for sigma in (0.7, 1.0, 1.5)]
    sobel = np.array([[1.0, 2, 1], [-1, 0, 1]])[..., None]
    identity = np.eye(length, dtype=np.float32)
    all_taps = *bells, *sobel
    return _Filters(*(cv2.filter2D(identity, -1, taps, borderType=cv2.BORDER_REPLICATE) for taps in all_taps))
