"""The log-polar lookup table, and the ganglion cells that sum the bipolars over its fields."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.simd import LANES, running_sum

RINGS = 64
ANGLES = 64
CELLS = RINGS * ANGLES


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
        dx=np.rint(np.outer(radii, np.cos(angles))).astype(np.int32).ravel(),
        dy=np.rint(np.outer(radii, np.sin(angles))).astype(np.int32).ravel(),
        half=half.repeat(ANGLES).astype(np.int32),
    )


class Ganglia:
    """Sums a sheet of bipolars over every field of a table (equation 6).

    The sums are taken modulo 2**16, which is exact as long as no field holds more than that.
    """

    def __init__(self, table: LookupTable, rows: int, columns: int) -> None:
        self.table = table
        self.output = np.zeros(CELLS, np.float32)
        self._rows, self._columns = self._shape = rows, columns
        width = -(-columns // LANES) * LANES
        self._sums = np.zeros((rows + 1, width + _MARGIN), np.uint16)
        self._corners = np.zeros((4, CELLS), np.uint32)
        self._layout: object = None

    def centre_on(self, column: int, row: int, lit: tuple[int, int] | None = None) -> None:
        """Lay the fields about this receptor. All beyond the sheet's first `lit` rows and columns is dark."""
        if (column, row, lit) != self._layout:
            self._layout = column, row, lit
            self._rows, self._columns = lit or self._shape
            table, stride = self.table, self._sums.shape[1]
            place_fields(
                table.dx, table.dy, table.half, column, row, self._columns, self._rows, stride, self._corners
            )

    def pool(self, bipolars: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each field's sum, times its weight."""
        pool_fields(bipolars, self._rows, self._columns, self._sums, self._corners, weights, self.output)
        return self.output

    def rest(self) -> np.ndarray:
        """The output when every bipolar is silent."""
        self.output.fill(0)
        return self.output


_MARGIN = 32  # zeros before each row of sums: the last is the empty prefix, the rest keep rows aligned


@kernel
def place_fields(
    dx: np.ndarray,
    dy: np.ndarray,
    half: np.ndarray,
    column: int,
    row: int,
    columns: int,
    rows: int,
    stride: int,
    corners: np.ndarray,
) -> None:
    """Write where each field's four corners lie in the flattened table of sums."""
    i32 = np.int32
    for cell in range(CELLS):
        x, y, reach = i32(column + dx[cell]), i32(row + dy[cell]), half[cell]
        left = i32(min(max(i32(x - reach), i32(0)), i32(columns)) + _MARGIN - 1)
        right = i32(min(max(i32(x + reach + 1), i32(0)), i32(columns)) + _MARGIN - 1)
        top = i32(min(max(i32(y - reach), i32(0)), i32(rows)) * stride)
        bottom = i32(min(max(i32(y + reach + 1), i32(0)), i32(rows)) * stride)
        corners[0, cell] = top + left
        corners[1, cell] = top + right
        corners[2, cell] = bottom + left
        corners[3, cell] = bottom + right


@kernel
def pool_fields(
    bipolars: np.ndarray,
    rows: int,
    columns: int,
    sums: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    output: np.ndarray,
) -> None:
    """Build the summed-area table, then read each field from its corners."""
    width, stride = bipolars.shape[1], sums.shape[1]
    values, flat = bipolars.reshape(-1), sums.reshape(-1)
    whole = min(columns + LANES - 1, width) // LANES * LANES  # sums past `columns` are never read
    for row in range(rows):
        above, carry = row * stride + _MARGIN, np.uint16(0)
        for column in range(0, whole, LANES):
            at = above + column
            carry = running_sum(values, row * width + column, flat, at, at + stride, carry)
        for column in range(whole, columns):
            carry = np.uint16(carry + bipolars[row, column])
            sums[row + 1, _MARGIN + column] = sums[row, _MARGIN + column] + carry
    totals = arrays.empty(CELLS, np.uint16)
    for cell in range(CELLS):
        lower = flat[corners[3, cell]] - flat[corners[2, cell]]
        totals[cell] = np.uint16(lower - flat[corners[1, cell]] + flat[corners[0, cell]])
    for cell in range(CELLS):
        output[cell] = np.float32(totals[cell]) * weights[cell]
