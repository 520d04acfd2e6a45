"""Two models that tell the target from what is around it, in a (rows, cols, channels) map of features.

`Discriminant` is a linear correlation filter, trained online by gradient descent to respond 1 on the target
and at most 0 elsewhere. `Distractors` stores templates of other things that were seen beside the target.
"""

import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import ema_gain
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, correlate, gaussian
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.window import CHANNELS, Window
from saccade_server.targets.store import Stored

_LABEL_SIGMA = 0.9  # cells: the width of the Gaussian that the filter is trained to give
_LEARNING_S = 0.25
_WEIGHT_DECAY_S = 4.0
_INITIAL_STEPS = 15
_TEMPLATES = 16
_SAME_NCC = 0.6  # a view that matches a stored template this well replaces it


class Discriminant:
    """Unlike a template of the box, it gives weight only to what the surroundings lack."""

    def __init__(self, radii2: np.ndarray) -> None:
        """`radii2` is each cell's squared distance from the centre, where the box's edge is at 1."""
        self._learning_rates = np.exp(-radii2)[..., None]
        self._weights = np.zeros((*radii2.shape, CHANNELS), np.float32)

    def respond(self, window: Window) -> np.ndarray:
        return correlate(window.features, self._weights)

    def teach(self, window: Window, target: Pose) -> None:
        for _ in range(_INITIAL_STEPS):
            self._descend(window, self.respond(window), target, 1.0)

    def learn(self, window: Window, responses: np.ndarray, target: Pose, dt: float) -> None:
        self._weights *= np.float32(1 - ema_gain(dt, _WEIGHT_DECAY_S))
        self._descend(window, responses, target, ema_gain(dt, _LEARNING_S))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"discriminant": self._weights.astype(np.float16)}

    def restore(self, stored: Stored) -> None:
        self._weights[:] = stored.array("discriminant", np.float16, self._weights.shape, (-1e3, 1e3))

    def _descend(self, window: Window, responses: np.ndarray, target: Pose, share: float) -> None:
        """Take a share of the optimal steepest-descent step. A negative response to clutter is no error."""
        label = gaussian(responses.shape, window.pose.offset(target.x, target.y), _LABEL_SIGMA, _LABEL_SIGMA)
        importance = ((label > 0.05) | (responses > 0.02)) * (1 + 3 * label)
        errors = importance * (label - responses)
        direction = np.zeros_like(self._weights)
        add_gradient(window.features, errors, direction)
        direction *= self._learning_rates
        effect = correlate(window.features, direction)
        step = share * np.vdot(errors, effect) / (np.vdot(importance * effect, effect) + 1e-6)
        self._weights += np.float32(step) * direction


@kernel
def add_gradient(features: np.ndarray, errors: np.ndarray, gradient: np.ndarray) -> None:
    """The delta rule: add to `gradient` the features under the filter at each position, times its error."""
    values = features.reshape(features.size)
    sums = gradient.reshape(gradient.size)
    row_length = np.uint64(gradient.shape[1] * gradient.shape[2])
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            error = errors[y, x]
            if error != 0:
                for row in range(gradient.shape[0]):
                    start = np.uint64(((y + row) * features.shape[1] + x) * gradient.shape[2])
                    for i in range(row_length):
                        sums[np.uint64(row) * row_length + i] += error * values[start + i]


class Distractors:
    """A least-recently-used store, which keeps a lock off the post that its target has just gone behind."""

    def __init__(self, rows: int, cols: int) -> None:
        self._templates = np.zeros((_TEMPLATES, rows * cols * CHANNELS), np.float32)
        self._nccs = np.zeros(_TEMPLATES, np.float32)
        self._last_used = np.zeros(_TEMPLATES, np.int64)
        self._floor = ENERGY_FLOOR * rows * cols

    def ncc(self, view: np.ndarray) -> float:
        """The best NCC of any stored template with a view, or 0."""
        return _best_ncc(view.flatten(), self._floor, self._templates, self._nccs)

    def learn(self, view: np.ndarray) -> None:
        template = view.flatten()
        known = _best_ncc(template, self._floor, self._templates, self._nccs) > _SAME_NCC
        slot = self._nccs.argmax() if known else self._last_used.argmin()
        self._templates[slot] = template
        self._last_used[slot] = self._last_used.max() + 1


@kernel
def _best_ncc(view: np.ndarray, floor: float, templates: np.ndarray, nccs: np.ndarray) -> float:
    """Also normalises `view` in place, and leaves each template's NCC in `nccs`."""
    squares = np.float32(floor)
    for i in range(len(view)):
        squares += view[i] * view[i]
    gain = np.float32(1) / np.sqrt(squares)
    for i in range(len(view)):
        view[i] *= gain
    best = np.float32(0)
    for slot in range(len(templates)):
        total = np.float32(0)
        for i in range(len(view)):
            total += templates[slot, i] * view[i]
        nccs[slot] = total
        best = max(best, total)
    return float(best)
