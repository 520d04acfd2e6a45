"""Complex cells: coincidence detectors over the simple cells' responses (equation 5 of the V1 paper)."""

import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import ema_gain


class ComplexCells:
    """An array of cells. Each fires while its membrane potential is above 0."""

    def __init__(self, shape: tuple[int, ...], membrane_s: float, threshold: float) -> None:
        self.potentials = np.full(shape, -threshold, np.float32)
        self._membrane_s = membrane_s
        self._threshold = threshold

    def step(self, events: np.ndarray, dt: float) -> None:
        """`events` is each cell's weighted sum of simple cells over its patch and its time window."""
        if events.shape != self.potentials.shape:
            raise ValueError("events must have the same shape as the cells")
        # The exact solution over dt. The paper's Euler step would be unstable at a camera's frame interval.
        share = ema_gain(dt, self._membrane_s)
        charge(events.reshape(-1), float(self._threshold), share, self.potentials.reshape(-1))

    @property
    def spikes(self) -> np.ndarray:
        return self.potentials > 0


@kernel
def charge(events: np.ndarray, threshold: float, share: float, potentials: np.ndarray) -> None:
    """du/dt = -u + events + U, where U = -threshold."""
    for i in range(potentials.size):
        potentials[i] += np.float32(share) * (events[i] - np.float32(threshold) - potentials[i])
