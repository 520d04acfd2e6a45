"""Measures the motion of the target, and of the background around it, by sparse Lucas-Kanade optical flow.

A grid of points on the target and two rings around it are tracked from the last frame, and a similarity is
fitted robustly to each set. This follows what templates cannot: a tumble, or a quick change of size.
Points are complex, x + iy. Lengths are in cells, about a tenth of the target's side, unless they say pixels.
"""

import cmath
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import clamp
from saccade_server.targets.lock.fitting import Warp, fit_similarity, fit_warp
from saccade_server.targets.lock.pose import Pose, inverse, similarity
from saccade_server.targets.lock.window import SAMPLES, Patch, Window

_GRID_SIDE = 6
_ON_TARGET = _GRID_SIDE**2  # these points come first
_RINGS = (2.5, 16), (6.0, 20)  # the distance beyond the box, and the number of points
_TOLERANCE = 0.25  # for an inlier
_MIN_TOLERANCE_PX = 0.5
_HALF_WEIGHT_ERROR = 14.0  # grey levels of tracking residual
_MIN_RING_INLIERS = 4.5  # to overrule the global estimate of the camera's motion
_STILL_WEIGHT = 0.3  # of a point in a moving target's box that goes with the background
_SMALL_CELL_PX = 2.2  # below this, the tracking window is doubled to hold enough pixels
_CRITERIA = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 6, 0.03


class FlowEstimate(NamedTuple):
    background: np.ndarray  # the map from the last frame's pixels to this one's, around the target
    x: float  # the target's new centre, in pixels
    y: float
    warp: Warp
    coherence: float  # the weighted share of the target's points that are inliers
    relative_speed: float  # the target's shift against the background in this frame

    @property
    def moving(self) -> bool:
        """Whether the box holds something that clearly moves against the background."""
        return self.coherence > 0.5 and self.relative_speed > _TOLERANCE


class SparseFlow:
    def __init__(self, width: float, height: float) -> None:
        steps = (np.arange(_GRID_SIDE) + 0.5) / _GRID_SIDE - 0.5
        grid = (steps + 1j * steps[:, None]).ravel()
        self._centrality = np.exp(-4 * abs(grid) ** 2)
        self._priors = self._centrality.copy()
        points = [grid.real * width + 1j * grid.imag * height]
        for beyond, count in _RINGS:
            ring = np.exp(2j * np.pi * (np.arange(count) + beyond) / count)
            ring /= np.maximum(abs(ring.real), abs(ring.imag))
            points.append(ring.real * (width / 2 + 1 + beyond) + 1j * ring.imag * (height / 2 + 1 + beyond))
        self._points = np.concatenate(points)

    def update_weights(self, window: Window, target: Pose) -> None:
        """Weigh each point of the grid by how likely it is to lie on the target, and not on background."""
        to_cells = inverse(window.pose.matrix(1, *window.reliability.shape)) @ target.matrix()
        _sample_priors(self._points, to_cells, window.foreground, window.reliability, self._priors)
        self._priors *= self._centrality

    def measure(
        self, before: Patch, last: Pose, patch: Patch, camera: np.ndarray, target_motion: float
    ) -> FlowEstimate:
        """Track from `before`, where the target had the pose `last`, to a patch at its predicted pose."""
        pixels, shifts, weights = self._track(before, last, patch, camera)
        centre = complex(last.x, last.y)
        points = (pixels - centre) / last.cell
        shifts = shifts / last.cell
        limit = max(_TOLERANCE, _MIN_TOLERANCE_PX / last.cell)

        ring = slice(_ON_TARGET, None)
        inliers = np.empty_like(weights[ring])
        shift, warp = fit_similarity(points[ring], shifts[ring], weights[ring], 0.7 * limit, 300.0, inliers)
        if inliers.sum() < _MIN_RING_INLIERS:
            warp = complex(camera[0, 0] - 1, camera[1, 0])
            shift = (warp * centre + complex(camera[0, 2], camera[1, 2])) / last.cell
        background = similarity(centre, centre + shift * last.cell, 1 + warp)

        points, shifts, weights = (values[:_ON_TARGET] for values in (points, shifts, weights))
        discount = np.where(abs(shifts - shift - warp * points) < limit, _STILL_WEIGHT**target_motion, 1.0)
        weights = weights * self._priors * discount
        inliers = np.empty(_ON_TARGET)
        ridge = 8 * weights.sum() / _ON_TARGET + 1e-6
        own_shift, _ = fit_similarity(points, shifts, weights, 1.5 * limit, ridge, inliers)
        upright = cmath.exp(-1j * last.angle)
        change = Warp(*fit_warp(points * upright, shifts * upright, inliers))
        coherence = float((inliers / discount).sum() / self._priors.sum())
        centre += own_shift * last.cell
        return FlowEstimate(background, centre.real, centre.imag, change, coherence, abs(own_shift - shift))

    def _track(self, before: Patch, last: Pose, patch: Patch, camera: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each point's position in the last frame and its shift, in pixels, and its weight."""
        count = len(self._points)
        pixels, shifts = np.empty((2, count), complex)
        seeds = np.empty((2, count, 2), np.float32)
        to_frame = patch.pose.matrix(SAMPLES, *patch.grey.shape)
        to_last_patch = inverse(before.pose.matrix(SAMPLES, *patch.grey.shape))
        maps = last.matrix(), to_last_patch, camera, inverse(to_frame)
        _seed(self._points, maps, complex(patch.pose.x, patch.pose.y), pixels, seeds)
        side, levels = (8, 2) if last.cell > _SMALL_CELL_PX else (16, 1)
        tracked = cv2.calcOpticalFlowPyrLK(
            before.grey,
            patch.grey,
            prevPts=seeds[0],
            nextPts=seeds[1],
            winSize=(side, side),
            maxLevel=levels,
            criteria=_CRITERIA,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            minEigThreshold=2e-4,
        )
        weights = np.empty(count)
        _read_shifts(pixels, tracked, to_frame, patch.frame_size, shifts, weights)
        return pixels, shifts, weights


@kernel
def _warp_point(m: np.ndarray, point: complex) -> complex:
    x, y = point.real, point.imag
    return complex(m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2])


@kernel
def _seed(points: np.ndarray, maps: tuple, predicted: complex, pixels: np.ndarray, seeds: np.ndarray) -> None:
    """Put each point's last position in `pixels`, and its start and guessed end in each patch in `seeds`."""
    to_frame, to_last_patch, camera, to_patch = maps
    own_shift = predicted - _warp_point(camera, _warp_point(to_frame, 0j))
    for k in range(len(points)):
        pixel = pixels[k] = _warp_point(to_frame, points[k])
        start = _warp_point(to_last_patch, pixel)
        end = _warp_point(to_patch, _warp_point(camera, pixel) + own_shift * (k < _ON_TARGET))
        seeds[0, k, 0], seeds[0, k, 1] = start.real, start.imag
        seeds[1, k, 0], seeds[1, k, 1] = end.real, end.imag


@kernel
def _read_shifts(
    pixels: np.ndarray, tracked: tuple, m: np.ndarray, size: tuple, shifts: np.ndarray, weights: np.ndarray
) -> None:
    """`m` maps the new patch to the frame. A point has no weight if it was lost, or lay outside the frame."""
    ends, found, errors = tracked
    width, height = size
    for k in range(len(pixels)):
        shifts[k] = weights[k] = 0.0
        if found[k, 0] and 0 < pixels[k].real < width - 1 and 0 < pixels[k].imag < height - 1:
            shifts[k] = _warp_point(m, complex(float(ends[k, 0]), float(ends[k, 1]))) - pixels[k]
            weights[k] = 1 / (1 + (errors[k, 0] / _HALF_WEIGHT_ERROR) ** 2)


@kernel
def _sample_priors(
    points: np.ndarray, to_cells: np.ndarray, foreground: np.ndarray, reliability: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(out)):
        point = _warp_point(to_cells, points[k])
        row = clamp(int(point.imag + 0.5), 0, foreground.shape[0] - 1)
        col = clamp(int(point.real + 0.5), 0, foreground.shape[1] - 1)
        out[k] = (foreground[row, col] + 0.1) * (reliability[row, col] ** 2 + 0.01)
