"""Receptors spread over the whole frame. Their number, and so their cost, is the same at any resolution."""

import math

import cv2
import numpy as np

from saccade_server.kernel import kernel
from saccade_server.vision.simd import WORD, prefetch, word_at

RECEPTORS = 160 * 120
LONGEST_SIDE = 256  # in receptors; it bounds the widest field, whose sum must fit 16 bits
BLOCK = 8  # receptors are grouped in squares of this side; a row of one fills a 64-bit word

Box = tuple[int, int, int, int]  # in receptors: left, top, and one past the right and bottom


class Lattice:
    """A square grid, `pitch` pixels apart. Its sheets are `stride` wide: `columns` and some padding."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.pitch = max(
            1, round(math.sqrt(width * height / RECEPTORS)), -(-max(width, height) // LONGEST_SIDE)
        )
        self.columns, self.rows = max(1, width // self.pitch), max(1, height // self.pitch)
        self.stride = -(-self.columns // BLOCK) * BLOCK
        self.blocks = -(-self.rows // BLOCK), self.stride // BLOCK
        self._taps = {(n, two): self._tap_offsets(n, two) for n in (1, 3) for two in (False, True)}

    def sheet(self, dtype: type) -> np.ndarray:
        return np.zeros((self.rows, self.stride), dtype)

    def sample(self, frame: np.ndarray, receptors: np.ndarray, two_rows: bool) -> None:
        """One row of pixels to a receptor reads half the memory; two alias less when the camera moves."""
        channels = 1 if frame.ndim == 2 else 3
        step = self.pitch * channels
        sample(
            frame.reshape(-1),
            self._taps[channels, two_rows],
            step,
            step * self.width,
            self.columns,
            receptors,
        )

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

    def _tap_offsets(self, channels: int, two_rows: bool) -> tuple[int, int, int]:
        """Where a receptor's two words start, and how many of each word's even bytes count."""
        across, down = min(self.pitch, self.width), min(self.pitch, self.height)
        upper, lower = (self.width * (down * quarters // 4) for quarters in ((1, 3) if two_rows else (2, 2)))
        if channels == 3:  # every other byte from a green one is G, B, R, G: a luma over three pixels
            left, right = max(round(across / 4 - 1.5), 0), max(round(3 * across / 4 - 1.6), 0)
            return 3 * (upper + left) + 1, 3 * (lower + right) + 1, 4 if across > 2 else 3
        count = min(max(across // 2, 1), 4)
        left = max(across - 2 * count, 0) // 2
        return upper + left, lower + left + (across > 1), count


@kernel
def sample(
    pixels: np.ndarray,
    taps: tuple[int, int, int],
    step: int,
    row_step: int,
    columns: int,
    receptors: np.ndarray,
) -> None:
    """Each receptor is the mean of some of the even bytes of two words."""
    u32, u64 = np.uint32, np.uint64
    first, second, count = taps
    mask, scale = u64(0x00FF_00FF_00FF_00FF) >> u64(64 - 16 * count), np.float32(0.5 / count)
    last, lanes = pixels.size - WORD, np.empty(columns, np.uint64)
    halves = lanes.view(np.uint32)
    for row in range(receptors.shape[0]):
        start = row * row_step
        # Waiting for memory is much of the cost, and the processor cannot foresee a skip of rows.
        for ahead in range(start + 2 * row_step, start + 2 * row_step + columns * step, max(step, 64)):
            prefetch(pixels, ahead + first)
            prefetch(pixels, ahead + second)
        inside = min(max((last - second - start) // step + 1, 0), columns)
        for column in range(inside):
            at = start + column * step
            lanes[column] = (word_at(pixels, at + first) & mask) + (word_at(pixels, at + second) & mask)
        out = receptors[row]
        for column in range(inside):
            pair = u32(halves[2 * column] + halves[2 * column + 1])
            out[column] = np.float32(np.int32((pair & u32(0xFFFF)) + (pair >> u32(16)))) * scale
        for column in range(inside, out.size):  # padding, and the frame's last pixels, where no word fits
            out[column] = out[column - 1] if column else pixels[min(start + first, pixels.size - 1)]
