"""The recogniser's input: windows of the frame on a template's grid, freed of brightness, shading and contrast."""

import math

import cv2
import numpy as np

from saccade_server.kernel import kernel

FAINTEST = 2.0  # grey levels; a window with less contrast than this is not stretched further


def grey(picture: np.ndarray) -> np.ndarray:
    return picture if picture.ndim == 2 else cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)


class Surround:
    """The part of a picture about a point. Past the picture's edge, the edge goes on."""

    def __init__(self, picture: np.ndarray, x: float, y: float, reach: float) -> None:
        height, width = picture.shape[:2]
        self._left = min(max(math.floor(x - reach), 0), width - 1)
        self._top = min(max(math.floor(y - reach), 0), height - 1)
        right, bottom = max(math.ceil(x + reach), self._left) + 1, max(math.ceil(y + reach), self._top) + 1
        self._sums = cv2.integral(grey(picture[self._top : bottom, self._left : right]), sdepth=cv2.CV_64F)

    def cells(self, x: float, y: float, pitch: float, rows: int, cols: int) -> np.ndarray:
        """The mean grey of each square of a grid centred on (x, y)."""
        out = np.empty((rows, cols), np.float32)
        left, top = x - self._left + 0.5 - pitch * cols / 2, y - self._top + 0.5 - pitch * rows / 2
        average_cells(self._sums, float(left), float(top), float(pitch), np.empty((2, cols + 1)), out)
        return out

    def window(self, x: float, y: float, pitch: float, shape: tuple[int, int]) -> np.ndarray:
        out = np.empty((1, shape[0] * shape[1]), np.float32)
        cut_windows(self.cells(x, y, pitch, *shape), *shape, out)
        return out[0]


@kernel
def average_cells(
    sums: np.ndarray, left: float, top: float, pitch: float, corners: np.ndarray, out: np.ndarray
) -> None:
    """Exact means over squares at any place and pitch, by interpolating a table of sums."""
    for row in range(out.shape[0] + 1):
        y = top + row * pitch
        iy = int(min(max(y, 0.0), sums.shape[0] - 2.0))
        fy, now, before = y - iy, corners[row & 1], corners[1 - (row & 1)]
        upper, lower = sums[iy], sums[iy + 1]
        for col in range(out.shape[1] + 1):
            x = left + col * pitch
            ix = int(min(max(x, 0.0), sums.shape[1] - 2.0))
            near, far = (
                upper[ix] + fy * (lower[ix] - upper[ix]),
                upper[ix + 1] + fy * (lower[ix + 1] - upper[ix + 1]),
            )
            now[col] = near + (x - ix) * (far - near)
        if row:
            for col in range(out.shape[1]):
                out[row - 1, col] = (now[col + 1] - now[col] - before[col + 1] + before[col]) / (
                    pitch * pitch
                )


@kernel
def cut_windows(cells: np.ndarray, rows: int, cols: int, out: np.ndarray) -> None:
    """Every window of this shape, row by row, less its best-fitting plane and scaled to length 1."""
    f32 = np.float32
    across, count = cells.shape[1] - cols + 1, rows * cols
    ramps = np.empty((2, count), np.float32)
    for i in range(count):
        ramps[0, i], ramps[1, i] = i % cols - (cols - 1) / 2, i // cols - (rows - 1) / 2
    x_power, y_power = max(count * (cols * cols - 1) / 12, 1.0), max(count * (rows * rows - 1) / 12, 1.0)
    flat = cells.reshape(-1)
    for index in range(out.shape[0]):
        window, first = out[index], index // across * cells.shape[1] + index % across
        for row in range(rows):
            source, target = np.uint64(first + row * cells.shape[1]), np.uint64(row * cols)
            for col in range(cols):
                window[target + np.uint64(col)] = flat[source + np.uint64(col)]
        total = along_x = along_y = power = f32(0)
        for i in range(count):
            total += window[i]
            along_x += window[i] * ramps[0, i]
            along_y += window[i] * ramps[1, i]
        mean, slope_x, slope_y = f32(total / count), f32(along_x / x_power), f32(along_y / y_power)
        for i in range(count):
            window[i] -= mean + slope_x * ramps[0, i] + slope_y * ramps[1, i]
            power += window[i] * window[i]
        scale = f32(1 / np.sqrt(max(power, count * FAINTEST * FAINTEST)))
        for i in range(count):
            window[i] *= scale


@kernel
def strongest_drive(cells: np.ndarray, templates: np.ndarray, drives: np.ndarray, spare: np.ndarray) -> None:
    """For the window whose corner is at each cell, the largest Z . T over the templates.

    `drives` and the rows of `spare` are flat, as wide as `cells`; the columns where no window fits hold rubbish.
    """
    f32 = np.float32
    rows, cols, width = templates.shape[1], templates.shape[2], cells.shape[1]
    flat, count = cells.reshape(-1), cells.size - (rows - 1) * width - (cols - 1)
    total, power = spare[0], spare[1]
    for n in range(templates.shape[0]):
        for i in range(count):
            total[i] = 0
        for row in range(rows):
            for col in range(0, cols - 3, 4):
                line, w = flat[row * width + col :], templates[n, row, col:]
                w0, w1, w2, w3 = w[0], w[1], w[2], w[3]
                for i in range(count):
                    total[i] += w0 * line[i] + w1 * line[i + 1] + w2 * line[i + 2] + w3 * line[i + 3]
            for col in range(cols - cols % 4, cols):
                line, w0 = flat[row * width + col :], templates[n, row, col]
                for i in range(count):
                    total[i] += w0 * line[i]
        for i in range(count):
            drives[i] = max(drives[i], total[i])
