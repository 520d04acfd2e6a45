"""One axis's speed, from where the head is bound and where it should be."""

import math
from typing import NamedTuple

from saccade_server.numeric import clamp
from saccade_server.ptz.response import Axis

CLOSING_S, CLOSING_PER_DELAY = 0.35, 0.25  # an error's time constant; a long delay is less well known
REVISE_S = 0.2  # a speed stands this long, as heads take few commands a second
NOTICEABLE = 0.12  # a smaller change of speed is not worth a command
MAX_SPEED_UP = 0.25  # in speed at each revision, in picture widths a second, so that a move starts gently
STILL = 0.04  # picture widths a second
CALM_S = 1.5


class Goal(NamedTuple):
    """In units of the pose."""

    place: float  # where to be when a command sent now takes effect
    slack: float  # how far off the head may rest
    velocity: float = 0.0
    lead: float = 0.0  # how much of `place` is prediction
    low: float = -math.inf  # the head must not be sent beyond these
    high: float = math.inf


class Servo:
    """Feed-forward of the goal's velocity, and proportional on the error that will remain after the delay.

    A goal slower than the slowest step is kept up with in short moves, across the slack.
    """

    def __init__(self, axis: Axis, delay_s: float) -> None:
        self._axis = axis
        self._closing_s = CLOSING_S + CLOSING_PER_DELAY * delay_s
        self._revised_at = -math.inf
        self.command = 0.0

    def rest(self, t: float) -> None:
        if self.command:
            self.command, self._revised_at = 0.0, t

    def step(
        self,
        t: float,
        interval_s: float,
        goal: Goal,
        bound_for: float,
        most: float,
        zoom: float,
        worth: float,
    ) -> None:
        """Set `command`. `worth` is what a unit of the pose is in picture widths."""
        axis = self._axis
        speed, slowest = axis.speed(self.command, zoom), axis.slowest(zoom)
        least_move = slowest * interval_s
        slack = max(goal.slack, least_move)
        error = clamp(goal.place, goal.low, goal.high) - bound_for
        way = math.copysign(1, speed or error)
        error, velocity = way * error, way * goal.velocity
        room = goal.high - bound_for if way > 0 else bound_for - goal.low
        wanted = min(velocity + error / self._closing_s, room / max(self._closing_s / 2, interval_s))

        if speed:
            creeping = STILL / worth < velocity
            arrived = error < (-0.3 if creeping else 0.3) * goal.slack + least_move / 2
            if (arrived and velocity < max(0.8 * slowest, STILL / worth)) or wanted <= 0 or room < least_move:
                self.rest(t)
                return
            due = t - self._revised_at >= REVISE_S - 1e-3 or wanted < abs(speed) / 2
            if not due or (abs(wanted - abs(speed)) < NOTICEABLE * abs(speed) and abs(speed) <= most):
                return
        else:
            # Someone who sways on the spot seems about to leave at every swing: wait until they nearly have.
            doubtful = t - self._revised_at > CALM_S and error - way * goal.lead < 0.7 * slack
            if error <= slack or wanted <= 0 or doubtful:
                return
        command = axis.command(way * min(wanted, abs(speed) + MAX_SPEED_UP / worth), most, zoom)
        if command != self.command:
            self.command, self._revised_at = command, t
