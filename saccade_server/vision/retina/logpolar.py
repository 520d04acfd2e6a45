"""The log-polar lookup table, and the ganglion cells that sum the bipolars over its fields."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import int32, uint32

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, any_nonzero
from saccade_server.jit.simd import LANES, aligned_zeros, running_sum
from saccade_server.vision.lattice import BLOCK, Image

RINGS = 64
ANGLES = 64
CELLS = RINGS * ANGLES
_MARGIN = 32  # zeros before each row of the summed-area table: one is needed, and the rest align the rows

# The gaze's column and row; the rows and columns that are read; the first cell that is summed, and the end.
_Layout = tuple[int, int, int, int, int, int]
_UNPLACED: _Layout = (-1, -1, 0, 0, 0, 0)


@dataclass(frozen=True)
class LookupTable:
    """Square receptive fields about the gaze, in receptors. Per-cell arrays run ring by ring."""

    radii: np.ndarray  # per ring
    dx: np.ndarray
    dy: np.ndarray
    half: np.ndarray  # a field spans 2 half + 1 receptors each way

    @property
    def area(self) -> np.ndarray:
        return (2 * self.half.astype(np.float32) + 1) ** 2


@lru_cache(maxsize=8)
def build_table(inner: float, outer: float, min_half: int = 0) -> LookupTable:
    """Rings grow by a constant factor, and each field is wide enough to meet its neighbours."""
    radii = np.geomspace(inner, outer, RINGS)
    angles = np.arange(ANGLES) * 2 * np.pi / ANGLES
    half = np.maximum(min_half, np.rint(radii * np.pi / ANGLES))
    return LookupTable(
        radii=radii,
        dx=np.rint(np.outer(radii, np.cos(angles))).astype(int32).ravel(),
        dy=np.rint(np.outer(radii, np.sin(angles))).astype(int32).ravel(),
        half=half.repeat(ANGLES).astype(int32),
    )


class Ganglia:
    """Sums the bipolars over every receptive field (equation 6), with a summed-area table.

    The sums are taken modulo 2**16, which is exact as long as no field holds more than that.
    """

    def __init__(self, table: LookupTable, rows: int, columns: int) -> None:
        self.table = table
        self.output = aligned_zeros((CELLS,), np.float32)
        self._shape = rows, columns
        self._stride = -(-columns // LANES) * LANES + _MARGIN
        self._sums = aligned_zeros((rows + 1, self._stride), np.uint16)
        self._fields = np.stack([table.dx, table.dy, table.half])
        self._corners = aligned_zeros((4, CELLS), np.uint32)
        self._layout = _UNPLACED

    def centre_on(self, column: int, row: int, shape: tuple[int, int] | None = None) -> None:
        """Centre the fields on this receptor. Given a `shape`, only that many rows and columns are read."""
        layout = column, row, *(shape or self._shape), 0, CELLS
        if layout != self._layout:
            self._layout = layout
            place_fields(self._fields, layout, self._stride, self._corners)

    def pool(self, bipolars: Image, weights: np.ndarray) -> np.ndarray:
        """Each field's sum, times its weight."""
        pool_fields(bipolars, self._layout, self._sums, self._corners, weights, self.output)
        return self.output

    def pool_sparse(self, bipolars: Image, weights: np.ndarray, column: int, row: int) -> np.ndarray:
        """`centre_on` and `pool` in one, which is quicker if few bipolars are active and the gaze moves."""
        self._layout = _UNPLACED
        pool_reached_rings(
            bipolars, column, row, self._fields, self._sums, self._corners, weights, self.output
        )
        return self.output

    def rest(self) -> np.ndarray:
        """The output when every bipolar is silent."""
        self.output.fill(0)
        return self.output


@kernel
def pool_reached_rings(
    bipolars: Image,
    column: int,
    row: int,
    fields: np.ndarray,
    sums: Image,
    corners: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Place and sum only the rings that may reach an active bipolar. Rows must hold whole vectors."""
    rows, stride = bipolars.shape
    nearest = math.inf
    farthest = 0.0
    for top in range(0, rows, BLOCK):
        for left in range(0, stride, WIDTH):
            active = False
            for line in range(top, min(top + BLOCK, rows)):
                active |= any_nonzero(bipolars, line * stride + left)
            if active:
                across = abs(left + WIDTH / 2 - column)
                down = abs(top + BLOCK / 2 - row)
                nearest = min(nearest, max(across - WIDTH / 2, 0.0) ** 2 + max(down - BLOCK / 2, 0.0) ** 2)
                farthest = max(farthest, (across + WIDTH / 2) ** 2 + (down + BLOCK / 2) ** 2)
    first = CELLS
    end = 0
    for cell in range(0, CELLS, ANGLES):  # each ring's first cell lies to the right, at its radius
        reach = 1.5 * fields[2, cell] + 1.5  # to a field's corner, allowing for rounding
        if math.sqrt(nearest) - reach <= fields[0, cell] <= math.sqrt(farthest) + reach:
            first = min(first, cell)
            end = cell + ANGLES
    layout = column, row, rows, stride, first, end
    place_fields(fields, layout, sums.shape[1], corners)
    pool_fields(bipolars, layout, sums, corners, weights, out)


@kernel
def place_fields(fields: np.ndarray, layout: _Layout, stride: int, corners: np.ndarray) -> None:
    """Write where each field's corners lie in the flattened summed-area table.

    `fields` stacks the lookup table's dx, dy and half.
    """
    column, row, rows, columns, first, end = layout
    for cell in range(uint32(first), uint32(end)):  # an unsigned index spares numba a check of its sign
        x, y = int32(column + fields[0, cell]), int32(row + fields[1, cell])
        reach = fields[2, cell]
        left = int32(min(max(int32(x - reach), int32(0)), int32(columns)) + _MARGIN - 1)
        right = int32(min(max(int32(x + reach + 1), int32(0)), int32(columns)) + _MARGIN - 1)
        top = int32(min(max(int32(y - reach), int32(0)), int32(rows)) * stride)
        bottom = int32(min(max(int32(y + reach + 1), int32(0)), int32(rows)) * stride)
        corners[0, cell] = top + left
        corners[1, cell] = top + right
        corners[2, cell] = bottom + left
        corners[3, cell] = bottom + right


@kernel
def pool_fields(
    bipolars: Image, layout: _Layout, sums: Image, corners: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Build the summed-area table, then read each field from its corners."""
    _, _, rows, columns, first, end = layout
    width = bipolars.shape[1]
    stride = sums.shape[1]
    values = bipolars.reshape(-1)
    flat = sums.reshape(-1)
    whole = min(columns + LANES - 1, width) // LANES * LANES  # sums past `columns` are never read
    for row in range(rows):
        above = row * stride + _MARGIN
        carry = np.uint16(0)
        for column in range(0, whole, LANES):
            at = above + column
            carry = running_sum(values, row * width + column, flat, at, at + stride, carry)
        for column in range(whole, columns):
            carry = np.uint16(carry + bipolars[row, column])
            sums[row + 1, _MARGIN + column] = sums[row, _MARGIN + column] + carry
    totals = arrays.zeros(CELLS, np.uint16)
    for cell in range(uint32(first), uint32(end)):
        lower = flat[corners[3, cell]] - flat[corners[2, cell]]
        totals[cell] = np.uint16(lower - flat[corners[1, cell]] + flat[corners[0, cell]])
    for cell in range(CELLS):
        out[cell] = np.float32(totals[cell]) * weights[cell]
