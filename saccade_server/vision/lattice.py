"""Receptors spread over the whole frame. Their number, and so their cost, is the same at any resolution."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame, as_bytes
from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH
from saccade_server.jit.simd import WORD, prefetch, word_at
from saccade_server.numeric import clamp

RECEPTORS = 160 * 120
MAX_SIDE = 256  # in receptors; it bounds the widest field, whose sum must fit 16 bits
BLOCK = 8  # receptors are grouped in squares of this side; a row of one fills a 64-bit word
GLIMPSE = 20  # a glimpse reads one receptor in so many, each way

Taps = tuple[int, int, int, int, int, int]
Axes = tuple[float, float, float]
RectTuple = tuple[int, int, int, int]  # in receptors: left, top, and one past the right and bottom


class Placement(NamedTuple):
    """Where a sheet of receptors lies in the frame, in pixels."""

    left: int
    top: int
    pitch: int


def blank_regions(sheet: np.ndarray, placement: Placement, regions: Iterable[Sequence[float]]) -> None:
    """Silence every receptor that touches a region, given as left, top, width and height."""
    x, y, pitch = placement
    for left, top, width, height in regions:
        first_row, first_column = math.floor((top - y) / pitch), math.floor((left - x) / pitch)
        end_row, end_column = math.ceil((top + height - y) / pitch), math.ceil((left + width - x) / pitch)
        sheet[max(first_row, 0) : max(end_row, 0), max(first_column, 0) : max(end_column, 0)] = 0


class Lattice:
    """A square grid, `pitch` pixels apart. Its sheets are `stride` wide: `columns` and some padding."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.pitch = max(1, round(math.sqrt(width * height / RECEPTORS)), -(-max(width, height) // MAX_SIDE))
        self.columns, self.rows = max(1, width // self.pitch), max(1, height // self.pitch)
        self.stride = -(-self.columns // WIDTH) * WIDTH
        self.blocks = -(-self.rows // BLOCK), self.stride // BLOCK
        # The middle, and half of the longer side, from and in which the camera's motion is measured.
        self.axes = (self.columns - 1) / 2, (self.rows - 1) / 2, max(self.columns, self.rows) / 2
        self._taps = cache(self._tap_offsets)

    def sheet(self, dtype: type) -> np.ndarray:
        return np.zeros((self.rows, self.stride), dtype)

    def sample(self, frame: Frame, receptors: np.ndarray, two_rows: bool) -> None:
        """One row of pixels to a receptor reads half the memory; two alias less when the camera moves."""
        sample(*self._reading(frame, two_rows), receptors)

    def glimpse(self, frame: Frame, receptors: np.ndarray, two_rows: bool) -> float:
        """By how many grey levels a few of these receptors would change, on average, if sampled again."""
        return glimpse(*self._reading(frame, two_rows), receptors)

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
        """Column and row of the receptor nearest to a pixel."""
        column, row = int(x) // self.pitch, int(y) // self.pitch
        if 0 <= column < self.columns and 0 <= row < self.rows:
            return column, row
        return clamp(column, 0, self.columns - 1), clamp(row, 0, self.rows - 1)

    def _reading(self, frame: Frame, two_rows: bool) -> tuple[np.ndarray, Taps, float, float]:
        """The arguments that the kernels below share."""
        pixels, channels, row_bytes = as_bytes(frame.plane)
        return pixels, self._taps(channels, row_bytes, two_rows), float(frame.plane_black), frame.plane_gain

    def _tap_offsets(self, channels: int, row_bytes: int, two_rows: bool) -> Taps:
        """Where a receptor's two runs of bytes start, and their length. With one row they are the same."""
        across, down = min(self.pitch, self.width), min(self.pitch, self.height)
        # In colour a run starts on green, and so holds more green and red than blue, as a luma does.
        length = min(across * channels, WORD)
        green = int(length < across * channels == 3 * across)
        room = (across * channels - length - green) // channels
        first, second = (
            row_bytes * (down * quarter // 4) + room * half // 2 * channels + green
            for quarter, half in (((1, 0), (3, 2)) if two_rows else ((2, 1), (2, 1)))
        )
        return first, second, length, self.pitch * channels, self.pitch * row_bytes, self.columns


@kernel
def sample(pixels: np.ndarray, taps: Taps, black: float, gain: float, receptors: np.ndarray) -> None:
    """Each receptor is the mean of two runs of bytes, each read as one word."""
    u32 = np.uint32
    first, second, length, step, row_step, columns = taps
    runs = 1 if first == second else 2
    mask, scale = ~np.uint64(0) >> np.uint64(8 * (WORD - length)), np.float32(gain / (runs * length))
    rounding = np.float32(0.5 - black * gain)
    words = arrays.zeros((2, columns), np.uint64)
    upper, lower, even = (
        arrays.reinterpret(words[0], np.uint32),
        arrays.reinterpret(words[1], np.uint32),
        u32(0x00FF_00FF),
    )
    for row in range(receptors.shape[0]):
        out, start = receptors[row], row * row_step
        inside = min(max((pixels.size - WORD - second - start) // step + 1, 0), columns)
        for run in range(runs):
            at = start + (second if run else first)
            for column in range(inside):
                # Waiting for memory is much of the cost, and the processor cannot foresee a skip of rows.
                prefetch(pixels, at + 2 * row_step)
                words[run, column] = word_at(pixels, at) & mask
                at += step
        for column in range(inside):
            a, b, c, d = upper[2 * column], upper[2 * column + 1], lower[2 * column], lower[2 * column + 1]
            pairs = u32((a & even) + (b & even) + (c & even) + (d & even))
            pairs = u32(pairs + (a >> 8 & even) + (b >> 8 & even) + (c >> 8 & even) + (d >> 8 & even))
            total = np.int32((pairs & u32(0xFFFF)) + (pairs >> u32(16)))
            out[column] = min(max(np.int32(np.float32(total) * scale + rounding), np.int32(0)), np.int32(255))
        for column in range(inside, out.size):  # padding, and the frame's last pixels, where no word fits
            out[column] = out[column - 1] if column else pixels[min(start + first, pixels.size - 1)]


@kernel
def glimpse(pixels: np.ndarray, taps: Taps, black: float, gain: float, receptors: np.ndarray) -> float:
    first, second, length, step, row_step, columns = taps
    change = count = 0.0
    for row in range(GLIMPSE // 2, receptors.shape[0], GLIMPSE):
        for column in range(GLIMPSE // 2, columns, GLIMPSE):
            at, total = row * row_step + column * step, 0.0
            for byte in range(at, at + length):
                total += float(pixels[byte + first]) + float(pixels[byte + second])
            change, count = (
                change + abs(gain * (total / (2 * length) - black) - receptors[row, column]),
                count + 1,
            )
    return change / max(count, 1.0)
