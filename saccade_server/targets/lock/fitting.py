"""Fits a shift and a change of shape to weighted point motions. Points and shifts are complex, x + iy."""

from typing import NamedTuple

import numpy as np

from saccade_server.jit import kernel

_RIDGE = 0.3  # squared cells: points that lie closer together say little about shape
_ONE_SIDED_SHARE = 0.18  # of growth along one axis alone, which counts as a change of size
_MAX_WARP = 0.35  # growth or rotation in one frame


class Warp(NamedTuple):
    """A small change of shape: the relative growth of width and of height, and a rotation in radians."""

    growth_x: float = 0.0
    growth_y: float = 0.0
    rotation: float = 0.0

    @property
    def growth(self) -> float:
        """Mostly what both axes agree on, since a box that snags on the background grows along one."""
        x, y, _ = self
        agreed = 2 * x * y / (x + y) if x * y > 0 else 0.0
        return agreed + _ONE_SIDED_SHARE * ((x + y) / 2 - agreed)

    @property
    def stretch(self) -> float:
        return (self.growth_x - self.growth_y) / 2

    def times(self, share: float) -> "Warp":
        return Warp(share * self.growth_x, share * self.growth_y, share * self.rotation)


@kernel
def _weighted_sums(
    points: np.ndarray, shifts: np.ndarray, weights: np.ndarray
) -> tuple[float, complex, complex]:
    total = 1e-9
    point_sum = shift_sum = 0j
    for k in range(len(points)):
        total += weights[k]
        point_sum += weights[k] * points[k]
        shift_sum += weights[k] * shifts[k]
    return total, point_sum, shift_sum


@kernel
def fit_warp(points: np.ndarray, shifts: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """A Warp's fields, by affine least squares. Both axes must show a rotation: walking legs only shear."""
    total, point_sum, shift_sum = _weighted_sums(points, shifts, weights)
    xx = yy = _RIDGE * total
    xy = 0.0
    along_x = along_y = 0j
    for k in range(len(points)):
        point = points[k] - point_sum / total
        shift = (shifts[k] - shift_sum / total) * weights[k]
        xx += weights[k] * point.real**2
        yy += weights[k] * point.imag**2
        xy += weights[k] * point.real * point.imag
        along_x += shift * point.real
        along_y += shift * point.imag
    scale = 1 / (xx * yy - xy * xy)
    by_x = (along_x * yy - along_y * xy) * scale
    by_y = (along_y * xx - along_x * xy) * scale
    a, b = by_x.imag, -by_y.real  # the rotation of each axis
    return by_x.real, by_y.imag, 2 * a * b / (a + b) if a * b > 0 else 0.0


@kernel
def fit_similarity(
    points: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    ridge: float,
    inliers: np.ndarray,
) -> tuple[complex, complex]:
    """Fit `shift + warp * point` by RANSAC on fixed samples, then IRLS. Leaves final weights in `inliers`."""
    count = len(points)
    best = -1.0
    shift = warp = 0j
    for trial in range(2 * count):  # each point alone, then with a fixed partner
        i = trial % count
        j = (7 * i + count // 2 + 5) % count
        paired = trial >= count
        if weights[i] <= 0 or (paired and (weights[j] <= 0 or points[i] == points[j])):
            continue
        trial_warp = (shifts[j] - shifts[i]) / (points[j] - points[i]) if paired else 0j
        trial_shift = shifts[i] - trial_warp * points[i]
        score = 0.0
        for k in range(count):
            error = shifts[k] - trial_shift - trial_warp * points[k]
            score += weights[k] * max(1 - (error.real**2 + error.imag**2) / tolerance**2, 0.0)
        if score > best and abs(trial_warp) < _MAX_WARP:
            best = score
            shift, warp = trial_shift, trial_warp
    for _ in range(3):  # with Tukey's biweight
        for k in range(count):
            error = shifts[k] - shift - warp * points[k]
            closeness = max(1 - (error.real**2 + error.imag**2) / (2 * tolerance) ** 2, 0.0)
            inliers[k] = weights[k] * closeness**2
        total, point_sum, shift_sum = _weighted_sums(points, shifts, inliers)
        mean_point = point_sum * (1 / total)
        mean_shift = shift_sum * (1 / total)
        covariance = 0j
        variance = ridge
        for k in range(count):
            point = points[k] - mean_point
            covariance += inliers[k] * (shifts[k] - mean_shift) * point.conjugate()
            variance += inliers[k] * (point.real**2 + point.imag**2)
        warp = covariance * (1 / variance)
        shift = mean_shift - warp * mean_point
    return shift, warp
