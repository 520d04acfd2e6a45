"""The windows Z (equations 2 and 3): patches of the frame, normalised for brightness, slope and contrast."""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import clamp

NOISE_FLOOR = 2.0  # grey levels; a window with less contrast is not amplified further
SOFTENING_PX = 0.5  # without this blur, windows between pixels would be less noisy, and so match better
BORDER_BLUR_PX = 15  # keeps a speck on the picture's edge from being replicated into a stroke
RIM = (0.25, 0.8, 1.0)  # the aperture's weight at 0, 1 and 2 sixteenths from its edge


def grey(picture: np.ndarray) -> np.ndarray:
    return picture if picture.ndim == 2 else cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)


def blurred(pixels: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(pixels, (0, 0), sigma, borderType=cv2.BORDER_REPLICATE) if sigma else pixels


class CellGrid(NamedTuple):
    """The square cells on which a window is sampled."""

    pitch: float  # a cell's side, in pixels
    rows: int
    cols: int

    @classmethod
    def covering(cls, height: float, width: float, cells: int) -> Self:
        """About this many cells, but none smaller than a pixel, and at least four each way."""
        pitch = max(1.0, min(math.sqrt(height * width / cells), min(height, width) / 4))
        return cls(pitch, round(height / pitch), round(width / pitch))

    @property
    def aperture(self) -> np.ndarray:
        """Four flat rows: the paper's window function A, then an orthonormal basis of planes tapered by A.

        A fades at the rim, where blur mixes the background into the pattern.
        """
        return _aperture(self.rows, self.cols)

    @property
    def taper(self) -> np.ndarray:
        return self.aperture[0].reshape(self.rows, self.cols)


@lru_cache(maxsize=1024)
def _aperture(rows: int, cols: int) -> np.ndarray:
    y, x = np.indices((rows, cols))
    taper = np.ones((rows, cols))
    for index, length in ((y, rows), (x, cols)):
        taper *= np.interp(np.minimum(index, length - 1 - index) * 16 / length, range(len(RIM)), RIM)
    planes = [taper, taper * (x - x.mean()), taper * (y - y.mean())]
    return np.array([taper, *(plane / np.linalg.norm(plane) for plane in planes)], np.float32).reshape(4, -1)


def _padded(part: np.ndarray) -> np.ndarray:
    """Add a one-pixel border, which is a smoothed copy of the edge."""
    padded = cv2.copyMakeBorder(part, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    for edge in (padded[:1], padded[-1:], padded[:, :1].T, padded[:, -1:].T):
        edge[:] = cv2.blur(np.ascontiguousarray(edge), (BORDER_BLUR_PX, 1))
    return padded


class GreyRegion:
    """An integral image of the part of a picture about a point. The border is replicated outwards."""

    def __init__(self, picture: np.ndarray, x: float, y: float, reach: float) -> None:
        self.height, self.width = height, width = picture.shape[:2]
        self._left = clamp(math.floor(x - reach), 0, width - 1)
        self._top = clamp(math.floor(y - reach), 0, height - 1)
        right = max(math.ceil(x + reach), self._left) + 1
        bottom = max(math.ceil(y + reach), self._top) + 1
        part = grey(picture[self._top : bottom, self._left : right])
        if min(self._left, self._top, width - right, height - bottom) <= 0:
            part = _padded(part)
            self._left -= 1
            self._top -= 1
        self._sums = cv2.integral(blurred(part, SOFTENING_PX), sdepth=cv2.CV_64F)

    def cells(self, x: float, y: float, grid: CellGrid, size: float, radius: int = 0) -> np.ndarray:
        """Cell means of the grid, centred on (x, y), scaled by `size`, and extended by `radius` cells."""
        rows, cols = grid.rows + 2 * radius, grid.cols + 2 * radius
        pitch = grid.pitch * size
        left, top = x - self._left + 0.5 - pitch * cols / 2, y - self._top + 0.5 - pitch * rows / 2
        out = np.empty((rows, cols), np.float32)
        average_cells(self._sums, float(left), float(top), float(pitch), np.empty((2, cols + 1)), out)
        return out

    def window(self, x: float, y: float, grid: CellGrid, size: float = 1.0) -> np.ndarray:
        """The flat window Z centred on (x, y), of length 1 unless it is faint."""
        out = np.empty((1, grid.rows * grid.cols), np.float32)
        cut_windows(self.cells(x, y, grid, size), grid.rows, grid.cols, grid.aperture, 1.0, out)
        return out[0]


@kernel
def average_cells(
    sums: np.ndarray, left: float, top: float, pitch: float, corners: np.ndarray, out: np.ndarray
) -> None:
    """Exact means over squares at any place and pitch, by bilinear interpolation of an integral image."""
    u64 = np.uint64
    for row in range(out.shape[0] + 1):
        y = top + row * pitch
        iy = int(min(max(0.0, y), sums.shape[0] - 2.0))
        fy = y - iy
        now = corners[row & 1]
        before = corners[1 - (row & 1)]
        upper, lower = sums[iy], sums[iy + 1]
        for col in range(out.shape[1] + 1):
            x = left + col * pitch
            ix = int(min(max(0.0, x), sums.shape[1] - 2.0))
            near = upper[u64(ix)] + fy * (lower[u64(ix)] - upper[u64(ix)])
            far = upper[u64(ix + 1)] + fy * (lower[u64(ix + 1)] - upper[u64(ix + 1)])
            now[col] = near + (x - ix) * (far - near)
        if row:
            for col in range(out.shape[1]):
                total = now[col + 1] - now[col] - before[col + 1] + before[col]
                out[row - 1, col] = total / (pitch * pitch)


@kernel
def cut_windows(
    cells: np.ndarray, rows: int, cols: int, aperture: np.ndarray, length: float, out: np.ndarray
) -> None:
    """Cut out every window of this shape, taper it, subtract its best-fit plane, and scale it to `length`."""
    u64 = np.uint64
    across = cells.shape[1] - cols + 1
    count = rows * cols
    flat = cells.reshape(-1)
    for index in range(out.shape[0]):
        window = out[index]
        first = index // across * cells.shape[1] + index % across
        for row in range(rows):
            source = u64(first + row * cells.shape[1])
            target = u64(row * cols)
            for col in range(cols):
                window[target + u64(col)] = flat[source + u64(col)]
        level = slope_x = slope_y = power = np.float32(0)
        for i in range(count):
            value = window[i] * aperture[0, i]
            level += value * aperture[1, i]
            slope_x += value * aperture[2, i]
            slope_y += value * aperture[3, i]
        for i in range(count):
            plane = level * aperture[1, i] + slope_x * aperture[2, i] + slope_y * aperture[3, i]
            window[i] = window[i] * aperture[0, i] - plane
            power += window[i] * window[i]
        scale = np.float32(length / math.sqrt(max(float(power), count * NOISE_FLOOR * NOISE_FLOOR)))
        for i in range(count):
            window[i] *= scale
