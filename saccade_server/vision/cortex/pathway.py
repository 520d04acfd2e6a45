"""The V1 motion pathway: it lets only coherent motion through to the colliculus, and tells its direction.

The direction lags a turn, and is wrong for a few frames while a faint mover covers a strong edge.
"""

import math

import cv2
import numpy as np
from numpy import float32

from saccade_server.jit import kernel
from saccade_server.numeric import clamp, decay, ema_gain
from saccade_server.vision.cortex.afferents import Afferents, typical
from saccade_server.vision.cortex.complex_cells import ComplexCells
from saccade_server.vision.cortex.simple_cells import AXES, MAX_DT_S, SPACING, SimpleCells
from saccade_server.vision.lattice import Image
from saccade_server.vision.maps import Flow

DIRECTIONS = 2 * AXES
WINDOW_S = 0.12  # time constant of the coincidence window
MEMBRANE_S = 0.03
PATCH = 1.0  # standard deviation, in cells, of a complex cell's pooling
WIDE_PATCH = 2.0  # and of the pooling from which a direction is read
THRESHOLD = 0.12  # the coherence at which a cell fires
FULLY_OPEN = 0.12  # the gate is fully open this far above the threshold
MIN_ENERGY = 0.1
MAX_NOISE = 30.0  # caps the estimate of noise energy
WEATHER_ENERGY = 30.0  # the energy that a frame full of flakes would leave after weather rejection
FLICKER_COHERENCE = 0.12  # less coherent energy is flicker
FLICKER_S = 0.7  # time constant with which flicker is forgotten
FRESHNESS = 4.0  # the window counts in full while the present frame holds a quarter of its energy
TOLERANCE_DEG = 35.0  # about the wanted direction
CHOOSING_S = 0.08  # time constant of the match with that direction
RASTER_FRAMES = 64

_ANGLES = np.arange(DIRECTIONS) * math.tau / DIRECTIONS
_UNITS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], float32).T


class Cortex:
    """Watches a lattice of receptors that is fixed to the frame."""

    def __init__(self, rows: int, cols: int) -> None:
        self._afferents = Afferents(rows, cols)
        self._simple = SimpleCells(rows, cols)
        self.admitted = self._afferents.admitted  # for each receptor, 0 where there is only weather
        grid = self._simple.energies.shape[:2]
        self._complex = ComplexCells((DIRECTIONS, *grid), MEMBRANE_S, THRESHOLD)
        self._events = np.zeros((DIRECTIONS, *grid), float32)
        self._pooled, self._windowed = np.zeros((2, *grid, 2 * AXES), float32)
        self._totals, self._flicker, self._open, self._chosen = np.zeros((4, *grid), float32)
        self._gate = np.zeros((rows, cols), float32)
        self._upsampled = np.zeros((SPACING * grid[0], SPACING * grid[1]), float32)
        self._raster = np.zeros((DIRECTIONS, RASTER_FRAMES), np.uint8)
        self._watched = grid[0] // 2, grid[1] // 2
        self._frames = 0

    def step(
        self, receptors: Image, dt: float, shift: tuple[float, float], wanted_deg: float | None
    ) -> Image:
        """The gate, in 0..1, for each receptor's bipolars. The next step writes over it.

        `shift` is by how many receptors the whole picture has moved since the last frame.
        """
        self._afferents.step(receptors, dt, shift, self._simple.memories, self._upsampled)
        self._simple.step(self._afferents.change, dt)
        cv2.GaussianBlur(self._simple.energies.reshape(self._pooled.shape), (5, 5), PATCH, self._pooled)
        floor = MIN_ENERGY + min(typical(self._totals), MAX_NOISE)
        floor += WEATHER_ENERGY * self._afferents.weather
        share = ema_gain(min(dt, MAX_DT_S), WINDOW_S)
        keep = decay(dt, FLICKER_S)
        coincide(
            self._pooled,
            share,
            floor,
            keep,
            _UNITS,
            self._windowed,
            self._totals,
            self._flicker,
            self._events,
        )
        self._complex.step(self._events, dt)
        np.clip(self._complex.potentials.max(axis=0) / FULLY_OPEN, 0, 1, out=self._open)
        self._raster[:, self._frames % RASTER_FRAMES] = self._complex.spikes[:, *self._watched]
        self._frames += 1

        opening = self._open if wanted_deg is None else self._open * self._choose(wanted_deg, dt)
        rows, cols = self._gate.shape
        cv2.resize(opening, self._upsampled.shape[::-1], self._upsampled)
        return np.multiply(self._upsampled[:rows, :cols], self.admitted, out=self._gate)

    def direction_at(self, col: float, row: float) -> float | None:
        """Which way things move about this receptor, in degrees; None if nothing does.

        The spike raster follows the place last asked about.
        """
        rows, cols = self._open.shape
        y, x = clamp(row / SPACING - 0.5, 0, rows - 1), clamp(col / SPACING - 0.5, 0, cols - 1)
        self._watched = round(y), round(x)
        sums = np.zeros(2 * AXES, float32)
        if pool_at(self._windowed, self._open, float(x), float(y), sums) < 1:
            return None
        dx, dy = _heading(sums).tolist()
        return math.degrees(math.atan2(dy, dx)) % 360

    def flow(self) -> Flow:
        headings = self._headings()
        degrees = np.degrees(np.arctan2(headings[..., 1], headings[..., 0])) % 360
        return Flow(degrees, self._open.copy(), np.roll(self._raster, -self._frames, axis=1))

    def _headings(self) -> np.ndarray:
        return _heading(cv2.GaussianBlur(self._windowed * self._open[..., None], (9, 9), WIDE_PATCH))

    def _choose(self, wanted_deg: float, dt: float) -> np.ndarray:
        """A mask of where motion has had the wanted direction for a few frames, since one may mislead."""
        dx, dy = np.moveaxis(self._headings(), -1, 0)
        along = dx * math.cos(math.radians(wanted_deg)) + dy * math.sin(math.radians(wanted_deg))
        fits = along > math.cos(math.radians(TOLERANCE_DEG)) * np.sqrt(dx * dx + dy * dy)
        self._chosen += ema_gain(min(dt, MAX_DT_S), CHOOSING_S) * (fits - self._chosen + 1e-6)
        return np.clip(4 * self._chosen - 2.2, 0, 1)


def _heading(energies: np.ndarray) -> np.ndarray:
    """Each axis votes by its coherence. Voting by energy would give the normal of the strongest edge."""
    return energies[..., :AXES] / (energies[..., AXES:] + float32(1e-6)) @ _UNITS[:AXES]


@kernel
def coincide(
    pooled: np.ndarray,
    share: float,
    floor: float,
    keep: float,
    units: np.ndarray,
    windowed: np.ndarray,
    totals: Image,
    flicker: Image,
    events: np.ndarray,
) -> None:
    """Each complex cell's input: the opponent energy in its direction, over the total energy.

    Flicker drives opposite directions alike, and so cancels. Recent flicker also adds to the total, which
    keeps a cell quiet if a flake crosses a lamp between two flashes.
    """
    for row in range(pooled.shape[0]):
        for col in range(pooled.shape[1]):
            dx = dy = total = present = float32(0)
            for axis in range(AXES):
                # The small term keeps a fading window from becoming denormal, which is slow.
                now = pooled[row, col, axis] + float32(1e-12)
                both = pooled[row, col, AXES + axis]
                opponent = windowed[row, col, axis] + float32(share) * (now - windowed[row, col, axis])
                energy = windowed[row, col, AXES + axis]
                energy += float32(share) * (both - energy)
                windowed[row, col, axis] = opponent
                windowed[row, col, AXES + axis] = energy
                dx, dy = dx + opponent * units[axis, 0], dy + opponent * units[axis, 1]
                total += energy
                present += both
            totals[row, col] = total
            incoherent = total - np.sqrt(dx * dx + dy * dy) / float32(FLICKER_COHERENCE)
            flicker[row, col] = max(float32(keep) * flicker[row, col], incoherent, float32(1e-6))
            fresh = float32(FRESHNESS) * max(present - float32(floor), float32(0)) / (total + float32(1e-9))
            scale = min(fresh, float32(1)) / (total + float32(floor) + flicker[row, col])
            for direction in range(DIRECTIONS):
                events[direction, row, col] = scale * (dx * units[direction, 0] + dy * units[direction, 1])


@kernel
def pool_at(energies: np.ndarray, opening: np.ndarray, x: float, y: float, sums: np.ndarray) -> float:
    """Add the energies of the firing cells in a wide patch about (x, y). Returns their weighted number."""
    count = 0.0
    reach = 3 * WIDE_PATCH
    for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, opening.shape[0])):
        for col in range(max(int(x - reach), 0), min(int(x + reach) + 1, opening.shape[1])):
            weight = opening[row, col] * np.exp(-((col - x) ** 2 + (row - y) ** 2) / (2 * WIDE_PATCH**2))
            count += weight
            for channel in range(sums.size):
                sums[channel] += weight * energies[row, col, channel]
    return count
