"""The V1 motion pathway: it lets only coherent motion through to the colliculus, and tells its direction."""

import math

import cv2
import numpy as np

from saccade_server.insight import Flow
from saccade_server.vision.cortex_complex import ComplexCells
from saccade_server.vision.cortex_input import P, Afferents
from saccade_server.vision.cortex_simple import AXES, SimpleCells

DIRECTIONS = 2 * AXES
SPACING = 4  # receptors between complex cells
RASTER_FRAMES = 64

_ANGLES = np.arange(DIRECTIONS) * math.tau / DIRECTIONS
_UNITS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32).T


class Cortex:
    def __init__(self, rows: int, cols: int) -> None:
        self._simple = SimpleCells(rows, cols)
        self._grid = self._simple.energies[1].shape[2:]
        self._complex = ComplexCells((DIRECTIONS, *self._grid), P["mem"])
        self._complex.potentials -= P["thr"]
        self._afferents = Afferents(rows, cols)
        self._recent = np.zeros((2, AXES, *self._grid), np.float32)
        self._spikes = np.zeros((DIRECTIONS, RASTER_FRAMES), np.uint8)

    def step(self, receptors: np.ndarray, dt: float, shift: tuple[float, float], wanted_deg: float | None) -> np.ndarray:
        size = receptors.shape[::-1]
        self._afferents.step(np.ascontiguousarray(receptors), dt, shift, self._simple.memories())
        self._simple.step(self._afferents.change, dt)
        energy = np.zeros_like(self._recent)
        for weight, planes in zip(P["w"], self._simple.energies, strict=True):
            for plane, out in zip(planes.reshape(8, *planes.shape[2:]), energy.reshape(8, *self._grid), strict=True):
                how = cv2.INTER_AREA if plane.size > out.size else cv2.INTER_LINEAR
                out += weight * cv2.resize(plane, self._grid[::-1], interpolation=how)
        for plane in energy.reshape(8, *self._grid):
            plane[:] = cv2.GaussianBlur(plane, (0, 0), 1.0)
        self._recent += -math.expm1(-dt / P["win"]) * (energy - self._recent)
        energy = self._recent
        total = energy[1].sum(0)
        self.crowd = float(np.median(cv2.resize(total, (5, 5), interpolation=cv2.INTER_AREA)))
        floor = P["floor"] + P["crowd"] * self.crowd
        events = np.tensordot(_UNITS @ _UNITS[:AXES].T, energy[0], 1) / (total + floor)
        self._complex.step(events, P["thr"], dt)
        potentials = self._complex.potentials
        self._open = np.clip(potentials.max(0) / P["ramp"], 0, 1)
        gate = self._open
        if wanted_deg is not None:
            gate = gate * (np.cos(np.radians(self.flow().direction_deg - wanted_deg)) > 0.7)
        return cv2.resize(gate.astype(np.float32), size) * self._afferents.admitted

    def direction_at(self, col: float, row: float) -> float | None:
        y, x = np.indices(self._grid)
        weights = np.exp(-((x - (col - 1.5) / SPACING) ** 2 + (y - (row - 1.5) / SPACING) ** 2) / 2 / P["dpool"] ** 2) * self._open
        if weights.sum() < 0.5:
            return None
        opponent, total = (self._recent * weights).sum((2, 3))
        dx, dy = opponent / (total + P["soft"] * total.mean()) @ _UNITS[:AXES]
        return math.degrees(math.atan2(dy, dx)) % 360

    def flow(self) -> Flow:
        dx, dy = np.tensordot(_UNITS.T, self._complex.potentials, 1)
        return Flow(np.degrees(np.arctan2(dy, dx)) % 360, self._open.copy(), self._spikes.copy())


def warm_up() -> None:
    """Compile, or load from the cache, the cortex's kernels."""
    Cortex(8, 8).step(np.zeros((8, 8), np.float32), 1 / 30, (0.0, 0.0), None)
