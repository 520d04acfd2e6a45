"""The position controller for one axis of a pan-tilt head: feed-forward plus proportional, with a dead band.

Positions are in units of the `Odometry` pose. The error is taken from the Smith predictor's position, so the
video's delay does not make the loop oscillate. Commands change sparingly, as heads accept few a second.
"""

import math
from typing import NamedTuple

from saccade_server.numeric import clamp
from saccade_server.ptz.response import Axis

TIME_CONSTANT_S = 0.35  # with which the error decays, if there is no delay
MIN_HOLD_S = 0.2  # between changes of speed, except to brake hard
MIN_CHANGE = 0.12  # as a share of the speed; less is not worth a command
MAX_SPEED_UP = 0.25  # picture widths a second at each change, so that a move starts gently
STILL_SPEED = 0.04  # picture widths a second; a slower goal counts as standing still
SETTLE_S = 0.7  # after a stop, by when the error that it left is known
LONG_REST_S = 1.5


class Goal(NamedTuple):
    setpoint: float  # the setpoint, for the time at which a command sent now takes effect
    dead_band: float  # how far from `setpoint` the head may rest
    velocity: float = 0.0  # of the setpoint, which is fed forward
    prediction: float = 0.0  # how much of `setpoint` is extrapolated from the velocity
    low: float = -math.inf  # the head must not be sent beyond these limits
    high: float = math.inf
    hysteresis: float = 0.0  # by which `dead_band` widens once the head has settled


class Servo:
    """A goal that is slower than the motor's slowest step is followed in short moves across the dead band."""

    def __init__(self, axis: Axis, delay_s: float) -> None:
        self._axis = axis
        self._time_constant_s = TIME_CONSTANT_S + 0.25 * delay_s  # a long delay is less precisely known
        self._changed_at = -math.inf
        self.command = 0.0  # for the motor, from -1 to 1

    def rest(self, t: float) -> None:
        self._set(0.0, t)

    def step(
        self,
        t: float,
        interval_s: float,
        goal: Goal,
        predicted: float,
        max_speed: float,
        zoom: float,
        scale: float,
    ) -> None:
        """Update `command` for one frame, which lasts `interval_s`.

        `predicted` is where the head will be once the commands sent so far have taken effect. `zoom` is the
        log magnification, and `scale` the picture widths in one unit of the pose.
        """
        speed = self._axis.speed(self.command, zoom)
        slowest = self._axis.slowest(zoom)
        min_move = slowest * interval_s
        error = clamp(goal.setpoint, goal.low, goal.high) - predicted
        # From here on, positive is the way in which the head is moving, or would start to.
        direction = math.copysign(1, speed or error)
        error *= direction
        velocity = direction * goal.velocity
        room = goal.high - predicted if direction > 0 else predicted - goal.low
        braking_speed = room / max(self._time_constant_s / 2, interval_s)
        wanted = min(velocity + error / self._time_constant_s, braking_speed)

        if speed:
            still_speed = STILL_SPEED / scale
            # Stop a little past a moving goal, and a little short of a still one.
            arrived = error < (-0.3 if velocity > still_speed else 0.3) * goal.dead_band + min_move / 2
            if (arrived and velocity < max(0.8 * slowest, still_speed)) or wanted <= 0 or room < min_move:
                self.rest(t)
                return
            due = t - self._changed_at >= MIN_HOLD_S - 1e-3 or wanted < abs(speed) / 2
            if not due or (abs(wanted - abs(speed)) < MIN_CHANGE * abs(speed) and abs(speed) <= max_speed):
                return
        else:
            rest_s = t - self._changed_at
            # Or a stop that ends on the band's edge would be corrected at any later time, set off by noise.
            dead_band = max(goal.dead_band, min_move) + (goal.hysteresis if rest_s > SETTLE_S else 0.0)
            # Extrapolation puts someone who sways on the spot outside the dead band at every swing. So after
            # a long rest, the error without the prediction must also be near the band's edge.
            swaying = rest_s > LONG_REST_S and error - direction * goal.prediction < 0.7 * dead_band
            if error <= dead_band or wanted <= 0 or swaying:
                return
        wanted = min(wanted, abs(speed) + MAX_SPEED_UP / scale)
        self._set(self._axis.command(direction * wanted, max_speed, zoom), t)

    def _set(self, command: float, t: float) -> None:
        if command != self.command:
            self.command = command
            self._changed_at = t
