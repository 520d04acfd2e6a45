"""A neuron that learns by the delta rule to answer to the target, and to nothing else around it."""

import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import decay, ema_gain
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, bump, correlate
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.window import CHANNELS, Window
from saccade_server.targets.store import Stored

_TUNING = 0.9  # cells from the target at which the wanted response has fallen to 0.6
_LEARN_S, _FORGET_S = 0.25, 4.0
_CENTRE_BIAS = 1.0
_FIRST_LESSONS = 15
_NEURONS = 16
_SAME = 0.6  # a neuron that responds this much already knows the view, and is refreshed


class Discriminant:
    """The voters remember all that is in the box. This neuron weighs what the surroundings lack."""

    def __init__(self, radii: np.ndarray) -> None:
        """`radii` is each cell's squared distance from the centre, where the box's side is at 1."""
        self._plasticity = np.exp(-_CENTRE_BIAS * radii)[..., None]
        self._weights = np.zeros((*radii.shape, CHANNELS), np.float32)

    def respond(self, window: Window) -> np.ndarray:
        """By the top left cell: about 1 on a view that it knows, and 0 or less on clutter."""
        return _responses(window.features, self._weights)

    def teach(self, window: Window, target: Pose) -> None:
        for _ in range(_FIRST_LESSONS):
            self._descend(window, self.respond(window), target, 1.0)

    def learn(self, window: Window, responses: np.ndarray, target: Pose, dt: float) -> None:
        self._weights *= np.float32(decay(dt, _FORGET_S))
        self._descend(window, responses, target, ema_gain(dt, _LEARN_S))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"discriminant": self._weights.astype(np.float16)}

    def restore(self, stored: Stored) -> None:
        self._weights = stored.array("discriminant", np.float16, self._weights.shape, (-1e3, 1e3)).astype(
            np.float32
        )

    def _descend(self, window: Window, responses: np.ndarray, target: Pose, share: float) -> None:
        """A share of the step of steepest descent. Clutter that is answered below 0 is no error."""
        wanted = bump(len(responses), *window.pose.offset(target.x, target.y), _TUNING, _TUNING)
        weight = ((wanted > 0.05) | (responses > 0.02)) * (1 + 3 * wanted)
        errors, change = weight * (wanted - responses), np.zeros_like(self._weights)
        reinforce(window.features, errors, change)
        change *= self._plasticity
        effect = _responses(window.features, change)
        self._weights += (
            np.float32(share * np.vdot(errors, effect) / (np.vdot(weight * effect, effect) + 1e-6)) * change
        )


def _responses(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    responses = np.empty(
        (len(features) - len(weights) + 1, features.shape[1] - weights.shape[1] + 1), np.float32
    )
    correlate(features, weights, responses)
    return responses


class Distractors:
    """They keep a lock from settling on the post that its target has just gone behind."""

    def __init__(self, rows: int, cols: int) -> None:
        self._weights = np.zeros((_NEURONS, rows * cols * CHANNELS), np.float32)
        self._responses = np.zeros(_NEURONS, np.float32)
        self._refreshed = np.zeros(_NEURONS, np.int64)
        self._floor = ENERGY_FLOOR * rows * cols

    def response(self, view: np.ndarray) -> float:
        """The strongest neuron's normalised dot product with a view."""
        return excite(view.flatten(), self._floor, self._weights, self._responses)

    def learn(self, view: np.ndarray) -> None:
        field = view.flatten()
        known = excite(field, self._floor, self._weights, self._responses) > _SAME
        neuron = self._responses.argmax() if known else self._refreshed.argmin()
        self._weights[neuron], self._refreshed[neuron] = field, self._refreshed.max() + 1


@kernel
def reinforce(features: np.ndarray, errors: np.ndarray, change: np.ndarray) -> None:
    """The delta rule: add to `change` the view at each place, times the error there."""
    cells, own = features.reshape(features.size), change.reshape(change.size)
    run = np.uint64(change.shape[1] * change.shape[2])
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            error = errors[y, x]
            if error != 0:
                for row in range(change.shape[0]):
                    start = np.uint64(((y + row) * features.shape[1] + x) * change.shape[2])
                    at = np.uint64(row) * run
                    for i in range(run):
                        own[at + i] += error * cells[start + i]


@kernel
def excite(field: np.ndarray, floor: float, weights: np.ndarray, responses: np.ndarray) -> float:
    """Normalise a field in place, and take each neuron's dot product with it. Gives the largest, or 0."""
    squares, strongest = np.float32(floor), np.float32(0)
    for i in range(len(field)):
        squares += field[i] * field[i]
    gain = np.float32(1) / np.sqrt(squares)
    for i in range(len(field)):
        field[i] *= gain
    for neuron in range(len(weights)):
        total = np.float32(0)
        for i in range(len(field)):
            total += weights[neuron, i] * field[i]
        responses[neuron], strongest = total, max(strongest, total)
    return float(strongest)
