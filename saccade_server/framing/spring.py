"""One of the crop's three motions: pan, tilt or zoom. It is either exactly still, or moves smoothly."""

import math
from collections.abc import Sequence

from saccade_server.numeric import clamp, ema

EASE_S = 0.1  # the time constant with which acceleration builds up
BRAKE_PER_S = 4.5
MIN_DUE_S = 0.12  # keeping a constraint that is due sooner than this would take a jolt
MAX_STEP_S = 1 / 25
ARRIVED = 0.03  # of the crop's side: this near its goal, a move starts to brake,
AT_REST_PER_S = 0.012  # and at this speed it is over

Constraint = tuple[float, tuple[float, float]]  # in so many seconds, the position must be within this span


class Spring:
    """A critically damped spring, overruled by the least acceleration that keeps every constraint."""

    def __init__(self, position: float, stiffness_per_s: float) -> None:
        self._stiffness = stiffness_per_s
        self.jump(position)

    def jump(self, position: float, speed: float = 0.0) -> None:
        self.position = position
        self.speed = speed
        self.seeking = bool(speed)  # set this to start a move
        self._acceleration = 0.0

    @property
    def still(self) -> bool:
        return not (self.seeking or self.speed)

    def step(
        self,
        dt: float,
        side: float,
        goal: float,
        goal_speed: float = 0.0,
        constraints: Sequence[Constraint] = (),
        max_acceleration: float = math.inf,
    ) -> None:
        """Move for `dt` seconds. `max_acceleration` is what a constraint may demand, in `side`s per s²."""
        if not self.seeking and any(not low <= self.position <= high for _, (low, high) in constraints):
            self.seeking = True
        elif self.seeking and not goal_speed and abs(goal - self.position) < ARRIVED * side:
            self.seeking = False
        if self.still:
            return
        steps = max(1, math.ceil(dt / MAX_STEP_S - 1e-6))
        step_s = dt / steps
        k = self._stiffness
        for left in range(steps, 0, -1):
            early_s = left * step_s  # how long before this frame the step begins
            pull = k * k * (goal - goal_speed * early_s - self.position) + 2 * k * (goal_speed - self.speed)
            wanted = pull if self.seeking else -BRAKE_PER_S * self.speed
            self._acceleration = ema(self._acceleration, wanted, step_s, EASE_S)
            low, high = self._allowed(constraints, early_s)
            limit = max_acceleration * side
            acceleration = clamp(self._acceleration, min(low, limit), max(high, -limit))
            self.position += (self.speed + acceleration * step_s / 2) * step_s
            self.speed += acceleration * step_s
        if not self.seeking and abs(self.speed) < AT_REST_PER_S * side:
            self.jump(self.position)

    def keep_within(self, low: float, high: float) -> None:
        if not low <= self.position <= high:
            if (self.position > high) == (self.speed > 0):
                self.speed = self._acceleration = 0.0
            self.position = clamp(self.position, low, high)

    def _allowed(self, constraints: Sequence[Constraint], early_s: float) -> tuple[float, float]:
        """The constant accelerations that keep the constraints. Where they conflict, the sooner one wins."""
        low, high = -math.inf, math.inf
        for due_s, (start, end) in constraints:
            due_s = max(due_s + early_s, MIN_DUE_S)
            coasted = self.position + self.speed * due_s
            gain = 2 / due_s**2
            low, high = clamp((start - coasted) * gain, low, high), clamp((end - coasted) * gain, low, high)
        return low, high
