"""Classifies the camera's recent motion: travelling, shaking or jerking. Distances are in receptors."""

import math

import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import clamp, decay, ema
from saccade_server.vision.egomotion.field import STILL

MEMORY_S = 0.7  # over which net motion and path length are averaged
WOBBLE = 0.25  # share of a shaking camera's path length that looks like net motion
TRAVEL_SPEED = 6.0  # of net motion, at which `travelling` reaches 1
MIN_TRAVELLING = 0.3  # below this, the camera goes nowhere
SHAKE_SPEED = 15.0  # along the path
VELOCITY_S = 0.1  # a jerk is a departure from the mean velocity over this time
JERK_SPEED = 10.0  # the least such departure
JERK_RATIO = 3.0  # plus this many times the usual one, so that steady shaking is no jerk
USUAL_S = 1.0  # time constant of the usual departure

_PATH_SPEED, _VX, _VY, _USUAL_DEPARTURE = range(4)  # the items of `averages`


class CameraMotionState:
    """Tells a travelling camera from a shaking one, by comparing its net motion with its path length."""

    def __init__(self, unit: float) -> None:
        self._unit = unit
        self._net_motion = STILL.copy()
        self._averages = np.zeros(_USUAL_DEPARTURE + 1)
        self.stop()

    def stop(self) -> None:
        self._net_motion.fill(0)
        self._averages.fill(0)
        self.travelling = 0.0  # 0 at rest or shaking, 1 in a pan, a zoom or a walk
        self.travel_speed = 0.0  # over the last step; 0 unless the camera travels
        self.shaking = self.jerking = False

    def add(self, step: np.ndarray, dt: float) -> None:
        found = classify(step, self._unit, max(dt, 1e-3), self._net_motion, self._averages)
        self.travelling, self.travel_speed, self.shaking, self.jerking = found


@kernel
def classify(
    step: np.ndarray, unit: float, dt: float, net_motion: np.ndarray, averages: np.ndarray
) -> tuple[float, float, bool, bool]:
    """Add a step to the running averages. Returns `travelling`, `travel_speed`, `shaking` and `jerking`."""
    keep = decay(dt, MEMORY_S)
    squared_length = squared_net = 0.0
    for term in range(step.size):
        net_motion.flat[term] = keep * net_motion.flat[term] + step.flat[term]
        squared_length += step.flat[term] ** 2
        squared_net += net_motion.flat[term] ** 2
    length = unit * math.sqrt(squared_length)
    path_speed = averages[_PATH_SPEED] = keep * averages[_PATH_SPEED] + length / MEMORY_S
    net_speed = unit * math.sqrt(squared_net) / MEMORY_S - WOBBLE * path_speed
    travelling = clamp(net_speed / TRAVEL_SPEED, 0.0, 1.0)
    travels = travelling >= MIN_TRAVELLING

    vx = step[0, 0] * unit / dt
    vy = step[1, 0] * unit / dt
    departure = math.hypot(vx - averages[_VX], vy - averages[_VY])
    averages[_VX] = ema(averages[_VX], vx, dt, VELOCITY_S)
    averages[_VY] = ema(averages[_VY], vy, dt, VELOCITY_S)
    usual = averages[_USUAL_DEPARTURE]
    # The limit keeps one jerk from hiding the next.
    averages[_USUAL_DEPARTURE] = ema(usual, min(departure, 2 * (usual + JERK_SPEED)), dt, USUAL_S)
    shaking = not travels and path_speed > SHAKE_SPEED
    return travelling, travels * length / dt, shaking, departure > JERK_SPEED + JERK_RATIO * usual
