"""Keeps the middle and extent of the mover being watched."""

import math

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.numeric import ema_gain
from saccade_server.vision.lattice import RectTuple
from saccade_server.vision.retina.habituation import COVERED

MARGIN = 3.0  # receptors about its last outline in which a mover is sought
MARGIN_PER_S = 20.0
GAP = 2  # receptors about a mover that are still its own
SMOOTH_S, STRENGTH_S = 0.12, 0.06
LEAD_S = 0.04
SWERVE = 120.0  # receptors a second by which the point to glide to may leave its course
STEADY_S = 1.0
MAX_CORE = 16.0
AREA_EXPONENT = 0.3
CALM_S = 0.4
SLACK = 0.6  # share of its size by which a fidgeting thing's middle may lag
TRAVELLING = 6.0  # receptors a second, above which it may not
MIN_MASS = 30.0  # summed activity below which the mover is taken to be at rest

# A mover's state: each row is an (x, y) pair. The middle, box and core are as `outline` has them.
_MIDDLE, _LOW, _HIGH, _CORE_LOW, _CORE_HIGH, _STEADIED, _SMOOTH, _SMOOTHER, _SPEED, _SIZE, _SCALARS = range(
    11
)
_BRIDGED = 1 << 15  # marks a queued cell that was reached across a gap


class PursuedMover:
    """One connected patch of activity, from frame to frame. Everything is in receptors."""

    def __init__(self, activity: np.ndarray, x: float, y: float) -> None:
        column, row, reach = round(x), round(y), 2 + round(MARGIN)
        window = column - reach, row - reach, column + reach + 1, row + reach + 1
        mass, self.x, self.y, box = outline(activity, window, (0, 0, 0, 0), float(x), float(y), 2.0)
        self._state = state = np.zeros((11, 2))
        state[_MIDDLE] = state[_STEADIED : _SMOOTHER + 1] = self.x, self.y
        state[_LOW], state[_HIGH], state[_SCALARS, 0] = box[:2], box[2:], mass
        self.surroundings: RectTuple = box
        self.strength = self.quiet_s = 0.0

    def follow(self, activity: np.ndarray, dt: float) -> None:
        """Update the point to glide to, the box that counts as the mover's own, and its strength."""
        moved, x, y, self.surroundings, self.strength = follow(activity, self._state, dt, self.quiet_s == 0)
        # What shows of a thing hops from part to part, and the gaze should not.
        ahead_x, ahead_y = (
            self.x + dt * self._state.item(_SPEED, 0),
            self.y + dt * self._state.item(_SPEED, 1),
        )
        share = min(SWERVE * dt / (math.hypot(x - ahead_x, y - ahead_y) + 1e-9), 1.0)
        self.x, self.y = ahead_x + share * (x - ahead_x), ahead_y + share * (y - ahead_y)
        self.quiet_s = 0.0 if moved else self.quiet_s + dt

    def shift(self, dx: float, dy: float) -> None:
        self._state[: _SMOOTHER + 1] += dx, dy
        self.x, self.y = self.x + dx, self.y + dy

    def coast(self, dt: float) -> None:
        """Carry the point to glide to on, over a frame that is not read."""
        if not self.quiet_s:
            self.x += dt * self._state.item(_SPEED, 0)
            self.y += dt * self._state.item(_SPEED, 1)


@kernel
def follow(
    activity: np.ndarray, state: np.ndarray, dt: float, coasting: bool
) -> tuple[bool, float, float, RectTuple, float]:
    """Seek the patch where it should be by now, and steady its middle.

    Of a thing that fidgets, now one part stirs and now another. So while it stays in one place, what it
    lately covered is a core that holds the parts together, and the steadied middle may lag.
    """
    middle, low, high, speed = state[_MIDDLE], state[_LOW], state[_HIGH], state[_SPEED]
    core_low, core_high, steadied, size = state[_CORE_LOW], state[_CORE_HIGH], state[_STEADIED], state[_SIZE]
    left, top, right, bottom = low[0], low[1], high[0], high[1]
    if core_high[0] > core_low[0]:
        left, top = min(left, core_low[0]), min(top, core_low[1])
        right, bottom = max(right, core_high[0]), max(bottom, core_high[1])
    ahead, margin = min(dt, 0.3) * coasting, MARGIN + MARGIN_PER_S * min(dt, 0.3)
    dx, dy = speed[0] * ahead, speed[1] * ahead
    window = (
        round(left + dx - margin),
        round(top + dy - margin),
        round(right + dx + margin),
        round(bottom + dy + margin),
    )
    core = round(core_low[0]), round(core_low[1]), round(core_high[0]), round(core_high[1])
    reach = max(2.0, (right - left + bottom - top) / 8)
    mass, x, y, box = outline(activity, window, core, middle[0] + dx, middle[1] + dy, reach)

    recent_mass, stillness = state[_SCALARS, 0], state[_SCALARS, 1]
    recent_mass += ema_gain(dt, STRENGTH_S) * (mass - recent_mass)
    moved = mass >= MIN_MASS
    if moved and dt > 1e-6:
        middle[0], middle[1], low[0], low[1], high[0], high[1] = x, y, box[0], box[1], box[2], box[3]
        still = 1 / (1 + ((speed[0] ** 2 + speed[1] ** 2) / TRAVELLING**2) ** 2)
        stillness += ema_gain(dt, CALM_S) * (still - stillness)
        quickly, slowly = ema_gain(dt, SMOOTH_S), ema_gain(dt, STEADY_S)
        for axis in range(2):
            state[_SMOOTH, axis] += quickly * (middle[axis] - state[_SMOOTH, axis])
            speed[axis] = quickly * (state[_SMOOTH, axis] - state[_SMOOTHER, axis]) / dt
            state[_SMOOTHER, axis] += speed[axis] * dt
            size[axis] = max(high[axis] - low[axis], size[axis] * (1 - slowly))
            half = min(size[axis], MAX_CORE) / 2 * stillness
            lagging = steadied[axis] + slowly * (middle[axis] - steadied[axis])
            steadied[axis] = min(max(lagging, middle[axis] - SLACK * half), middle[axis] + SLACK * half)
            core_low[axis], core_high[axis] = round(steadied[axis] - half), round(steadied[axis] + half)
    state[_SCALARS, 0], state[_SCALARS, 1] = recent_mass, stillness

    own = int(low[0]) - GAP, int(low[1]) - GAP, int(high[0]) + GAP, int(high[1]) + GAP
    strength = recent_mass / ((own[2] - own[0]) * (own[3] - own[1])) ** AREA_EXPONENT
    lead_s = LEAD_S * moved  # makes up for the motor's lag
    return moved, steadied[0] + lead_s * speed[0], steadied[1] + lead_s * speed[1], own, strength


@kernel
def outline(
    activity: np.ndarray, window: RectTuple, core: RectTuple, x: float, y: float, reach: float
) -> tuple[float, float, float, RectTuple]:
    """The mass, middle and box of the best patch that is active within `window`.

    A patch `reach` from (x, y) counts half. All that touches `core` is one patch. The fill runs over cells
    of 2x2 receptors, which bridges small gaps.
    """
    down, across = (activity.shape[0] + 1) // 2, activity.shape[1] // 2
    taken = arrays.zeros((down, across), np.uint8)
    queue = arrays.empty(down * across, np.int32)
    best, best_score = (0.0, x, y, window), 0.0
    for seed_row in range(max(window[1] // 2, 0), min((window[3] + 1) // 2, down)):
        for seed_column in range(max(window[0] // 2, 0), min((window[2] + 1) // 2, across)):
            if taken[seed_row, seed_column] or _cell(activity, seed_column, seed_row)[1] == 0:
                continue
            queue[0], taken[seed_row, seed_column], head, tail = seed_row << 16 | seed_column, True, 0, 1
            total = mass = sum_x = sum_y = 0
            left, top, right, bottom, nearest = across, down, 0, 0, 1e9
            while head < tail:
                row, column, bridged = queue[head] >> 16, queue[head] & (_BRIDGED - 1), queue[head] & _BRIDGED
                filled, active = _cell(activity, column, row)
                head += 1
                if bridged and not active:  # the core joins what moves, but no ghost that a mover left
                    filled = 0
                if filled:
                    weight = (
                        filled + active // 32
                    )  # what only covers may be a ghost, so what moves counts more
                    total, mass, sum_x, sum_y = (
                        total + weight,
                        mass + active,
                        sum_x + weight * column,
                        sum_y + weight * row,
                    )
                    left, top, right, bottom = (
                        min(left, column),
                        min(top, row),
                        max(right, column),
                        max(bottom, row),
                    )
                    nearest = min(nearest, (2 * column + 0.5 - x) ** 2 + (2 * row + 0.5 - y) ** 2)
                elif not (core[0] <= 2 * column < core[2] and core[1] <= 2 * row < core[3]):
                    continue
                mark = 0 if filled else _BRIDGED
                for next_row in range(max(row - 1, 0), min(row + 2, down)):
                    for next_column in range(max(column - 1, 0), min(column + 2, across)):
                        if not taken[next_row, next_column]:
                            taken[next_row, next_column] = True
                            queue[tail], tail = next_row << 16 | next_column | mark, tail + 1
            score = mass / (1 + nearest / reach**2)
            if score > best_score:
                box = 2 * left, 2 * top, 2 * right + 2, 2 * bottom + 2
                best, best_score = (float(mass), 2 * sum_x / total + 0.5, 2 * sum_y / total + 0.5, box), score
    return best


@kernel
def _cell(activity: np.ndarray, column: int, row: int) -> tuple[int, int]:
    """How many of a cell's receptors are filled, and their activity."""
    filled = active = 0
    for line in range(2 * row, min(2 * row + 2, activity.shape[0])):
        for value in (activity[line, 2 * column], activity[line, 2 * column + 1]):
            filled, active = filled + (value > 0), active + (value & ~COVERED)
    return filled, active
