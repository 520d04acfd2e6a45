"""Smooth pursuit: tracks the watched mover as a connected component of activity."""

import math

import numpy as np
from numpy import uint32

from saccade_server.jit import arrays, kernel
from saccade_server.numeric import clamp, ema, ema_gain
from saccade_server.vision.lattice import Image, RectTuple
from saccade_server.vision.retina.habituation import COVERED
from saccade_server.vision.retina.shadows import find_body

# Distances are in receptors.
MARGIN = 3.0  # the search window reaches this far beyond the predicted box
MARGIN_PER_S = 20.0  # and further for each second since the last frame
GAP = 2  # activity this close to the box counts as the mover's own
AREA_EXPONENT = 0.3  # a mover's strength is its activity over its area to this power
MIN_MASS = 30.0  # summed activity below which the mover is taken to be at rest
MASS_S = 0.06  # time constant of that sum
SMOOTH_S = 0.12  # of the double exponential smoothing that gives the velocity
LEAD_S = 0.04  # the gaze aims this far ahead, to make up for the motor's lag
BODY_S = 0.3  # time constant of the body's offset from the core, which includes its shadow
MIN_OFFSET = 1.5  # an offset counts from this length, and in full from twice that; texture alone gives less
MAX_SWERVE = 120.0  # receptors a second by which the aim may depart from its predicted course
# A thing that fidgets in one place shows now one part and now another. Its core holds those parts together.
CORE_S = 1.0  # time constant of the core's centre and size
MAX_CORE = 16.0
CORE_SLACK = 0.6  # share of the core's half size by which its centre may lag
CORE_SPEED = 6.0  # receptors a second at which the core shrinks to half
STILLNESS_S = 0.4  # time constant of that shrinking

# The rows of a mover's state. Each is an (x, y) pair, except that _SCALARS is (mass, stillness).
_CENTROID, _LOW, _HIGH, _CORE_LOW, _CORE_HIGH, _CORE, _SMOOTH, _SMOOTHER, _SPEED, _SIZE = range(10)
_BODY, _SCALARS = 10, 11
_BRIDGED = 1 << 15  # marks a queued cell that was reached across a gap


class PursuedMover:
    """`x` and `y` are where the gaze should aim, and `surroundings` is the mover's box with its GAP."""

    def __init__(self, activity: Image, x: float, y: float) -> None:
        column, row = round(x), round(y)
        reach = 2 + round(MARGIN)
        window = column - reach, row - reach, column + reach + 1, row + reach + 1
        mass, self.x, self.y, box = outline(activity, window, (0, 0, 0, 0), float(x), float(y), 2.0)
        self._state = np.zeros((_SCALARS + 1, 2))
        _start(self._state, mass, self.x, self.y, box)
        self.surroundings: RectTuple = box
        self.strength = self.quiet_s = self.moved_s = 0.0

    def follow(self, activity: Image, receptors: Image, foreground: Image, dt: float) -> None:
        """`foreground` is the activity before the amacrines have thresholded it."""
        found = follow(activity, receptors, foreground, self._state, dt, self.quiet_s == 0)
        moved, x, y, self.surroundings, self.strength = found
        # The centroid hops as different parts of a mover show, so the aim is rate-limited.
        ahead_x = self.x + dt * self._state.item(_SPEED, 0)
        ahead_y = self.y + dt * self._state.item(_SPEED, 1)
        share = min(MAX_SWERVE * dt / (math.hypot(x - ahead_x, y - ahead_y) + 1e-9), 1.0)
        self.x, self.y = ahead_x + share * (x - ahead_x), ahead_y + share * (y - ahead_y)
        self.quiet_s = 0.0 if moved else self.quiet_s + dt
        self.moved_s += dt * moved

    def shift(self, dx: float, dy: float) -> None:
        self._state[: _SMOOTHER + 1] += dx, dy
        self.x, self.y = self.x + dx, self.y + dy
        left, top = self._state[_LOW].tolist()
        right, bottom = self._state[_HIGH].tolist()
        self.surroundings = int(left) - GAP, int(top) - GAP, int(right) + GAP, int(bottom) + GAP

    def coast(self, dt: float) -> None:
        """Extrapolate the aim over a frame that is not read."""
        if not self.quiet_s:
            self.x += dt * self._state.item(_SPEED, 0)
            self.y += dt * self._state.item(_SPEED, 1)


@kernel
def _start(state: np.ndarray, mass: float, x: float, y: float, box: RectTuple) -> None:
    for row in (_CENTROID, _CORE, _SMOOTH, _SMOOTHER):
        state[row, 0], state[row, 1] = x, y
    state[_LOW, 0], state[_LOW, 1], state[_HIGH, 0], state[_HIGH, 1] = box
    state[_SCALARS, 0] = mass


@kernel
def follow(
    activity: Image, receptors: Image, foreground: Image, state: np.ndarray, dt: float, was_moving: bool
) -> tuple[bool, float, float, RectTuple, float]:
    """Predict, search and update. Returns whether the mover moved, the aim, its box and its strength."""
    centroid, low, high, core_low, core_high, core, smooth, smoother, speed, size, body, scalars = state
    left, top, right, bottom = low[0], low[1], high[0], high[1]
    if core_high[0] > core_low[0]:
        left, top = min(left, core_low[0]), min(top, core_low[1])
        right, bottom = max(right, core_high[0]), max(bottom, core_high[1])
    ahead_s = min(dt, 0.3) * was_moving
    dx, dy = speed[0] * ahead_s, speed[1] * ahead_s
    pad = MARGIN + MARGIN_PER_S * min(dt, 0.3)
    window = round(left + dx - pad), round(top + dy - pad), round(right + dx + pad), round(bottom + dy + pad)
    core_rect = round(core_low[0]), round(core_low[1]), round(core_high[0]), round(core_high[1])
    reach = max(2.0, (right - left + bottom - top) / 8)
    mass, x, y, box = outline(activity, window, core_rect, centroid[0] + dx, centroid[1] + dy, reach)

    mean_mass = scalars[0] = ema(scalars[0], mass, dt, MASS_S)
    moved = mass >= MIN_MASS
    if moved and dt > 1e-6:
        centroid[0], centroid[1] = x, y
        low[0], low[1], high[0], high[1] = box
        still = 1 / (1 + ((speed[0] ** 2 + speed[1] ** 2) / CORE_SPEED**2) ** 2)
        stillness = scalars[1] = ema(scalars[1], still, dt, STILLNESS_S)
        quickly = ema_gain(dt, SMOOTH_S)
        slowly = ema_gain(dt, CORE_S)
        for axis in range(2):
            smooth[axis] += quickly * (centroid[axis] - smooth[axis])
            speed[axis] = quickly * (smooth[axis] - smoother[axis]) / dt
            smoother[axis] += speed[axis] * dt
            size[axis] = max(high[axis] - low[axis], size[axis] * (1 - slowly))
            half = min(size[axis], MAX_CORE) / 2 * stillness
            lagged = core[axis] + slowly * (centroid[axis] - core[axis])
            core[axis] = clamp(lagged, centroid[axis] - CORE_SLACK * half, centroid[axis] + CORE_SLACK * half)
            core_low[axis], core_high[axis] = round(core[axis] - half), round(core[axis] + half)

    own = int(low[0]) - GAP, int(low[1]) - GAP, int(high[0]) + GAP, int(high[1]) + GAP
    if moved:
        shadowed, body_x, body_y = find_body(receptors, foreground, own)
        body[0] = ema(body[0], shadowed * (body_x - core[0]), dt, BODY_S)
        body[1] = ema(body[1], shadowed * (body_y - core[1]), dt, BODY_S)
    strength = mean_mass / ((own[2] - own[0]) * (own[3] - own[1])) ** AREA_EXPONENT
    lead_s = LEAD_S * moved
    share = clamp(math.hypot(body[0], body[1]) / MIN_OFFSET - 1, 0.0, 1.0)
    aim_x = core[0] + share * body[0] + lead_s * speed[0]
    aim_y = core[1] + share * body[1] + lead_s * speed[1]
    return moved, aim_x, aim_y, own, strength


@kernel
def outline(
    activity: Image, window: RectTuple, core: RectTuple, x: float, y: float, reach: float
) -> tuple[float, float, float, RectTuple]:
    """The mass, centroid and box of the best connected component that has activity within `window`.

    A component `reach` from (x, y) scores half. Everything that touches `core` is joined. The flood fill runs
    over cells of 2x2 receptors, which bridges small gaps.
    """
    down, across = (activity.shape[0] + 1) // 2, activity.shape[1] // 2
    taken = arrays.zeros((down, across), np.uint8)
    queue = arrays.empty(down * across + 1, np.int32)
    best = 0.0, x, y, window
    best_score = 0.0
    for seed_row in range(max(window[1] // 2, 0), min((window[3] + 1) // 2, down)):
        for seed_column in range(max(window[0] // 2, 0), min((window[2] + 1) // 2, across)):
            if taken[seed_row, seed_column] or _cell(activity, seed_column, seed_row)[1] == 0:
                continue
            queue[0] = seed_row << 16 | seed_column
            taken[seed_row, seed_column] = True
            head = 0
            tail = 1
            total = mass = sum_x = sum_y = 0
            left, top, right, bottom = across, down, 0, 0
            nearest = 1e9
            while head < tail:
                row, column = queue[head] >> 16, queue[head] & (_BRIDGED - 1)
                filled, active = _cell(activity, column, row)
                if queue[head] & _BRIDGED and not active:  # the core joins moving parts, but no ghosts
                    filled = 0
                head += 1
                if filled:
                    weight = filled + active // 32  # static foreground may be a ghost, so change counts more
                    total += weight
                    mass += active
                    sum_x, sum_y = sum_x + weight * column, sum_y + weight * row
                    left, top = min(left, column), min(top, row)
                    right, bottom = max(right, column), max(bottom, row)
                    nearest = min(nearest, (2 * column + 0.5 - x) ** 2 + (2 * row + 0.5 - y) ** 2)
                elif not (core[0] <= 2 * column < core[2] and core[1] <= 2 * row < core[3]):
                    continue
                mark = 0 if filled else _BRIDGED
                for next_row in range(max(row - 1, 0), min(row + 2, down)):
                    for next_column in range(max(column - 1, 0), min(column + 2, across)):
                        # Always writing, and advancing only for a new cell, spares an unpredictable branch.
                        queue[uint32(tail)] = next_row << 16 | next_column | mark
                        tail += 1 - taken[uint32(next_row), uint32(next_column)]
                        taken[uint32(next_row), uint32(next_column)] = True
            score = mass / (1 + nearest / reach**2)
            if score > best_score:
                box = 2 * left, 2 * top, 2 * right + 2, 2 * bottom + 2
                best = float(mass), 2 * sum_x / total + 0.5, 2 * sum_y / total + 0.5, box
                best_score = score
    return best


@kernel
def _cell(activity: Image, column: int, row: int) -> tuple[int, int]:
    """How many of a cell's receptors are foreground, and their summed activity."""
    filled = active = 0
    for line in range(2):
        inside = 2 * row + line < activity.shape[0]
        for step in range(2):
            value = inside * activity[uint32(2 * row + line * inside), uint32(2 * column + step)]
            filled += value > 0
            active += value & ~COVERED
    return filled, active
