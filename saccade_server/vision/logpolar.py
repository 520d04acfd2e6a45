"""The log-polar lookup table, and the ganglion cells that sum the bipolars over its fields."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saccade_server.kernel import kernel

RINGS = 64
ANGLES = 64
CELLS = RINGS * ANGLES
MOST_COLUMNS = 256  # a row of bipolars at full scale must sum within 16 bits


@dataclass(frozen=True)
class Table:
    """Square receptive fields about the gaze, in receptors. Per-cell arrays run ring by ring."""

    radii: np.ndarray  # per ring
    dx: np.ndarray
    dy: np.ndarray
    half: np.ndarray  # a field spans 2 half + 1 receptors each way

    @property
    def area(self) -> np.ndarray:
        return (2 * self.half.astype(np.float32) + 1) ** 2


@lru_cache(maxsize=8)
def build_table(inner: float, outer: float, smallest_half: int = 0) -> Table:
    """Rings grow by a constant factor, and each field is wide enough to meet its neighbours."""
    radii = np.geomspace(inner, outer, RINGS)
    angles = np.arange(ANGLES) * 2 * np.pi / ANGLES
    half = np.maximum(smallest_half, np.rint(radii * np.pi / ANGLES))
    return Table(
        radii=radii,
        dx=np.rint(np.outer(radii, np.cos(angles))).astype(np.int32).ravel(),
        dy=np.rint(np.outer(radii, np.sin(angles))).astype(np.int32).ravel(),
        half=half.repeat(ANGLES).astype(np.int32),
    )


class Ganglia:
    """Sums a sheet of bipolars over every field of a table (equation 6).

    The sums are taken modulo 2**16, which is exact as long as no field holds more than that.
    """

    def __init__(self, table: Table, rows: int, columns: int) -> None:
        if columns > MOST_COLUMNS:
            raise ValueError(f"at most {MOST_COLUMNS} columns of receptors can be pooled")
        self.table = table
        self.output = np.zeros(CELLS, np.float32)
        self._rows, self._columns = rows, columns
        width = -(-columns // 32) * 32
        self._sums = np.zeros((rows + 1, width + _MARGIN), np.uint16)
        self._line = np.zeros(width, np.uint16)
        self._corners = np.zeros((4, CELLS), np.uint32)
        self._centre = (-1, -1)

    def centre_on(self, column: int, row: int) -> None:
        """Lay the fields about this receptor; what falls outside the sheet counts as dark."""
        if (column, row) != self._centre:
            self._centre = column, row
            table, stride = self.table, self._sums.shape[1]
            place_fields(
                table.dx, table.dy, table.half, column, row, self._columns, self._rows, stride, self._corners
            )

    def pool(self, bipolars: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each field's sum, times its weight."""
        pool_fields(bipolars, self._line, self._sums, self._corners, weights, self.output)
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
    line: np.ndarray,
    sums: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    output: np.ndarray,
) -> None:
    """Build the summed-area table, then read each field from its corners."""
    words = line.view(np.uint64)
    lanes = np.uint64(0x0001_0001_0001_0001)
    for row in range(bipolars.shape[0]):
        for column in range(bipolars.shape[1]):
            line[column] = bipolars[row, column]
        for column in range(bipolars.shape[1], line.size):
            line[column] = 0
        # A running sum cannot be vectorised, but one multiplication gives four 16-bit steps of it.
        before = np.uint64(0)
        for word in range(words.size):
            running = words[word] * lanes
            words[word] = running + before * lanes
            before += running >> np.uint64(48)
        above, below = sums[row], sums[row + 1]
        for column in range(line.size):
            below[_MARGIN + column] = above[_MARGIN + column] + line[column]
    flat = sums.reshape(-1)
    for cell in range(CELLS):
        total = (
            flat[corners[3, cell]] - flat[corners[2, cell]] - flat[corners[1, cell]] + flat[corners[0, cell]]
        )
        output[cell] = np.float32(np.uint16(total)) * weights[cell]
