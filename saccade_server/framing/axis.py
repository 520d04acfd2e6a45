"""One of the crop's three motions: pan, tilt or zoom. It is quite still, or moves like a fluid head."""

import math
from collections.abc import Sequence

from saccade_server.framing.scene import Span, clamp

EASE_S = 0.1  # over which the push builds up
BRAKE_PER_S = 9.0
SOONEST_S = 0.12  # a limit nearer in time than this would take a jolt to keep
LONGEST_STEP_S = 1 / 25
# In units of the crop's side: this near its goal and this slow, a move is over.
ARRIVED, AT_REST = 0.03, 0.012

Gate = tuple[float, Span]  # in so many seconds, the place must be within this span


class Axis:
    """A critically damped spring, overruled by the least push that passes every gate ahead."""

    def __init__(self, place: float, stiffness_per_s: float) -> None:
        self._stiffness = stiffness_per_s
        self.jump(place)

    def jump(self, place: float, speed: float = 0.0) -> None:
        self.place, self.speed, self._push = place, speed, 0.0
        self.seeking = bool(speed)  # set it to start a move

    @property
    def still(self) -> bool:
        return not (self.seeking or self.speed)

    def step(
        self,
        dt: float,
        side: float,
        goal: float,
        drift: float = 0.0,
        gates: Sequence[Gate] = (),
        hardest: float = math.inf,
    ) -> None:
        """Move for dt seconds after a goal that drifts at this speed. `side` sets the scale.

        `hardest` limits the push for a gate, in sides a second squared.
        """
        if not self.seeking and any(not low <= self.place <= high for _, (low, high) in gates):
            self.seeking = True
        elif self.seeking and not drift and abs(goal - self.place) < ARRIVED * side:
            self.seeking = False
        if self.still:
            return
        steps = max(1, math.ceil(dt / LONGEST_STEP_S - 1e-6))
        for left in range(steps, 0, -1):
            early_s = left * dt / steps
            self._advance(dt / steps, goal - drift * early_s, drift, gates, early_s, hardest * side)
        if not self.seeking and abs(self.speed) < AT_REST * side:
            self.jump(self.place)

    def keep_within(self, low: float, high: float) -> None:
        if not low <= self.place <= high:
            if (self.place > high) == (self.speed > 0):
                self.speed = self._push = 0.0
            self.place = clamp(self.place, low, high)

    def _advance(
        self, dt: float, goal: float, drift: float, gates: Sequence[Gate], early_s: float, hardest: float
    ) -> None:
        k = self._stiffness
        pull = k * k * (goal - self.place) + 2 * k * (drift - self.speed)
        wanted = pull if self.seeking else -BRAKE_PER_S / 2 * self.speed
        self._push += (wanted - self._push) * -math.expm1(-dt / EASE_S)
        least, most = -math.inf, math.inf
        for due_s, (low, high) in gates:  # the nearest have the last word
            due_s = max(due_s + early_s, SOONEST_S)
            coasted, gain = self.place + self.speed * due_s, 2 / due_s**2
            least, most = (
                clamp((low - coasted) * gain, least, most),
                clamp((high - coasted) * gain, least, most),
            )
        push = clamp(self._push, min(least, hardest), max(most, -hardest))
        self.place += (self.speed + push * dt / 2) * dt
        self.speed += push * dt
