"""Receptors spread over the whole frame. Their number, and so their cost, is the same at any resolution."""

import math

import cv2
import numpy as np

from saccade_server.kernel import kernel
from saccade_server.vision.logpolar import MOST_COLUMNS

RECEPTORS = 160 * 120
BLOCK = 8  # receptors are grouped in squares of this side; a row of one fills a 64-bit word

# Each receptor adds eight pixels of two rows, as (row, quarter of its width, channel): a luma of
# (B + 2G + R) / 4 from few cache lines, with the noise of eight pixels averaged.
_TAPS = ((0, 0, 1), (0, 1, 2), (0, 2, 1), (0, 3, 0), (1, 0, 0), (1, 1, 1), (1, 2, 2), (1, 3, 1))

Box = tuple[int, int, int, int]  # in receptors: left, top, and one past the right and bottom


class Lattice:
    """A square grid, `pitch` pixels apart. Its sheets are `stride` wide, which may be a little past `columns`."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.pitch = max(
            1, round(math.sqrt(width * height / RECEPTORS)), -(-max(width, height) // MOST_COLUMNS)
        )
        self.columns, self.rows = max(1, width // self.pitch), max(1, height // self.pitch)
        self.stride = -(-self.columns // BLOCK) * BLOCK
        self.blocks = -(-self.rows // BLOCK), self.stride // BLOCK
        self._taps = {channels: self._tap_offsets(channels) for channels in (1, 3)}

    def sheet(self, dtype: type) -> np.ndarray:
        return np.zeros((self.rows, self.stride), dtype)

    def sample(self, frame: np.ndarray, receptors: np.ndarray) -> None:
        channels = 1 if frame.ndim == 2 else 3
        step = self.pitch * channels
        sample(frame.reshape(-1), self._taps[channels], step, step * self.width, self.columns, receptors)

    def picture(self, frame: np.ndarray) -> np.ndarray:
        """The frame in colour, a pixel to a receptor."""
        covered = frame[: self.rows * self.pitch, : self.columns * self.pitch]
        # Averaging the whole frame would read all of it, so only the last halving averages.
        small = cv2.resize(covered, (2 * self.columns, 2 * self.rows))
        small = cv2.resize(small, (self.columns, self.rows), interpolation=cv2.INTER_AREA)
        return small if small.ndim == 3 else cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)

    def to_pixels(self, column: float, row: float) -> tuple[float, float]:
        return (column + 0.5) * self.pitch - 0.5, (row + 0.5) * self.pitch - 0.5

    def to_receptors(self, x: float, y: float) -> tuple[float, float]:
        return (x + 0.5) / self.pitch - 0.5, (y + 0.5) / self.pitch - 0.5

    def nearest(self, x: float, y: float) -> tuple[int, int]:
        """Column and row of the receptor under a pixel."""
        return min(int(x) // self.pitch, self.columns - 1), min(int(y) // self.pitch, self.rows - 1)

    def _tap_offsets(self, channels: int) -> np.ndarray:
        across, down = min(self.pitch, self.width), min(self.pitch, self.height)
        return np.array(
            [
                ((2 * row + 1) * down // 4 * self.width + (2 * quarter + 1) * across // 8) * channels
                + channel % channels
                for row, quarter, channel in _TAPS
            ],
            np.uint64,
        )


@kernel
def sample(
    pixels: np.ndarray, taps: np.ndarray, column_step: int, row_step: int, columns: int, receptors: np.ndarray
) -> None:
    """Average each receptor's taps. Unsigned indices spare numba a check for negative ones."""
    a, b, c, d, e, f, g, h = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6], taps[7]
    for row in range(receptors.shape[0]):
        out, at = receptors[row], np.uint64(row * row_step)
        for column in range(columns):
            upper = pixels[at + a] + pixels[at + b] + pixels[at + c] + pixels[at + d]
            lower = pixels[at + e] + pixels[at + f] + pixels[at + g] + pixels[at + h]
            out[column] = np.float32(np.int32(upper + lower)) * np.float32(0.125)
            at += np.uint64(column_step)
        for column in range(columns, out.size):
            out[column] = out[columns - 1]
