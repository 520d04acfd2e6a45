"""Which colours belong to a target, and which to what is around it."""

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.lock.patch import Window
from saccade_server.targets.store import Stored

_BINS = 16**3
_CORE = 0.8  # of the box's sides; its rim is often background
_AROUND = 6.0  # cells


class Palette:
    """Running histograms of the target and of its surroundings. They outlast a blur or a sudden turn."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self._half = max(width, 2.0) / 2, max(height, 2.0) / 2
        self._shares = np.zeros((2, _BINS), np.float32)

    def learn(self, window: Window, across: float, down: float, rate: float) -> None:
        """Take in a target whose centre lies so many cells from the window's."""
        _count_colours(window.colours, across, down, *self._half, rate, self._shares)

    def likeness(self, window: Window, rows: int, cols: int) -> np.ndarray:
        """How much of the target's colours rows x cols cells hold, 0..1, by their top left cell."""
        cells = np.empty(window.features.shape[:2], np.float32)
        _weigh_colours(window.colours, self._shares, cells)
        means: np.ndarray = cv2.boxFilter(cells, -1, (cols - 2, rows - 2), anchor=(0, 0))
        down, across = window.features.shape[:2]
        return means[1 : down - rows + 2, 1 : across - cols + 2]

    def arrays(self) -> dict[str, np.ndarray]:
        return {"colours": self._shares}

    def restore(self, stored: Stored) -> None:
        self._shares = stored.array("colours", np.float32, self._shares.shape, (0, 1.001))


@kernel
def _bin_of(colours: np.ndarray, y: int, x: int) -> int:
    return (colours[y, x, 0] >> 4) * 256 + (colours[y, x, 1] >> 4) * 16 + (colours[y, x, 2] >> 4)


@kernel
def _count_colours(
    colours: np.ndarray,
    across: float,
    down: float,
    half_width: float,
    half_height: float,
    rate: float,
    shares: np.ndarray,
) -> None:
    counts, totals = np.zeros((2, _BINS), np.float32), np.zeros(2, np.float32)
    for y in range(colours.shape[0]):
        dy = abs((y - (colours.shape[0] - 1) / 2) / 2 - down)
        for x in range(colours.shape[1]):
            dx = abs((x - (colours.shape[1] - 1) / 2) / 2 - across)
            beyond = max(dx - half_width, dy - half_height)
            if 0 < beyond < _AROUND or (dx < _CORE * half_width and dy < _CORE * half_height):
                counts[int(beyond > 0), _bin_of(colours, y, x)] += 1
                totals[int(beyond > 0)] += 1
    for side in range(2):
        each = np.float32(1 / max(totals[side], 1))
        for colour in range(_BINS):
            share = shares[side, colour] + np.float32(rate) * (
                counts[side, colour] * each - shares[side, colour]
            )
            shares[side, colour] = share if share > 1e-9 else 0  # denormal numbers are slow


@kernel
def _weigh_colours(colours: np.ndarray, shares: np.ndarray, cells: np.ndarray) -> None:
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            total = np.float32(0)
            for k in range(4):
                colour = _bin_of(colours, 2 * y + k // 2, 2 * x + k % 2)
                own, other = shares[0, colour], shares[1, colour]
                total += (own + np.float32(1e-4)) / (own + other + np.float32(3e-4))
            cells[y, x] = total / 4
