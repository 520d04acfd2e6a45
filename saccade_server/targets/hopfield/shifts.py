"""The S block on camera pixels: the shift and scale of the window that each unit stands for.

A gaze here is (x, y, zoom): the pattern is taken to be ZOOM_STEP ** zoom times its template's size.
"""

import math

import numpy as np

from saccade_server.numeric import clamp, subpixel_peak
from saccade_server.targets.hopfield.network import Stimulus
from saccade_server.targets.hopfield.windows import CellGrid, GreyRegion, cut_windows

ZOOM_STEP = 1.08
MAX_ZOOM = 4  # steps either way
SIDE = 9  # units along each side of the widest S block


def size_penalty(zoom: float) -> float:
    """Multiplies the misfit at this zoom. Without it, a noisy 7 or 1 would match at too small a scale."""
    return 1 + 0.15 * min(abs(zoom), 1) + 0.04 * abs(zoom)


def on_pixels(grid: CellGrid, x: float, y: float, zoom: float) -> np.ndarray:
    """The nearest gaze at which one-pixel cells line up with the frame's pixels."""
    across, down = (grid.cols - 1) / 2, (grid.rows - 1) / 2
    return np.array([round(x - across) + across, round(y - down) + down, zoom])


class ShiftBlock:
    """Units for shifts of up to `radius` cells, then 3x3 one zoom step smaller, and 3x3 one step larger.

    Their initial outputs are a Gaussian about zero shift, with a sigma of `spread` cells.
    """

    def __init__(self, radius: int, spread: float) -> None:
        self._planes = (0, radius), (-1, 1), (1, 1)
        moves = [(x, y, zoom) for zoom, r in self._planes for y in range(-r, r + 1) for x in range(-r, r + 1)]
        self._moves = np.array(moves, float)
        self._expected = np.exp(-0.5 * (self._moves**2).sum(axis=1) / spread**2) + 1e-3
        side = 2 * radius + 1
        stay = side**2 // 2
        # The unit for no shift, then its neighbours: left, right, up, down, smaller and larger.
        self._cross = [stay, stay - 1, stay + 1, stay - side, stay + side, side**2 + 4, side**2 + 13]

    def look(self, region: GreyRegion, grid: CellGrid, gaze: np.ndarray) -> Stimulus:
        x, y, zoom = gaze.tolist()
        windows = np.empty((len(self._moves), grid.rows * grid.cols), np.float32)
        moves = self._moves.copy()
        plane = slice(0, 0)
        for step, radius in self._planes:
            plane = slice(plane.stop, plane.stop + (2 * radius + 1) ** 2)
            if abs(zoom + step) > MAX_ZOOM:
                moves[plane, 2] = step = 0
            size = ZOOM_STEP ** (zoom + step)
            # A window with a larger norm leaves a larger error, which penalises an unusual scale.
            length = math.sqrt(size_penalty(zoom + step))
            cells = region.cells(x, y, grid, size, radius)
            cut_windows(cells, grid.rows, grid.cols, grid.aperture, length, windows[plane])
            moves[plane, :2] *= grid.pitch * size
        return Stimulus(windows, gaze + moves, self._expected)

    def between_cells(self, stimulus: Stimulus, template: np.ndarray, grid: CellGrid) -> np.ndarray:
        """Refine the gaze's position and zoom between units, by fitting parabolas to the NCC."""
        windows = stimulus.windows[self._cross]
        gaze = stimulus.gazes[self._cross[0]]
        here, *sides = (windows @ template / np.sqrt((windows * windows).sum(axis=1) + 1e-12)).tolist()
        dx, dy, zoom = (
            clamp(subpixel_peak(before, here, after, 1e-6), -limit, limit)
            for before, after, limit in zip(sides[::2], sides[1::2], (1, 1, 0.5), strict=True)
        )
        pitch = grid.pitch * ZOOM_STEP ** gaze[2]
        return gaze + np.array([pitch * dx, pitch * dy, zoom])

    def picture(self, outputs: np.ndarray) -> np.ndarray:
        """The outputs as a square of shifts, summed over the zoom steps."""
        square = np.zeros((SIDE, SIDE), np.float32)
        np.add.at(square, tuple(self._moves[:, 1::-1].T.astype(int) + SIDE // 2), outputs)
        return square.clip(0, 1)


WIDE = ShiftBlock(SIDE // 2, math.inf)  # for a first look
NARROW = ShiftBlock(2, 1.0)  # after a saccade the pattern is near, and half the units will do
