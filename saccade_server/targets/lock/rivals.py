"""Inhibitory neurons: each holds a view of something that was seen beside the target, and so is not it."""

import numpy as np

from saccade_server.targets.lock.responses import FAINT, excite
from saccade_server.targets.lock.window import CHANNELS

_NEURONS = 16
_SAME = 0.6  # a neuron that responds this much already knows the view, and is refreshed


class Rivals:
    """They keep a lock from settling on the post that its target has just gone behind."""

    def __init__(self, rows: int, cols: int) -> None:
        self._weights = np.zeros((_NEURONS, rows * cols * CHANNELS), np.float32)
        self._responses = np.zeros(_NEURONS, np.float32)
        self._refreshed = np.zeros(_NEURONS, np.int64)
        self._floor = FAINT * rows * cols

    def response(self, view: np.ndarray) -> float:
        """The strongest neuron's normalised dot product with a view."""
        return excite(view.flatten(), self._floor, self._weights, self._responses)

    def learn(self, view: np.ndarray) -> None:
        field = view.flatten()
        known = excite(field, self._floor, self._weights, self._responses) > _SAME
        neuron = self._responses.argmax() if known else self._refreshed.argmin()
        self._weights[neuron], self._refreshed[neuron] = field, self._refreshed.max() + 1
