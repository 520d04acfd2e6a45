"""Whether a window really shows the template that the network settled on. The network always settles on one."""

import math

import cv2
import numpy as np

from saccade_server.targets.windows import Grid, blurred

ACCEPTED = 0.8
# Fitted to digits in photos against photos without any. They add in Fisher's z, the atanh of a correlation.
DETAIL_SHARE, PLAINNESS_COST, DISTANCE_COST = 0.74, 0.27, 0.08
RICH = 10.0  # see _plainness
NEAR_CELLS = 8.0


def confidence(window: np.ndarray, template: np.ndarray, grid: Grid, distance_cells: float) -> float:
    """A correlation in 0..1, marked down where chance would more easily have brought it about.

    It leaves out the finest detail, which is noise, and weighs strokes above broad patches, which any photo has.
    """
    taper = grid.taper
    pair = np.dstack([window.reshape(taper.shape), template.reshape(taper.shape)])
    bare = pair / taper[..., None]
    detail = (blurred(bare, 0.7) - blurred(bare, 1.5)) * taper[..., None]
    z = DETAIL_SHARE * _fisher(detail) + (1 - DETAIL_SHARE) * _fisher(blurred(pair, 1.0))
    z -= PLAINNESS_COST * _plainness(bare[..., 1], taper)
    z -= DISTANCE_COST * math.log(max(distance_cells / NEAR_CELLS, 1))
    return max(math.tanh(z), 0.0)


def _fisher(pair: np.ndarray) -> float:
    columns = pair.reshape(-1, 2)
    (aa, ab), (_, bb) = (columns.T @ columns).tolist()
    return math.atanh(min(max(ab / math.sqrt(aa * bb + 1e-12), -0.999), 0.999))


def _plainness(template: np.ndarray, taper: np.ndarray) -> float:
    """0 for a pattern with edges of every slope; more for one like a bar, a blob or a lone edge."""
    gx, gy = (cv2.Sobel(template, -1, dx, 1 - dx, borderType=cv2.BORDER_REPLICATE) * taper for dx in (1, 0))
    xx, xy, yy = float(np.vdot(gx, gx)), float(np.vdot(gx, gy)), float(np.vdot(gy, gy))
    weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    return math.log(RICH / min(max(weakest, RICH / 10), RICH))
