"""Layers 1 and 2 of the coding paper: visual fields and their extended local binary patterns (LBP)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from saccade_server.jit import kernel
from saccade_server.numeric import clamp

SIDE = 16  # cells, the paper's input neurons, along each side of a field
BLOCKS = (SIDE - 2) ** 2  # overlapping 3x3 blocks in a field
OUTSIDE = -1.0  # the value of a cell that lies beyond the picture
_MAX_PIXELS = (2**31 - 1) // 255  # more could overflow a 32-bit integral image

Edges = tuple[float, float, float, float]  # left, top, right and bottom, as `Box.edges` gives them


class Features(NamedTuple):
    """The LBP code and response of each 3x3 block of n fields. A flat or outside block responds with 0."""

    codes: np.ndarray  # uint8 (n, rows, cols)
    responses: np.ndarray  # float32 (n, rows, cols), in grey levels


class IntegralImage:
    """Samples fields of any spacing at the same cost. Coordinates are in pixels of the whole frame."""

    def __init__(self, frame: np.ndarray, roi: Edges | None = None, step: int = 1) -> None:
        """Integrate the part of the frame in `roi`, shrunk by a factor of `step`."""
        self.height, self.width = frame.shape[:2]
        left, top, right, bottom = roi or (0, 0, self.width, self.height)
        left, top = int(clamp(left, 0, self.width - 1)), int(clamp(top, 0, self.height - 1))
        right = math.ceil(clamp(right, left + 1, self.width))
        bottom = math.ceil(clamp(bottom, top + 1, self.height))
        part = frame[top:bottom, left:right]
        rows, cols = part.shape[:2]
        step = max(step, math.ceil(math.sqrt(rows * cols / _MAX_PIXELS)))
        if step > 1:
            size = max(1, cols // step), max(1, rows // step)
            part = cv2.resize(part, size, interpolation=cv2.INTER_LINEAR)
        if part.ndim == 3:
            part = cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
        self._sums = cv2.integral(part)
        self._mapping = left - 0.5, top - 0.5, part.shape[1] / cols, part.shape[0] / rows

    def sample(
        self, places: ArrayLike, rows: int = SIDE, cols: int = SIDE, sparse: bool = False
    ) -> np.ndarray:
        """The cells' mean grey levels, float32 (n, rows, cols). If `sparse`, a cell reads one pixel.

        Each row of `places` is a field's centre and spacing: (x, y, spacing), or (x, y, across, down).
        """
        places = np.array(places, np.float64, ndmin=2, order="C")
        if places.ndim != 2 or places.shape[1] not in (3, 4):
            raise ValueError("each place is x, y and one or two spacings")
        cells = np.empty((len(places), rows, cols), np.float32)
        _average_cells(self._sums, self._mapping, places, sparse, cells)
        return cells

    def features(self, places: ArrayLike, rows: int = SIDE, cols: int = SIDE) -> Features:
        return encode(self.sample(places, rows, cols))


def joined(batches: Iterable[Features]) -> Features:
    """Concatenate batches of fields."""
    return Features(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))


def encode(cells: np.ndarray) -> Features:
    """Each block's LBP code, which is the strongest of the paper's 256 features, and its response.

    Bit k is set where neighbour k, clockwise from the top left, is brighter than the centre.
    """
    count, rows, cols = cells.shape
    shape = count, max(rows - 2, 0), max(cols - 2, 0)
    features = Features(np.empty(shape, np.uint8), np.empty(shape, np.float32))
    _encode_blocks(np.ascontiguousarray(cells, np.float32), *features)
    return features


@kernel
def _place_edges(
    centre: float, spacing: float, width: float, size: int, whole: np.ndarray, part: np.ndarray
) -> None:
    """Find both edges of each cell along one axis, clamped to the image, as a pixel and a fraction."""
    count = len(whole) // 2
    for i in range(2 * count):
        edge = centre + (i // 2 - (count - 1) / 2) * spacing + (i % 2 - 0.5) * width
        if not edge > 0.0:  # NaN too
            edge = 0.0
        edge = min(edge, float(size))
        whole[i] = min(int(edge), size - 1)
        part[i] = edge - whole[i]


@kernel
def _average_cells(
    sums: np.ndarray, mapping: tuple[float, ...], places: np.ndarray, sparse: bool, cells: np.ndarray
) -> None:
    """Fill `cells` with box means, by bilinear interpolation of the integral image `sums`."""
    left, top, zoom_x, zoom_y = mapping
    _, rows, cols = cells.shape
    xs, ys = np.empty(2 * cols, np.uint32), np.empty(2 * rows, np.uint32)
    x_parts, y_parts = np.empty(2 * cols), np.empty(2 * rows)
    above, below = np.empty(cols), np.empty(cols)  # sums down to the top and the bottom of a row of cells
    per_width = np.empty(cols)
    for n in range(len(places)):
        across, down = places[n, 2] * zoom_x, places[n, places.shape[1] - 1] * zoom_y
        # Cells are at least a pixel wide. Narrower ones would show pixel edges instead of interpolating.
        wide, high = (1.0, 1.0) if sparse else (max(across, 1.0), max(down, 1.0))
        _place_edges((places[n, 0] - left) * zoom_x, across, wide, sums.shape[1] - 1, xs, x_parts)
        _place_edges((places[n, 1] - top) * zoom_y, down, high, sums.shape[0] - 1, ys, y_parts)
        for c in range(cols):
            width = xs[2 * c + 1] + x_parts[2 * c + 1] - xs[2 * c] - x_parts[2 * c]
            per_width[c] = 1 / width if width > 0.01 else 0.0
        for edge in range(2 * rows):
            if edge % 2 == 0 and edge > 0 and high == down:  # shared with the row before
                continue
            above, below = below, above
            upper, lower = sums[ys[edge]], sums[ys[edge] + 1]
            y_part = y_parts[edge]
            start = 0.0
            for c in range(2 * cols):
                if c % 2 == 0 and c > 0 and wide == across:
                    continue
                x = xs[c]
                next_x = x + np.uint32(1)
                near = upper[x] + y_part * (lower[x] - upper[x])
                far = upper[next_x] + y_part * (lower[next_x] - upper[next_x])
                end = near + x_parts[c] * (far - near)
                below[c // 2] = end - start
                start = end
            if edge % 2:
                height = ys[edge] + y_part - ys[edge - 1] - y_parts[edge - 1]
                per_height = 1 / height if height > 0.01 else 0.0
                out = cells[n, edge // 2]
                for c in range(cols):
                    per_area = per_width[c] * per_height
                    out[c] = max((below[c] - above[c]) * per_area, 0.0) if per_area > 0 else OUTSIDE


@kernel
def _encode_blocks(cells: np.ndarray, codes: np.ndarray, responses: np.ndarray) -> None:
    _, rows, cols = cells.shape
    # Treat a field as one long row, so that even a narrow field fills the vector lanes.
    length = max((rows - 2) * cols - 2, 0)
    code = np.empty(length, np.int32)
    response = np.empty(length, np.float32)
    darkest = np.empty(length, np.float32)  # negative if the block has a cell that is OUTSIDE
    rounding = np.float32(1e-3)  # equal cells may differ by this much
    for n in range(len(cells)):
        field = cells[n].reshape(rows * cols)
        centres = field[cols + 1 :]
        for i in range(length):
            code[i] = response[i] = 0
            darkest[i] = centres[i]
        for k, start in enumerate((0, 1, 2, cols + 2, 2 * cols + 2, 2 * cols + 1, 2 * cols, cols)):
            neighbours = field[start:]
            bit = np.int32(1 << k)
            for i in range(length):
                difference = neighbours[i] - centres[i]
                code[i] = np.int32(code[i] | (bit if difference > rounding else np.int32(0)))
                response[i] += abs(difference)
                darkest[i] = min(darkest[i], neighbours[i])
        for i in range(length):
            response[i] = response[i] if (darkest[i] >= 0) & (response[i] > 8 * rounding) else np.float32(0)
        for r in range(rows - 2):
            row_codes = code[r * cols :]
            row_responses = response[r * cols :]
            for c in range(cols - 2):
                codes[n, r, c] = row_codes[c]
                responses[n, r, c] = row_responses[c]
