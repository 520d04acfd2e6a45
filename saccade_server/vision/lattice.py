"""Subsamples a frame to about 160x120 grey values, the receptors, so that cost hardly grows with its size."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame, as_bytes
from saccade_server.geometry import XYWH
from saccade_server.jit import kernel
from saccade_server.jit.lanes import WIDTH, byte_sums, store
from saccade_server.jit.simd import CACHE_LINE, WORD, prefetch
from saccade_server.numeric import clamp

RECEPTORS = 160 * 120
MAX_SIDE = 256  # in receptors; it bounds the widest ganglion field, whose sum must fit 16 bits
BLOCK = 8  # receptors are grouped in squares of this side; a row of a block fills a 64-bit word
GLIMPSE_STEP = 20  # `glimpse` reads one receptor in this many, along each axis

Image = np.ndarray  # (rows, columns), usually with a value for each receptor
RectTuple = tuple[int, int, int, int]  # a `Rect` as a plain tuple, which is cheaper to pass to a kernel
EMPTY_RECT = (0, 0, 0, 0)
Axes = tuple[float, float, float]  # the origin's x and y, and the unit length, of normalised coordinates
# In bytes, the offsets of the two runs that a receptor averages, their length, and the steps to the next
# receptor and the next row; then the number of columns.
Taps = tuple[int, int, int, int, int, int]


class Placement(NamedTuple):
    """Where an image of receptors lies in the frame, in pixels."""

    left: int
    top: int
    pitch: int


def blank_regions(image: Image, placement: Placement, regions: Iterable[XYWH]) -> None:
    """Zero every receptor that touches one of the regions, which are in pixels."""
    x, y, pitch = placement
    for left, top, width, height in regions:
        first_row, first_column = math.floor((top - y) / pitch), math.floor((left - x) / pitch)
        end_row, end_column = math.ceil((top + height - y) / pitch), math.ceil((left + width - x) / pitch)
        image[max(first_row, 0) : max(end_row, 0), max(first_column, 0) : max(end_column, 0)] = 0


class Lattice:
    """A square grid of receptors, `pitch` pixels apart. Rows are padded from `columns` to `stride`."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        min_pitch = math.ceil(max(width, height) / MAX_SIDE)
        self.pitch = max(1, min_pitch, round(math.sqrt(width * height / RECEPTORS)))
        self.columns, self.rows = max(1, width // self.pitch), max(1, height // self.pitch)
        self.stride = -(-self.columns // WIDTH) * WIDTH
        self.blocks = -(-self.rows // BLOCK), self.stride // BLOCK
        self.axes: Axes = (self.columns - 1) / 2, (self.rows - 1) / 2, max(self.columns, self.rows) / 2
        self._taps = cache(self._tap_offsets)

    def zeros(self, dtype: type) -> Image:
        return np.zeros((self.rows, self.stride), dtype)

    def sample(self, frame: Frame, receptors: Image, two_rows: bool) -> None:
        """Fill `receptors`. One row of pixels each reads half the memory; two alias less in a pan."""
        sample(*self._kernel_arguments(frame, two_rows), receptors)

    def glimpse(self, frame: Frame, receptors: Image, two_rows: bool) -> float:
        """The mean absolute difference between the frame and a sparse subset of `receptors`."""
        return glimpse(*self._kernel_arguments(frame, two_rows), receptors)

    def picture(self, frame: np.ndarray) -> np.ndarray:
        """The frame in colour, with one pixel for each receptor."""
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
        """Column and row of the receptor nearest to a pixel."""
        column, row = int(x) // self.pitch, int(y) // self.pitch
        if 0 <= column < self.columns and 0 <= row < self.rows:
            return column, row
        return clamp(column, 0, self.columns - 1), clamp(row, 0, self.rows - 1)

    def _kernel_arguments(self, frame: Frame, two_rows: bool) -> tuple[np.ndarray, Taps, float, float]:
        plane, step = frame.reduced(self.pitch / 2)
        pitch, remainder = divmod(self.pitch, step)
        if remainder:  # the receptors would fall between the plane's pixels
            covered = plane[: round(self.rows * self.pitch / step), : round(self.columns * self.pitch / step)]
            pitch = 2 if two_rows else 1
            plane = cv2.resize(covered, (pitch * self.columns, pitch * self.rows))
        pixels, channels, row_bytes = as_bytes(plane)
        taps = self._taps(pitch, channels, row_bytes, two_rows)
        return pixels, taps, float(frame.plane_black), frame.plane_gain

    def _tap_offsets(self, pitch: int, channels: int, row_bytes: int, two_rows: bool) -> Taps:
        """`pitch` is in the plane's pixels. With one row, the two runs are the same."""
        across, down = min(pitch, self.width), min(pitch, self.height)
        length = min(across * channels, WORD)
        # In colour a run starts on green, and so holds more green and red than blue, as luma does.
        green = int(length < across * channels == 3 * across)
        spare_pixels = (across * channels - length - green) // channels
        first = second = row_bytes * (down // 2) + spare_pixels // 2 * channels + green
        if two_rows:
            first = row_bytes * (down // 4) + green
            second = row_bytes * (3 * down // 4) + spare_pixels * channels + green
        return first, second, length, pitch * channels, pitch * row_bytes, self.columns


@kernel
def sample(pixels: np.ndarray, taps: Taps, black: float, gain: float, receptors: Image) -> None:
    """Each receptor is the mean of two runs of bytes, each read as one word."""
    first, second, length, step, row_step, columns = taps
    runs = 1 if first == second else 2
    mask = ~np.uint64(0) >> np.uint64(8 * (WORD - length))
    scale = np.float32(gain / (runs * length))
    rounding = np.float32(0.5 - black * gain)
    rows, stride = receptors.shape
    for row in range(rows):
        start = row * row_step
        inside = columns
        if start + second + (columns - 1) * step + WORD > pixels.size:
            inside = max((pixels.size - WORD - second - start) // step + 1, 0)
        for vector in range(0, inside if inside >= WIDTH else 0, WIDTH):
            column = min(vector, inside - WIDTH)  # the last vector overlaps the one before it
            at = start + column * step
            # Memory latency is much of the cost, and the hardware prefetcher misses skipped rows.
            for line in range(0, WIDTH * step, CACHE_LINE):
                prefetch(pixels, at + first + 2 * row_step + line)
                prefetch(pixels, at + second + 2 * row_step + line)
            summed = byte_sums(pixels, at + first, step, mask)
            if runs == 2:
                summed += byte_sums(pixels, at + second, step, mask)
            store(receptors, row * stride + column, min(max(summed * scale + rounding, 0), 255))
        for column in range(inside if inside < WIDTH else 0):  # a row too short for a vector
            receptors[row, column] = clamp(_grey(pixels, taps, black, gain, row, column) + 0.5, 0.0, 255.0)
        for column in range(inside, stride):  # padding, and the frame's last pixels, where no word fits
            nearest = receptors[row, column - 1] if column else pixels[min(start + first, pixels.size - 1)]
            receptors[row, column] = nearest


@kernel
def glimpse(pixels: np.ndarray, taps: Taps, black: float, gain: float, receptors: Image) -> float:
    change = count = 0.0
    for row in range(GLIMPSE_STEP // 2, receptors.shape[0], GLIMPSE_STEP):
        for column in range(GLIMPSE_STEP // 2, taps[5], GLIMPSE_STEP):
            change += abs(_grey(pixels, taps, black, gain, row, column) - receptors[row, column])
            count += 1
    return change / max(count, 1.0)


@kernel
def _grey(pixels: np.ndarray, taps: Taps, black: float, gain: float, row: int, column: int) -> float:
    """One receptor, read byte by byte."""
    first, second, length, step, row_step, _ = taps
    at = row * row_step + column * step
    total = 0
    for byte in range(min(length, WORD)):  # the bound keeps LLVM from vectorising so short a loop
        total += int(pixels[np.uint64(at + first + byte)]) + int(pixels[np.uint64(at + second + byte)])
    return gain * (total / (2 * length) - black)
