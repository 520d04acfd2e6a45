"""What is kept from drawing the eye: ignore regions, and with the cortex all but coherent motion."""

import math
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.insight import Flow
from saccade_server.vision.lattice import Lattice

if TYPE_CHECKING:
    pass


class Placement(NamedTuple):
    """Where a sheet of receptors lies in the frame, in pixels."""

    left: int
    top: int
    pitch: int


def blank_regions(sheet: np.ndarray, placement: Placement, config: Config) -> None:
    """Silence every receptor that touches an ignore region."""
    x, y, pitch = placement
    for left, top, width, height in config.ignore:
        first_row, first_column = math.floor((top - y) / pitch), math.floor((left - x) / pitch)
        end_row, end_column = math.ceil((top + height - y) / pitch), math.ceil((left + width - x) / pitch)
        sheet[max(first_row, 0) : max(end_row, 0), max(first_column, 0) : max(end_column, 0)] = 0


class CorticalGate:
    """Runs the V1 pathway on the lattice, and scales bipolars by what it finds coherent."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._gate = lattice.sheet(np.float32)
        self.forget()

    def forget(self) -> None:
        from saccade_server.vision.cortex import Cortex

        self._cortex: Cortex = Cortex(self._lattice.rows, self._lattice.stride)

    def step(self, receptors: np.ndarray, dt: float, shift: tuple[float, float], config: Config) -> None:
        self._gate = self._cortex.step(receptors, dt, shift, config.direction_deg)

    def scale(self, sheet: np.ndarray, placement: Placement) -> None:
        gate, pitch = self._gate, self._lattice.pitch
        if placement != (0, 0, pitch) or sheet.shape != gate.shape:
            column, row = self._lattice.to_receptors(placement.left, placement.top)
            onto = np.array([[placement.pitch / pitch, 0, column], [0, placement.pitch / pitch, row]])
            gate = cv2.warpAffine(gate, onto, sheet.shape[::-1], flags=cv2.WARP_INVERSE_MAP)
        np.multiply(sheet, gate, out=sheet, casting="unsafe")

    def direction_at(self, x: float, y: float) -> float | None:
        return self._cortex.direction_at(*self._lattice.nearest(x, y))

    def flow(self) -> Flow:
        return self._cortex.flow()
