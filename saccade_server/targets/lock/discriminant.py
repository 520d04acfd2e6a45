"""A neuron that learns by the delta rule to answer to the target, and to nothing else around it."""

import numpy as np

from saccade_server.targets.lock.maps import bump
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.responses import correlate, reinforce
from saccade_server.targets.lock.trajectory import rate
from saccade_server.targets.lock.window import CHANNELS, Window
from saccade_server.targets.store import Stored

_TUNING = 0.9  # cells from the target at which the wanted response has fallen to 0.6
_LEARN_S, _FORGET_S = 0.25, 4.0
_CENTRE_BIAS = 1.0
_FIRST_LESSONS = 15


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
        self._weights *= np.float32(1 - rate(dt, _FORGET_S))
        self._descend(window, responses, target, rate(dt, _LEARN_S))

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
