"""Complex cells: coincidence detectors over the simple cells' answers (equation 5 of the V1 paper)."""

import math

import numpy as np


class ComplexCells:
    """An array of cells, each with a membrane potential u. A cell fires while u is above 0."""

    def __init__(self, shape: tuple[int, ...], membrane_s: float) -> None:
        self.potentials = np.zeros(shape, np.float32)
        self._membrane_s = membrane_s

    def step(self, events: np.ndarray, threshold: float, dt: float) -> None:
        """du/dt = -u + events - threshold, solved exactly over dt so that no interval makes it unstable.

        `events` is the weighted sum over each cell's patch and time window.
        """
        self.potentials += -math.expm1(-dt / self._membrane_s) * (events - threshold - self.potentials)

    @property
    def spikes(self) -> np.ndarray:
        return self.potentials > 0
